import { byId, count, element, fill, health, link, number, percent, tile } from "./dom.js";

const PAGE = 100;
const name = (row) => element("a", { href: link(row.stream, row.horizon) }, row.horizon == null ? row.stream : `${row.stream} @ ${row.horizon}`);
const COLUMNS = [
  ["stream", "Stream", name],
  ["health", "Health", (row) => health(row.alerts, row.warming_up)],
  ["pairs", "Pairs", (row) => count(row.pairs), "minor"],
  ["crps", "CRPS", (row) => number(row.crps), "minor"],
  ["skill", "Skill", (row) => percent(row.skill), "minor"],
  ["coverage", "Coverage", (row) => percent(row.coverage)],
  ["cpa", "CPA", (row) => number(row.cpa), "minor"],
  ["thickness", "Thickness", (row) => number(row.thickness, 2), "minor"],
];
const choice = { search: "", sort: "health", descending: 0, offset: 0, limit: PAGE };

export const address = () => `api/streams?${new URLSearchParams(choice)}`;

export function listen(refresh) {
  const choose = (change) => {
    Object.assign(choice, { offset: 0 }, change);
    refresh();
  };
  byId("search").addEventListener("input", (event) => choose({ search: event.target.value }));
  byId("previous").addEventListener("click", () => choose({ offset: Math.max(choice.offset - PAGE, 0) }));
  byId("next").addEventListener("click", () => choose({ offset: choice.offset + PAGE }));
  byId("headings").append(...COLUMNS.map(([key, label, , kind = ""]) => {
    const button = element("button", {}, label);
    button.addEventListener("click", () => choose({ sort: key, descending: +(choice.sort === key && !choice.descending) }));
    return element("th", { class: kind, id: `by-${key}` }, button);
  }));
}

export function show({ streams, matching, total, alerting, warming_up: warming }) {
  document.title = "streamuq";
  fill("totals",
    tile("Streams", count(total), "horizons count apart"),
    tile("Healthy", count(total - alerting - warming), "no open alert", "good"),
    tile("Alerting", count(alerting), "need a look", alerting ? "bad" : ""),
    tile("Warming up", count(warming), "too few pairs"));
  for (const [key] of COLUMNS) {
    byId(`by-${key}`).ariaSort = key !== choice.sort ? null : choice.descending ? "descending" : "ascending";
  }
  fill("rows", ...streams.map((row) =>
    element("tr", {}, ...COLUMNS.map(([, , cell, kind = ""]) => element("td", { class: kind }, cell(row))))));
  fill("paging", streams.length ? `${count(choice.offset + 1)}–${count(choice.offset + streams.length)} of ${count(matching)}` : "");
  byId("previous").disabled = choice.offset === 0;
  byId("next").disabled = choice.offset + PAGE >= matching;
  byId("empty").hidden = streams.length > 0;
}
