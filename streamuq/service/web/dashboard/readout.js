// A chart's values at the pointer, under a finger, or where the arrow keys have led.

import { byId, element, fill } from "./dom.js";

// By chart: its drawing; its `probes`, each with a `key`, a place `x` and `lines`; and the choice.
const charts = new Map();

function nearest(probes, distance) {
  return probes.reduce((best, probe) => (distance(probe) < distance(best) ? probe : best));
}

// A pointer keeps its place as the chart moves on, and the keys keep their value.
function chosenProbe({ probes, choice }) {
  if (!choice || !probes.length) return undefined;
  return nearest(probes, "x" in choice ? ({ x }) => Math.abs(x - choice.x) : ({ key }) => Math.abs(key - choice.key));
}

function draw(id) {
  const chart = charts.get(id), probe = chosenProbe(chart), width = byId(id).clientWidth;
  if (!probe) return fill(id, chart.drawing);
  const [head, ...rest] = probe.lines, cursor = element("i", { class: "cursor" });
  const tip = element("p", { class: "tip", role: "tooltip" }, element("b", {}, head), ...rest.map((line) => element("span", {}, line)));
  cursor.style.left = `${probe.x}px`;
  fill(id, chart.drawing, cursor, tip);
  const size = tip.offsetWidth, left = probe.x > width / 2 ? probe.x - size - 10 : probe.x + 10;
  tip.style.left = `${Math.max(Math.min(left, width - size), 0)}px`;
}

function choose(id, choice) {
  charts.get(id).choice = choice;
  draw(id);
}

function step(id, event) {
  const chart = charts.get(id), { probes } = chart, last = probes.length - 1, at = probes.indexOf(chosenProbe(chart));
  if (event.key === "Escape") return choose(id, undefined);
  const to = { ArrowLeft: at < 0 ? last : at - 1, ArrowRight: at + 1, Home: 0, End: last }[event.key];
  if (to === undefined || last < 0 || event.altKey || event.metaKey) return;
  event.preventDefault();
  const probe = probes[Math.min(Math.max(to, 0), last)];
  choose(id, { key: probe.key });
  fill("spoken", probe.lines.join(", "));
}

function listen(id) {
  const box = byId(id), point = (event) => choose(id, { x: event.clientX - box.getBoundingClientRect().left });
  box.addEventListener("pointerdown", point);
  box.addEventListener("pointermove", point);
  // A finger leaves as it is lifted, and its values stay until another place is touched.
  box.addEventListener("pointerleave", (event) => event.pointerType !== "touch" && choose(id, undefined));
  document.addEventListener("pointerdown", (event) => !event.composedPath().includes(box) && choose(id, undefined));
  box.addEventListener("focus", () => !charts.get(id).choice && choose(id, { key: charts.get(id).probes.at(-1)?.key }));
  box.addEventListener("blur", () => choose(id, undefined));
  box.addEventListener("keydown", (event) => step(id, event));
}

export function showChart(id, drawing, probes) {
  if (!charts.has(id)) listen(id);
  charts.set(id, { ...charts.get(id), drawing, probes });
  draw(id);
}
