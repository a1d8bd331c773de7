import * as charts from "./charts.js";
import { count, element, fill, health, link, number, percent, pill, tile } from "./dom.js";

const title = (alert) => (alert.detail ? `${alert.kind}: ${alert.detail.replaceAll("_", " ")}` : alert.kind);
const notice = (tone, head, words) =>
  element("div", { class: `notice ${tone}` }, element("b", {}, `${head}. `), element("span", {}, words));

function history(alerts) {
  const endings = new Map(alerts.filter((a) => a.state === "resolved").map((a) => [a.episode, a]));
  const items = alerts.filter((a) => a.state === "firing").reverse().map((alert) => {
    const end = endings.get(alert.episode), { pairs, time } = alert.onset;
    const from = pairs == null ? new Date(1000 * time).toLocaleString() : `pair ${count(pairs + 1)}`;
    return element("li", {},
      end ? pill("idle", end.reason) : pill("bad", "firing"), " ", element("b", {}, title(alert)),
      element("span", { class: "muted" }, ` from ${from}${end?.pairs ? ` to ${count(end.pairs)}` : ""}`),
      element("p", { class: "muted" }, alert.message));
  });
  fill("history", ...(items.length ? items : [element("li", { class: "muted" }, "No alerts so far.")]));
}

function parts({ recent, analysis }) {
  const { issued, point } = recent.decomposition;
  const row = (tag, ...cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const labels = { crps: "CRPS", mcb: "MCB, miscalibration", dsc: "DSC, discrimination", unc: "UNC, uncertainty" };
  fill("parts", element("table", {}, row("th", "", "Issued", "Point forecast"),
    ...Object.entries(labels).map(([key, label]) => row("td", label, number(issued?.[key]), number(point?.[key])))));
  fill("parts-note", `Lower MCB and higher DSC are better.${analysis.age ? ` As of ${count(analysis.age)} pairs ago.` : ""}`);
}

export function show({ stream, stats, alerts, cases, rolling, prediction }) {
  const { recent } = stats, level = `${+(100 * stats.coverage_level).toFixed(1)}%`;
  document.title = `${stream} · streamuq`;
  fill("name", stream);
  fill("health", health([...new Set(stats.alerts.map((alert) => alert.kind))], stats.warming_up));
  fill("about", `${stats.method} · ${count(stats.n)} of ${count(stats.window)} pairs in the window · figures over the last ${count(recent.pairs)}`);
  fill("horizons", ...(stats.horizons.length > 1 ? stats.horizons : []).map((horizon) => element("a",
    { class: "pill", href: link(stream, horizon), ...(horizon === stats.horizon && { "aria-current": "page" }) },
    `horizon ${horizon ?? "none"}`)));
  fill("notices", ...stats.alerts.map((alert) => notice("bad", title(alert), alert.message)),
    ...(stats.advice ? [notice("warn", "advice", stats.advice)] : []));
  fill("figures",
    tile("CRPS", number(recent.crps), `MAE ${number(recent.mae)}`),
    tile("Skill", percent(recent.skill), "against the MAE"),
    tile("Coverage", percent(recent.coverage), `of ${level} intervals`),
    tile("Width", number(recent.width), `of ${level} intervals`),
    tile("CPA", number(recent.cpa), "0.5 is chance"),
    tile("Thickness", number(recent.thickness, 2), "of the bands"));
  const keys = { outer: `${level} interval`, inner: "50% interval", mae: "forecast", outcome: "outcome", missed: "missed", low: "epistemic low", medium: "medium", high: "high" };
  fill("fan-legend", ...Object.entries(keys).map(([kind, label]) => element("span", {}, element("i", { class: `key ${kind}` }), label)));
  fill("band-note", prediction ? `The CDF and its band for the forecast ${number(prediction.forecast, 4)} (dashed). Epistemic: ${prediction.epistemic}.` : "");
  charts.fan(cases, stats.pairs);
  charts.band(prediction);
  charts.histogram(recent.pit_histogram);
  charts.rolling(rolling, stats.pairs);
  parts(stats);
  history(alerts);
}
