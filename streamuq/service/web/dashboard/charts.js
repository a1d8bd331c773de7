// The charts of a stream's page, as SVG.

import { dateAxis, dateOf } from "./dates.js";
import { byId, element, fill } from "./dom.js";
import { count, digitsFor, number, percent } from "./numbers.js";
import { showChart } from "./readout.js";

function ticks(low, high, wanted) {
  const rough = (high - low) / wanted;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  const values = Array.from({ length: Math.min(Math.floor(high / step) - first + 1, 20) }, (_, k) => (first + k) * step + 0);
  const decimals = Math.max(-Math.floor(Math.log10(step)), 0);
  const plain = decimals <= 5 && Math.max(-low, high) < 1e9;
  return values.map((value) => [value, plain ? value.toLocaleString("en", { minimumFractionDigits: decimals }) : number(value)]);
}

function range(values, margin = 0.05) {
  const known = values.filter((value) => value != null);
  const low = known.reduce((a, b) => Math.min(a, b)), high = known.reduce((a, b) => Math.max(a, b));
  const pad = (high - low) * margin || Math.abs(high) * 0.01 || 1;
  return [low - pad, high + pad];
}

// Whether a value is near enough to the bulk of `values` to be given room on their axis.
function nearTo(values) {
  const sorted = values.filter((value) => value != null).sort((a, b) => a - b);
  const cut = sorted.length < 6 ? 0 : Math.ceil(sorted.length / 50);
  const low = sorted[cut], high = sorted.at(-1 - cut), reach = 3 * (high - low) || Infinity;
  return (value) => value >= low - reach && value <= high + reach;
}

// The labels that neither overlap nor leave the chart.
function fitting(labels, x, width) {
  let free = 0;
  return labels.filter(([value, words]) => {
    const half = 3.4 * words.length, fits = x(value) - half >= free && x(value) + half <= width;
    if (fits) free = x(value) + half + 8;
    return fits;
  });
}

// An axis of pairs: by their dates if they have any, and otherwise by their numbers.
const pairAxis = (times, first, xRange) => (wanted) =>
  dateAxis(times, first, wanted * 1.5) ?? { ticks: ticks(...xRange, wanted).filter(([at]) => Number.isInteger(at)), name: "pair" };

const pairName = (at, time) => (dateOf(time) ? `${dateOf(time)} UTC` : `pair ${count(at)}`);
const numberAxis = (name, xRange) => (wanted) => ({ ticks: ticks(...xRange, wanted), name });

// Draws axes, then what `marks` makes with the scales, at the container's real size.
// What lies beyond `yRange` is drawn at its edge. Each of `values` is a place and the lines to show there.
function chart(id, { label, xRange, yRange, xAxis, yName, values }, marks) {
  const { clientWidth: width, clientHeight: height } = byId(id);
  const yTicks = ticks(...yRange, 5), { ticks: xTicks, name: xName } = xAxis(Math.max(width / 100, 3));
  const left = 28 + 6.6 * Math.max(...yTicks.map(([, text]) => text.length)), bottom = height - 38;
  const x = (v) => +(left + ((v - xRange[0]) / (xRange[1] - xRange[0])) * (width - left - 12)).toFixed(1);
  const y = (v) => +(bottom - Math.min(Math.max((v - yRange[0]) / (yRange[1] - yRange[0]), 0), 1) * (bottom - 8)).toFixed(1);
  const path = (points, kind) => element("path", { class: kind, d: `M${points.map(([a, b]) => `${x(a)},${y(b)}`).join("L")}` });
  const text = (a, b, anchor, words) => element("text", { x: a, y: b, "text-anchor": anchor }, words);
  const arrows = (points) => points.filter(([, b]) => b != null && (b < yRange[0] || b > yRange[1])).map(([a, b]) => {
    const way = b > yRange[1] ? 1 : -1;
    return element("path", { class: "beyond", d: `M${x(a)},${y(b) - 5 * way}l4,${8 * way}h-8z` });
  });
  showChart(id, element("svg", { width, height, role: "img", "aria-label": label },
    ...yTicks.flatMap(([v, words]) => [
      element("line", { class: "rule", x1: left, x2: width - 12, y1: y(v), y2: y(v) }),
      text(left - 6, y(v) + 4, "end", words),
    ]),
    ...fitting(xTicks, x, width).flatMap(([v, words]) => [
      element("line", { class: "tick", x1: x(v), x2: x(v), y1: bottom, y2: bottom + 4 }),
      text(x(v), bottom + 16, "middle", words),
    ]),
    element("text", { class: "axis", x: xName.length > 30 ? width / 2 : (left + width - 12) / 2, y: height - 4 }, xName),
    element("text", { class: "axis", transform: `translate(11,${bottom / 2 + 4}) rotate(-90)` }, yName),
    ...marks({ x, y, path, arrows, bottom }),
  ), values.map(([at, lines]) => ({ key: at, x: x(at), lines })));
}

