// A window's figures by segment and by model.

import { byId, element, fill, pill, spaced, table } from "./dom.js";
import { count, number, percent } from "./numbers.js";

const signed = (value) => (value > 0 ? "+" : "") + number(value);
const marked = (words, tone) => (tone ? element("b", { class: tone }, words) : words);
const named = (name, ...pills) => element("span", { class: "pills" }, element("span", {}, name), ...pills);

function segmentCells({ label, pairs, coverage, bias, crps, faults, is_biased: isBiased, is_few: isFew }) {
  const pills = faults.map((fault) => pill("bad", spaced(fault))), hasShifted = faults.some((fault) => fault !== "too_narrow");
  if (isBiased && !hasShifted) pills.push(pill("warn", "biased"));
  return [
    named(label, ...(isFew && !pills.length ? [pill("idle", "few pairs")] : pills)),
    count(pairs),
    marked(percent(coverage), faults.includes("too_narrow") && "bad"),
    marked(signed(bias), hasShifted ? "bad" : isBiased && "warn"),
    number(crps),
  ];
}

export function showSegments(features, level) {
  byId("segments").hidden = !features.length;
  const failing = features.flatMap(({ segments }) => segments).filter(({ faults }) => faults.length).length;
  fill("segments-verdict", failing ? pill("bad", `${count(failing)} failing`) : pill("good", "none fails"));
  fill("segments-note", `Over the latest pairs with features, up to 5,000. Coverage is of ${level} intervals, and bias is forecast less outcome. A mark allows for the number of pairs.`);
  fill("segment-tables", ...features.map(({ feature, segments }) =>
    element("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": `By ${feature}` },
      table([`${feature} (${count(segments.length)})`, "Pairs", "Coverage", "Bias", "CRPS"], segments.map(segmentCells)))));
}

export function showModels(models, alerts) {
  const challengers = alerts.filter(({ kind }) => kind === "challenger").map(({ detail }) => detail);
  const role = (model, isChampion) => (isChampion ? "champion" : challengers.includes(model) && "challenger");
  byId("models").hidden = !models.length;
  fill("model-table", table(["Model", "Pairs", "MAE"], models.map(({ model, pairs, mae, is_champion: isChampion }) =>
    [named(String(model), ...[role(model, isChampion)].filter(Boolean).map((word) => pill("news", word))), count(pairs), number(mae, 4)])));
}
