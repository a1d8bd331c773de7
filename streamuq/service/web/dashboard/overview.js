import { byId, count, element, fill, health, link, number, percent, spaced, tile } from "./dom.js";

const PAGE = 100;
const name = (row) => element("a", { href: link(row.stream, row.horizon) }, row.horizon == null ? row.stream : `${row.stream} @ ${row.horizon}`);
const COLUMNS = [
  ["stream", "Stream", name],
  ["health", "Health", (row) => health(row.health, row.warming_up)],
  ["pairs", "Pairs", (row) => count(row.pairs), "minor"],
  ["crps", "CRPS", (row) => number(row.crps), "minor"],
  ["skill", "Skill", (row) => percent(row.skill), "minor"],
  ["coverage", "Coverage", (row) => percent(row.coverage)],
  ["cpa", "CPA", (row) => number(row.cpa), "minor"],
  ["thickness", "Thickness", (row) => number(row.thickness, 2), "minor"],
];
const choice = { search: "", kind: "", status: 1, sort: "health", descending: 0, offset: 0, limit: PAGE };

export const address = () => `api/streams?${new URLSearchParams(choice)}`;

export function listen(refresh) {
  const choose = (change) => {
    Object.assign(choice, { offset: 0 }, change);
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

function showKinds(kinds) {
  // The chosen kind stays when its last alert ends, so that it can be unchosen.
  const counts = new Map(kinds);
  if (choice.kind && !counts.has(choice.kind)) counts.set(choice.kind, 0);
  byId("kinds").hidden = !counts.size;
  fill("kinds", ...[...counts].map(([kind, streams]) => element("button",
    { class: "pill bad", value: kind, "aria-pressed": kind === choice.kind }, `${spaced(kind)} ${count(streams)}`)));
}

// Returns the page's title.
export function show({ streams, matching, total, alerting, muted, kinds, warming_up: warming }) {
  if (choice.offset >= matching) choice.offset = 0;
  showKinds(kinds);
  fill("totals",
    tile("Streams", count(total), "horizons count apart"),
    tile("Healthy", count(total - alerting - warming), "no open alert", "good"),
    tile("Alerting", count(alerting - muted), muted ? `and ${count(muted)} muted` : "need a look", alerting > muted ? "bad" : ""),
    tile("Warming up", count(warming), "too few pairs"));
  for (const [key] of COLUMNS) {
    byId(`by-${key}`).ariaSort = key !== choice.sort ? null : choice.descending ? "descending" : "ascending";
  }
  fill("rows", ...streams.map((row) =>
    element("tr", {}, ...COLUMNS.map(([, , cell, kind = ""]) => element("td", { class: kind }, cell(row))))));
  fill("paging", streams.length ? `${count(choice.offset + 1)}–${count(choice.offset + streams.length)} of ${count(matching)}` : "");
  byId("previous").disabled = choice.offset === 0;
  byId("next").disabled = choice.offset + PAGE >= matching;
  byId("empty").hidden = total > 0;
  byId("unmatched").hidden = !total || matching > 0;
  return "streamuq";
}