const waiting = (id, what) => showChart(id, element("p", { class: "muted" }, `No ${what} yet.`), []);

function caseLines({ at, forecast, outcome, low, high, q25, q75 }, time, level) {
  const figure = (value) => number(value, digitsFor(low, high));
  return [
    pairName(at, time), `outcome ${outcome == null ? "awaited" : figure(outcome)}`, `forecast ${figure(forecast)}`,
    `${level} interval ${figure(low)} to ${figure(high)}`, `50% interval about ${figure(q25)} to ${figure(q75)}`,
  ];
}

export function fan(rows, first, times, level) {
  fill("fan-note");
  if (!rows.length) return waiting("fan", "forecasts");
  const cases = rows.map(([forecast, outcome, thickness, low, high, q25, q75], k) =>
    ({ at: first + k, forecast, outcome, thickness, low, high, q25, q75 }));
  const along = (name) => cases.map((c) => [c.at, c[name]]);
  // An absurd outcome also stretches later intervals, so those do not say what is near.
  const given = cases.flatMap((c) => [c.outcome, c.forecast]).filter((value) => value != null), near = nearTo(given);
  const yRange = range([...given, ...cases.flatMap((c) => [c.low, c.high])].filter(near), 0.08);
  const shown = (value) => value != null && value >= yRange[0] && value <= yRange[1];
  const beyond = given.filter((value) => !shown(value)), xRange = [first - 0.5, first + rows.length - 0.5];
  if (beyond.length) {
    fill("fan-note", `Off the chart, at the arrows: ${beyond.slice(0, 5).map((v) => number(v)).join("; ")}${beyond.length > 5 ? "; \u2026" : ""}`);
  }
  chart("fan", {
    label: "Forecasts, intervals and outcomes", xRange, yRange, xAxis: pairAxis(times, first, xRange), yName: "forecast and outcome",
    values: cases.map((c, k) => [c.at, caseLines(c, times[k], level)]),
  }, ({ x, y, path, arrows, bottom }) => [
    path([...along("low"), ...along("high").reverse()], "outer"),
    path([...along("q25"), ...along("q75").reverse()], "inner"),
    // A line needs two points.
    path(cases.length > 1 ? along("forecast") : xRange.map((at) => [at, cases[0].forecast]), "point"),
    ...cases.filter((c) => c.thickness != null).map((c) => element("rect", {
      class: c.thickness < 0.25 ? "low" : c.thickness > 0.5 ? "high" : "medium",
      x: x(c.at - 0.5), y: bottom - 4, width: (x(c.at + 0.5) - x(c.at - 0.5) + 0.4).toFixed(1), height: 4,
    })),
    ...cases.filter((c) => shown(c.outcome)).map((c) => element("circle", {
      class: c.outcome < c.low || c.outcome > c.high ? "missed" : "outcome", cx: x(c.at), cy: y(c.outcome), r: 2.2,
    })),
    ...arrows([...along("outcome"), ...along("forecast")]),
  ]);
}

