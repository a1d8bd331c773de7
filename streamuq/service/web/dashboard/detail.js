import * as charts from "./charts.js";
import { commandLine } from "./command.js";
import { dateOf } from "./dates.js";
import { count, element, escapeControls, fill, health, link, number, percent, pill, spaced, tile } from "./dom.js";

const title = ({ kind, detail }) => spaced(detail ? `${kind}: ${detail}` : kind);
const notice = (tone, head, words, ...more) =>
  element("div", { class: `notice ${tone}` }, element("b", {}, `${head}. `), element("span", {}, words), ...more);

function alertNotice(alert, mutedKinds) {
  const { command } = alert.evidence, muted = mutedKinds.includes(alert.kind);
  const words = command ? alert.message.replace(`\`${command}\``, "the command below") : alert.message;
  return notice(muted ? "warn" : "bad", title(alert) + (muted ? " (muted)" : ""), words, ...(command ? [commandLine(command)] : []));
}

function period({ kind, onset }, end) {
  const date = dateOf(onset.time);
  if (date) {
    // Silence begins by the clock, and its end is known only by the stream's own time.
    const until = kind !== "silence" && dateOf(end?.time);
    return ` from ${date}${until ? ` to ${until}` : ""} UTC`;
  }
  if (onset.pairs == null) return onset.id == null ? "" : ` from id ${onset.id}`;
  return ` from pair ${count(onset.pairs + 1)}${end?.pairs ? ` to ${count(end.pairs)}` : ""}`;
}

function history(alerts, flagged) {
  const endings = new Map(alerts.filter((a) => a.state === "resolved").map((a) => [a.episode, a]));
  const items = alerts.filter((a) => a.state === "firing").reverse().map((alert) => {
    const end = endings.get(alert.episode);
    // Bad values stay in the window after their alert has ended.
    const unrepaired = end?.evidence.command && end.evidence.ids.some((id) => flagged.includes(id));
    return element("li", {},
      end ? pill("idle", end.reason) : pill("bad", "firing"), " ", element("b", {}, title(alert)),
      element("span", { class: "muted" }, period(alert, end)),
      element("p", { class: "muted" }, alert.message),
      ...(unrepaired ? [commandLine(end.evidence.command)] : []));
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

function bandNote({ forecast, epistemic, cdf, lower, upper }) {
  if (!lower) return `The CDF for the forecast ${number(forecast, 4)} (dashed). It was made without a band.`;
  const leaves = cdf.some((value, k) => value < lower[k] - 0.02 || value > upper[k] + 0.02);
  return `The CDF and its band for the forecast ${number(forecast, 4)} (dashed). Epistemic: ${epistemic}.`
    + (leaves ? " This method's CDF need not stay inside the band." : "");
}

// Returns the page's title.
export function show({ stream, stats, alerts, cases, times, rolling, rolling_top: top, prediction, health: state }) {
  const { recent } = stats, level = `${+(100 * stats.coverage_level).toFixed(1)}%`;
  fill("name", stream);
  fill("health", health(state, stats.warming_up));
  fill("about", `${stats.method} · ${count(stats.n)} of ${count(stats.window)} pairs in the window · figures over the last ${count(recent.pairs)}`);
  fill("horizons", ...(stats.horizons.length > 1 ? stats.horizons : []).map((horizon) => element("a",
    { class: "pill", href: link(stream, horizon), ...(horizon === stats.horizon && { "aria-current": "page" }) },
    `horizon ${horizon ?? "none"}`)));
  const worstFirst = state.kinds.flatMap((kind) => stats.alerts.filter((alert) => alert.kind === kind));
  fill("notices", ...worstFirst.map((alert) => alertNotice(alert, state.muted_kinds)),
    ...(stats.advice ? [notice("warn", "advice", stats.advice)] : []));
  fill("figures",
    tile("CRPS", number(recent.crps), `MAE ${number(recent.mae)}`),
    tile("Skill", percent(recent.skill), "against the MAE"),
    tile("Coverage", percent(recent.coverage), `of ${level} intervals`),
    tile("Width", number(recent.width), `of ${level} intervals`),
    tile("CPA", number(recent.cpa), "0.5 is chance"),
    tile("Thickness", number(recent.thickness, 2), "of the bands"));
  const keys = { outer: `${level} interval`, inner: "50% interval", point: "point forecast", outcome: "outcome", missed: "missed" };
  if (!cases.length || cases.some(([, , thickness]) => thickness != null)) {
    Object.assign(keys, { low: "epistemic low", medium: "medium", high: "high" });
  }
  fill("fan-legend", ...Object.entries(keys).map(([kind, label]) => element("span", {}, element("i", { class: `key ${kind}` }), label)));
  fill("band-title", prediction && !prediction.lower ? "Latest CDF" : "Latest band");
  fill("band-note", prediction ? bandNote(prediction) : "");
  const waiting = cases.filter(([, outcome]) => outcome == null).length;
  charts.fan(cases, stats.pairs - cases.length + waiting + 1, times.slice(-cases.length));
  charts.band(prediction);
  charts.histogram(recent.pit_histogram);
  charts.rolling(rolling, top, stats.pairs, times.slice(0, times.length - waiting));
  parts(stats);
  history(alerts, stats.flagged);
  return `${escapeControls(stream)} · streamuq`;
}
