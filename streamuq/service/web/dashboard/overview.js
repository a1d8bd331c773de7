// The table of all streams, with its search, order and paging.

import { addressed } from "./command.js";
import { byId, element, fill, health, link, spaced, tile } from "./dom.js";
import { count, number, pairCount, percent, skill } from "./numbers.js";

const PAGE = 100;
const name = (row) => element("a", { href: link(row.stream, row.horizon) }, row.horizon == null ? row.stream : `${row.stream} @ ${row.horizon}`);
const isCpaDue = (row) => row.cpa == null && row.cpa_age == null;
const isCpaOld = (row) => row.cpa != null && row.cpa_age !== 0;

function cpa(row) {
  if (isCpaDue(row)) return element("span", { class: "muted" }, "not yet");
  if (!isCpaOld(row)) return number(row.cpa);
  const title = row.cpa_age ? `As of ${pairCount(row.cpa_age)} ago` : "As it was when the stream was stored";
  return element("span", { class: "old", title }, number(row.cpa), element("span", {}, "*"));
}

const COLUMNS = [
  ["stream", "Stream", name],
  ["health", "Health", (row) => health(row.health, row.warming_up, row.lacks_skill && "no skill")],
  ["pairs", "Pairs", (row) => count(row.pairs), "minor"],
  ["crps", "CRPS", (row) => number(row.crps), "minor"],
  ["skill", "Skill", (row) => skill(row.skill), "minor"],
  ["coverage", "Coverage", (row) => percent(row.coverage)],
  ["cpa", "CPA", cpa, "minor"],
  ["thickness", "Thickness", (row) => number(row.thickness, 2), "minor"],
];
const DEFAULTS = { search: "", kind: "", sort: "health", descending: 0, offset: 0 };
const choice = { ...DEFAULTS };

export const address = () => `api/streams?${new URLSearchParams({ ...choice, status: 1, limit: PAGE })}`;

// The choice lives in the page's address, so that it outlasts a reload and can be passed on.
function keepChoice() {
  const place = `#${new URLSearchParams(Object.entries(choice).filter(([key, value]) => value !== DEFAULTS[key]))}`;
  byId("back").href = place;
  if (place !== (location.hash || "#")) history.replaceState(null, "", place);
}

export function readChoice(place) {
  Object.assign(choice, {
    search: place.get("search") ?? "",
    kind: place.get("kind") ?? "",
    sort: COLUMNS.some(([key]) => key === place.get("sort")) ? place.get("sort") : DEFAULTS.sort,
    descending: +(place.get("descending") === "1"),
    offset: Math.max(parseInt(place.get("offset")) || 0, 0),
  });
  byId("search").value = choice.search;
  keepChoice();
}

export function listen(refresh) {
  const choose = (change) => {
    Object.assign(choice, { offset: 0 }, change);
    keepChoice();
    refresh();
  };
  byId("search").addEventListener("input", (event) => choose({ search: event.target.value }));
  byId("kinds").addEventListener("click", ({ target }) => {
    const kind = target.closest("button")?.value;
    if (kind) choose({ kind: kind === choice.kind ? "" : kind });
  });
  byId("previous").addEventListener("click", () => choose({ offset: Math.max(choice.offset - PAGE, 0) }));
  byId("next").addEventListener("click", () => choose({ offset: choice.offset + PAGE }));
  byId("headings").append(...COLUMNS.map(([key, label, , kind = ""]) => {
    const button = element("button", {}, label);
    button.addEventListener("click", () => choose({ sort: key, descending: +(choice.sort === key && !choice.descending) }));
    return element("th", { class: kind, id: `by-${key}` }, button);
  }));
}

function showKinds(kinds, news) {
  // The chosen kind stays when its last alert ends, so that it can be unchosen.
  const counts = new Map(kinds);
  if (choice.kind && !counts.has(choice.kind)) counts.set(choice.kind, 0);
  byId("kinds").hidden = !counts.size;
  fill("kinds", ...[...counts].map(([kind, streams]) => element("button",
    { class: `pill ${news.includes(kind) ? "news" : "bad"}`, value: kind, "aria-pressed": kind === choice.kind }, `${spaced(kind)} ${count(streams)}`)));
}

// Shows a reply of `api/streams`, and returns the page's title.
export function show({ streams, matching, total, kinds, news_kinds: news, stream_counts: counts, loading, connection }) {
  if (choice.offset >= matching && !loading) {
    choice.offset = 0;
    keepChoice();
  }
  showKinds(kinds, news);
  const { alerting, muted, lacking_skill: unskilled } = counts, hasHorizons = total > counts.total;
  byId("loading").hidden = !loading;
  fill("totals",
    tile("Streams", count(counts.total), loading ? "so far" : hasHorizons ? `${count(total)} horizons` : "in all"),
    tile("Alerting", count(alerting), muted ? `${count(muted)} of them muted` : "need a look", alerting > muted ? "bad" : ""),
    ...(unskilled ? [tile("No skill", count(unskilled), "worse than forecasts", "warn")] : []),
    tile("Healthy", count(counts.healthy), "no fault found", "good"),
    tile("Warming up", count(counts.warming_up), "too few pairs"));
  for (const [key] of COLUMNS) {
    byId(`by-${key}`).ariaSort = key !== choice.sort ? null : choice.descending ? "descending" : "ascending";
  }
  fill("rows", ...streams.map((row) =>
    element("tr", {}, ...COLUMNS.map(([, , cell, kind = ""]) => element("td", { class: kind }, cell(row))))));
  fill("paging", streams.length ? `${count(choice.offset + 1)}–${count(choice.offset + streams.length)} of ${count(matching)}${hasHorizons ? " horizons" : ""}` : "");
  byId("cpa-note").hidden = !streams.some((row) => isCpaDue(row) || isCpaOld(row));
  fill("feed", addressed("streamuq feed FILE", connection));
  byId("previous").disabled = choice.offset === 0;
  byId("next").disabled = choice.offset + PAGE >= matching;
  byId("empty").hidden = loading || total > 0;
  byId("unmatched").hidden = loading || !total || matching > 0;
  return "streamuq";
}