export function band(prediction) {
  if (!prediction) return waiting("band", "prediction");
  const { points, interval, forecast } = prediction;
  // The far tails would squeeze the part that matters into a sliver.
  const quantile = (level) => points[prediction.cdf.findIndex((value) => value >= level)] ?? points.at(-1);
  const [q25, q75] = [0.25, 0.75].map(quantile), reach = 30 * (q75 - q25) || Infinity;
  const sane = (value) => value >= q25 - reach && value <= q75 + reach;
  const [low, high] = [sane(interval[0]) ? interval[0] : q25, sane(interval[1]) ? interval[1] : q75], spread = high - low;
  const near = [0.01, 0.05, 0.95, 0.99].map(quantile).filter((q) => q >= low - spread && q <= high + spread);
  const [from, to] = range([...near, low, high, ...[forecast].filter(sane)], 0.1);
  const steps = (values, before) => [from, ...points, to].flatMap((z, k) => {
    const at = Math.min(Math.max(z, from), to), level = (j) => (j < 0 ? before : values[Math.min(j, values.length - 1)]);
    return [[at, level(k - 2)], [at, level(k - 1)]];
  });
  const { lower, upper } = prediction;
  const values = points.map((z, k) => [z, [
    `outcome up to ${number(z, digitsFor(low, high))}`, `probability ${percent(prediction.cdf[k])}`,
    ...(lower ? [`band ${percent(lower[k])} to ${percent(upper[k])}`] : []),
  ]]).filter(([z]) => z >= from && z <= to);
  chart("band", {
    label: lower ? "The latest band and its crisp CDF" : "The latest crisp CDF", xRange: [from, to], yRange: [0, 1],
    xAxis: numberAxis("outcome", [from, to]), yName: "cumulative probability", values,
  }, ({ path }) => [
    ...(lower ? [path([...steps(upper, prediction.upper_below), ...steps(lower, 0).reverse()], "inner")] : []),
    path(steps(prediction.cdf, 0), "crps"),
    ...(sane(forecast) ? [path([[forecast, 0], [forecast, 1]], "guide")] : []),
  ]);
}

export function histogram(counts) {
  const mean = counts.reduce((a, b) => a + b) / counts.length;
  if (!mean) return waiting("pit", "scores");
  const values = counts.map((value, k) => [(k + 0.5) / counts.length, [
    `PIT ${k / counts.length} to ${(k + 1) / counts.length}`, `pairs ${count(value)}`, `if calibrated ${number(mean)}`,
  ]]);
  chart("pit", {
    label: "PIT histogram", xRange: [0, 1], yRange: [0, Math.max(...counts, 1.5 * mean) * 1.05],
    xAxis: numberAxis("PIT: the outcome's quantile", [0, 1]), yName: "pairs", values,
  }, ({ x, y, path }) => [
    ...counts.map((value, k) => element("rect", {
      class: "column", x: x(k / counts.length) + 1, y: y(value), rx: 2,
      width: x(1 / counts.length) - x(0) - 2, height: y(0) - y(value),
    })),
    path([[0, mean], [1, mean]], "guide"),
  ]);
}

// The chart of mean scores.
// `top` is how high the means would go without far-off scores. `times` end at the latest pair.
export function rolling(means, top, pairs, times) {
  if (means.length < 2) return waiting("rolling", "run of scores");
  const at = (k) => pairs - 5 * (means.length - 1 - k), xRange = [at(0), pairs];
  const [crps, mae] = [0, 1].map((column) => means.map((row, k) => [at(k), row[column]]));
  const values = means.map(([score, error], k) =>
    [at(k), [`up to ${pairName(at(k), times.at(at(k) - pairs - 1))}`, `CRPS ${number(score)}`, `MAE ${number(error)}`]]);
  chart("rolling", {
    label: "CRPS and MAE over time", xRange, yRange: [0, range([0, top], 0.15)[1]],
    xAxis: pairAxis(times.slice(at(0) - pairs - 1), at(0), xRange), yName: "mean score", values,
  }, ({ path, arrows }) => [path(mae, "mae"), path(crps, "crps"), ...arrows(mae)]);
}
