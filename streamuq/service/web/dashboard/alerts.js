// What a stream's page says in words: open alerts, doubts about its figures, and past alerts.

import { commandLine } from "./command.js";
import { dateOf } from "./dates.js";
import { element, fill, link, pill, spaced } from "./dom.js";
import { count, digitsFor, percent } from "./numbers.js";

const title = ({ kind, detail }) => (detail ? `${spaced(kind)}: ${["rule", "challenger"].includes(kind) ? detail : spaced(detail)}` : spaced(kind));
const notice = (tone, head, words, ...more) =>
  element("div", { class: `notice ${tone}` }, element("b", {}, `${head}. `), element("span", {}, words), ...more);
const tag = (...children) => element("span", { class: "tag" }, ...children);

// The command in a message lacks this service's address, so the page gives its own.
function wording({ message, evidence }, instead) {
  return evidence.command ? message.replace(`\`${evidence.command}\``, instead) : message;
}

function valueOf(value) {
  if (!Array.isArray(value)) return String(value);
  const [low, high] = value.map((end) => (Number.isInteger(end) ? end : +end.toPrecision(digitsFor(...value))));
  return low === high ? String(low) : `${low} to ${high}`;
}

// The segment or the pool that an alert is about.
function scope({ where, pool, evidence }) {
  const tags = Object.entries(where ?? {}).map(([feature, value]) => tag(`${feature}: ${valueOf(value)}`));
  if (pool != null) {
    tags.push(tag(`pool: ${pool}`), ...evidence.streams.map((stream) => tag(element("a", { href: link(stream) }, stream))));
  }
  return tags.length ? [element("div", { class: "tags" }, ...tags)] : [];
}

function alertNotice(alert, { health, connection }) {
  const { command } = alert.evidence, muted = health.muted_kinds.includes(alert.kind);
  const tone = health.news_kinds.includes(alert.kind) ? "news" : muted ? "warn" : "bad";
  return notice(tone, title(alert) + (muted ? " (muted)" : ""), wording(alert, "the command below"),
    ...scope(alert), ...(command ? [commandLine(command, connection)] : []));
}

function skillNotices({ stats, spoiled, lacks_skill: lacksSkill, reset_command: reset, connection }) {
  const remedy = "The command below starts the statistics afresh, and keeps what the stream has learned.";
  if (spoiled) {
    const words = `${count(spoiled)} of the last ${count(stats.recent.pairs)} predictions learned from a bad value that is gone now. `
      + `They keep their scores, which distort the CRPS, the skill and the width. ${remedy}`;
    return [notice("warn", "distorted figures", words, commandLine(reset, connection))];
  }
  if (!lacksSkill) return [];
  const words = `The recent predictions score ${percent(-stats.recent.skill)} worse than the bare forecasts would.`;
  if (reset && !stats.flagged.length) {
    return [notice("warn", "no skill", `${words} Those made while a bad value was in the window keep their scores. ${remedy}`, commandLine(reset, connection))];
  }
  const hint = stats.flagged.length ? " Flagged values are still in the window: see the alert history."
    : stats.advice ? "" : " In a young stream that passes. If it lasts, try another method.";
  return [notice("warn", "no skill", words + hint)];
}

export function showNotices(view) {
  const { stats, health } = view;
  const worstFirst = health.kinds.flatMap((kind) => stats.alerts.filter((alert) => alert.kind === kind));
  fill("notices", ...worstFirst.map((alert) => alertNotice(alert, view)), ...skillNotices(view),
    // Advice rests on the scores.
    ...(stats.advice && !view.spoiled ? [notice("warn", "advice", stats.advice)] : []));
}

function period({ kind, onset }, end) {
  const date = dateOf(onset.time);
  if (date) {
    // Silence begins by the clock, and its end is known only by the stream's own time.
    const until = kind !== "silence" && dateOf(end?.time);
    return ` from ${date}${until ? ` to ${until}` : ""} UTC`;
  }
  if (onset.pairs == null) return onset.id == null ? "" : ` from id ${onset.id}`;
  const unit = kind === "pool" ? "period" : "pair";
  return ` from ${unit} ${count(onset.pairs + 1)}${end?.pairs ? ` to ${count(end.pairs)}` : ""}`;
}

export function showHistory({ alerts, stats, health, connection }) {
  const endings = new Map(alerts.filter((a) => a.state === "resolved").map((a) => [a.episode, a]));
  const items = alerts.filter((a) => a.state === "firing").reverse().map((alert) => {
    const end = endings.get(alert.episode);
    // Bad values stay in the window after their alert has ended.
    const unrepaired = end?.evidence.command && end.evidence.ids.some((id) => stats.flagged.includes(id));
    const state = end ? pill("idle", end.reason) : health.news_kinds.includes(alert.kind) ? pill("news", "news") : pill("bad", "firing");
    return element("li", {},
      state, " ", element("b", {}, title(alert)), element("span", { class: "muted" }, period(alert, end)),
      element("p", { class: "muted" }, wording(alert, unrepaired ? "the command below" : "retract")), ...scope(alert),
      ...(unrepaired ? [commandLine(end.evidence.command, connection)] : []));
  });
  fill("history", ...(items.length ? items : [element("li", { class: "muted" }, "No alerts so far.")]));
}
