// A stream's page.

import { showHistory, showNotices } from "./alerts.js";
import { showModels, showSegments } from "./breakdown.js";
import * as charts from "./charts.js";
import { element, escapeControls, fill, health, link, table, tile } from "./dom.js";
import { showLatest } from "./latest.js";
import { count, levelOf, number, pairCount, percent, skill } from "./numbers.js";

function parts({ recent, analysis }) {
  const { issued, point } = recent.decomposition;
  const labels = { crps: "CRPS", mcb: "MCB, miscalibration", dsc: "DSC, discrimination", unc: "UNC, uncertainty" };
  fill("parts", table(["Part", "Issued", "Point forecast"],
    Object.entries(labels).map(([key, label]) => [label, number(issued?.[key]), number(point?.[key])])));
  fill("parts-note", `Lower MCB and higher DSC are better.${analysis.age ? ` As of ${pairCount(analysis.age)} ago.` : ""}`);
}

function bandNote({ forecast, epistemic, cdf, lower, upper }) {
  if (!lower) return `The CDF for the forecast ${number(forecast, 4)} (dashed). It was made without a band.`;
  const leaves = cdf.some((value, k) => value < lower[k] - 0.02 || value > upper[k] + 0.02);
  return `The CDF (thick) and its band for the forecast ${number(forecast, 4)} (dashed). Epistemic: ${epistemic}.`
    + (leaves ? " This method's CDF need not stay inside the band." : "");
}

// Shows a `view` message, and returns the page's title.
export function show(view) {
  const { stream, stats, cases, times, rolling, rolling_top: top, prediction, spoiled } = view;
  const { recent, analysis } = stats, level = levelOf(stats.coverage_level);
  fill("name", stream);
  fill("health", health(view.health, stats.warming_up, spoiled ? "distorted figures" : view.lacks_skill && "no skill"));
  fill("about", `${stats.method} · ${count(stats.n)} of ${count(stats.window)} pairs in the window · figures over the last ${count(recent.pairs)}`);
  fill("horizons", ...(stats.horizons.length > 1 ? stats.horizons : []).map((horizon) => element("a",
    { class: "pill", href: link(stream, horizon), ...(horizon === stats.horizon && { "aria-current": "page" }) },
    `horizon ${horizon ?? "none"}`)));
  showLatest(prediction);
  showNotices(view);
  fill("figures",
    tile("CRPS", number(recent.crps), `MAE ${number(recent.mae)}`),
    tile("Skill", skill(recent.skill), "against the MAE", view.lacks_skill ? "warn" : ""),
    tile("Coverage", percent(recent.coverage), `of ${level} intervals`),
    tile("Width", number(recent.width), `of ${level} intervals`),
    tile("CPA", number(recent.cpa), analysis.age ? `${pairCount(analysis.age)} ago` : "0.5 is chance"),
    tile("Thickness", number(recent.thickness, 2), "of the bands"));
  const keys = { outer: `${level} interval`, inner: "50% interval", point: "point forecast", outcome: "outcome", missed: "missed" };
  if (!cases.length || cases.some(([, , thickness]) => thickness != null)) {
    Object.assign(keys, { low: "epistemic low", medium: "medium", high: "high" });
  }
  fill("fan-legend", ...Object.entries(keys).map(([kind, label]) => element("span", {}, element("i", { class: `key ${kind}` }), label)));
  fill("band-title", prediction && !prediction.lower ? "Latest CDF" : "Latest band");
  fill("band-note", prediction ? bandNote(prediction) : "");
  const waiting = cases.filter(([, outcome]) => outcome == null).length;
  charts.fan(cases, stats.pairs - cases.length + waiting + 1, times.slice(-cases.length), level);
  charts.band(prediction);
  charts.histogram(recent.pit_histogram);
  charts.rolling(rolling, top, stats.pairs, times.slice(0, times.length - waiting));
  parts(stats);
  showSegments(view.segments, level);
  showModels(stats.models ?? [], stats.alerts);
  showHistory(view);
  return `${escapeControls(stream)} · streamuq`;
}
