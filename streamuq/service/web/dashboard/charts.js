import { byId, element, fill, number } from "./dom.js";

function ticks(low, high, wanted) {
  const rough = (high - low) / wanted;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  const values = Array.from({ length: Math.min(Math.floor(high / step) - first + 1, 20) }, (_, k) => (first + k) * step + 0);
  const decimals = Math.max(-Math.floor(Math.log10(step)), 0);
  const plain = decimals <= 5 && Math.max(-low, high) < 1e12;
  return values.map((value) => [value, plain ? value.toLocaleString("en", { minimumFractionDigits: decimals }) : number(value)]);
}

function range(values, margin = 0.05) {
  const known = values.filter((value) => value != null);
  const low = known.reduce((a, b) => Math.min(a, b)), high = known.reduce((a, b) => Math.max(a, b));
  const pad = (high - low) * margin || Math.abs(high) * 0.01 || 1;
  return [low - pad, high + pad];
}

// Draws axes, then what `marks` makes with the scales, at the container's real size.
function chart(id, label, xRange, yRange, marks, xName = "") {
  const { clientWidth: width, clientHeight: height } = byId(id);
  const yTicks = ticks(...yRange, 5);
  const left = 12 + 6.6 * Math.max(...yTicks.map(([, text]) => text.length)), bottom = height - (xName ? 36 : 22);
  const x = (v) => +(left + ((v - xRange[0]) / (xRange[1] - xRange[0])) * (width - left - 12)).toFixed(1);
  const y = (v) => +(bottom - ((v - yRange[0]) / (yRange[1] - yRange[0])) * (bottom - 8)).toFixed(1);
  const path = (points, kind) => element("path", { class: kind, d: `M${points.map(([a, b]) => `${x(a)},${y(b)}`).join("L")}` });
  const text = (a, b, anchor, words) => element("text", { x: a, y: b, "text-anchor": anchor }, words);
  fill(id, element("svg", { width, height, role: "img", "aria-label": label },
    ...yTicks.flatMap(([v, words]) => [
      element("line", { class: "rule", x1: left, x2: width - 12, y1: y(v), y2: y(v) }),
      text(left - 6, y(v) + 4, "end", words),
    ]),
    ...ticks(...xRange, Math.max(width / 100, 3)).map(([v, words]) => text(x(v), bottom + 16, "middle", words)),
    text((left + width) / 2, height - 3, "middle", xName),
    ...marks({ x, y, path, bottom }),
  ));
}

const waiting = (id, what) => fill(id, element("p", { class: "muted" }, `No ${what} yet.`));

export function fan(rows, pairs) {
  if (!rows.length) return waiting("fan", "forecasts");
  const first = pairs - rows.filter((row) => row[1] != null).length + 1;
  const cases = rows.map(([forecast, outcome, thickness, low, high, q25, q75], k) =>
    ({ at: first + k, forecast, outcome, thickness, low, high, q25, q75 }));
  const along = (name) => cases.map((c) => [c.at, c[name]]);
  const values = cases.flatMap((c) => [c.low, c.high, c.outcome, c.forecast]);
  chart("fan", "Forecasts, intervals and outcomes", [first - 0.5, first + rows.length - 0.5], range(values, 0.08), ({ x, y, path, bottom }) => [
    path([...along("low"), ...along("high").reverse()], "outer"),
    path([...along("q25"), ...along("q75").reverse()], "inner"),
    path(along("forecast"), "mae"),
    ...cases.map((c) => element("rect", {
      class: c.thickness < 0.25 ? "low" : c.thickness > 0.5 ? "high" : "medium",
      x: x(c.at - 0.5), y: bottom - 4, width: (x(c.at + 0.5) - x(c.at - 0.5) + 0.4).toFixed(1), height: 4,
    })),
    ...cases.filter((c) => c.outcome != null).map((c) => element("circle", {
      class: c.outcome < c.low || c.outcome > c.high ? "missed" : "outcome", cx: x(c.at), cy: y(c.outcome), r: 2.2,
    })),
  ], "pair");
}

export function band(prediction) {
  if (!prediction) return waiting("band", "prediction");
  const { points, quantiles, interval, forecast } = prediction;
  // The far tails would squeeze the part that matters into a sliver.
  const spread = interval[1] - interval[0];
  const near = quantiles.filter((q) => q >= interval[0] - spread && q <= interval[1] + spread);
  const [from, to] = range([...near, ...interval, forecast], 0.1);
  const steps = (values, before) => [from, ...points, to].flatMap((z, k) => {
    const at = Math.min(Math.max(z, from), to), level = (j) => (j < 0 ? before : values[Math.min(j, values.length - 1)]);
    return [[at, level(k - 2)], [at, level(k - 1)]];
  });
  chart("band", "The latest band and its crisp CDF", [from, to], [0, 1], ({ path }) => [
    path([...steps(prediction.upper, prediction.upper_below), ...steps(prediction.lower, 0).reverse()], "inner"),
    path(steps(prediction.cdf, 0), "crps"),
    path([[forecast, 0], [forecast, 1]], "guide"),
  ]);
}

export function histogram(counts) {
  const mean = counts.reduce((a, b) => a + b) / counts.length;
  if (!mean) return waiting("pit", "scores");
  chart("pit", "PIT histogram", [0, 1], [0, Math.max(...counts, 1.5 * mean) * 1.05], ({ x, y, path }) => [
    ...counts.map((value, k) => element("rect", {
      class: "column", x: x(k / counts.length) + 1, y: y(value), rx: 2,
      width: x(1 / counts.length) - x(0) - 2, height: y(0) - y(value),
    })),
    path([[0, mean], [1, mean]], "guide"),
  ]);
}

export function rolling(means, pairs) {
  if (means.length < 2) return waiting("rolling", "run of scores");
  const at = (k) => pairs - 5 * (means.length - 1 - k);
  chart("rolling", "CRPS and MAE over time", [at(0), pairs], [0, range([0, ...means.flat()])[1]], ({ path }) => [
    path(means.map(([, mae], k) => [at(k), mae]), "mae"),
    path(means.map(([crps], k) => [at(k), crps]), "crps"),
  ]);
}
