// The latest prediction in figures.

import { dateOf } from "./dates.js";
import { byId, fill, tile } from "./dom.js";
import { count, digitsFor, levelOf, number, pairCount } from "./numbers.js";

function timeTile({ time, seq }) {
  const date = dateOf(time), note = `prediction ${count(seq)}`;
  if (time == null) return tile("Time", "none sent", note);
  return date ? tile("Time", date, `UTC · ${note}`) : tile("Time", String(time), note);
}

export function showLatest(prediction) {
  byId("latest").hidden = !prediction;
  if (!prediction) return;
  const { forecast, median, interval, band_interval: guaranteed, epistemic, n } = prediction;
  const level = levelOf(prediction.coverage_level), digits = digitsFor(...interval);
  const figure = (value) => number(value, digits);
  const span = ([low, high]) => `${low == null ? "\u2212\u221e" : figure(low)} to ${high == null ? "\u221e" : figure(high)}`;
  const remark = guaranteed?.includes(null) ? "too few pairs like it" : `epistemic ${epistemic}`;
  fill("latest-figures",
    timeTile(prediction),
    tile("Forecast", figure(forecast), "as it was sent"),
    tile("Median", figure(median), `from ${pairCount(n)}`),
    tile(`${level} interval`, span(interval), "of the crisp CDF"),
    tile("Guaranteed interval", guaranteed ? span(guaranteed) : "–", guaranteed ? `${level} · ${remark}` : "made without a band"));
}
