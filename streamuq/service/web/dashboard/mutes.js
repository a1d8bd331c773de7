// The list of the mutes in force.

import { clockTime } from "./dates.js";
import { byId, element, fill } from "./dom.js";
import { count } from "./numbers.js";

export function showMutes(id, mutes) {
  byId(id).hidden = !mutes.length;
  const items = mutes.map(({ pattern, kinds, until, reason }) => element("li", {},
    element("code", {}, pattern),
    element("span", { class: "muted" }, ` ${kinds?.join(", ") ?? "all kinds"}, until ${clockTime(until)}`),
    reason ? `: ${reason}` : ""));
  fill(id, element("h2", {}, mutes.length > 1 ? `${count(mutes.length)} mutes` : "Mute"), element("ul", { class: "mutes" }, ...items));
}
