// The elements that the pages are built from.
// Everything reaches the page as a text node or an attribute, so users' text stays text.

// These two follow `escape_controls` in streamuq/_text.py.
export const CONTROLS = /[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ufffe\uffff]/g;
const ESCAPED = new RegExp(`${CONTROLS.source}|\\\\(?=x[0-9a-f]{2}|u[0-9a-f]{4}|U[0-9a-f]{8})`, "g");

export function escapeControls(text) {
  return text.replace(ESCAPED, (found) => {
    const code = found.charCodeAt(0).toString(16);
    return code.length > 2 ? `\\u${code}` : `\\x${code.padStart(2, "0")}`;
  });
}

const asNode = (child) => (typeof child === "string" ? new Text(escapeControls(child)) : child);

export function element(tag, attributes = {}, ...children) {
  const svg = ["svg", "path", "circle", "rect", "line", "text"].includes(tag);
  const node = svg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.map(asNode));
  return node;
}

export const byId = (id) => document.getElementById(id);

const isSameBox = (old, node) => old.nodeName === "DIV" && old.cloneNode().isEqualNode(node.cloneNode());

// Nodes that have not changed stay, and with them the selection, the focus and a click under way.
// So does a box whose contents have changed, and with it how far it was scrolled.
function update(parent, nodes) {
  nodes.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (isSameBox(old, node)) update(old, [...node.childNodes]);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  });
  while (parent.childNodes.length > nodes.length) parent.lastChild.remove();
}

export const fill = (id, ...children) => update(byId(id), children.map(asNode));

export function table(headings, rows) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  return element("table", { class: "figures" },
    element("thead", {}, row("th", headings)), element("tbody", {}, ...rows.map((cells) => row("td", cells))));
}

export const pill = (tone, label) => element("span", { class: `pill ${tone}` }, label);

export function tile(label, value, note = "", tone = "") {
  const muted = (words) => element("span", { class: "muted" }, words);
  return element("div", { class: "tile" }, muted(label), element("b", { class: tone }, value), muted(note));
}

export const spaced = (name) => name.replaceAll("_", " ");

// A stream's health as pills. `doubt` names what is wrong with the figures, if anything.
export function health({ kinds: open, muted_kinds: quiet, news_kinds: news, muted }, warmingUp, doubt) {
  const kinds = open.filter((kind) => !news.includes(kind)), mutedKinds = kinds.filter((kind) => quiet.includes(kind));
  const pills = kinds.map((kind) => pill(mutedKinds.includes(kind) ? "warn" : "bad", spaced(kind)));
  if (doubt) pills.push(pill("warn", doubt));
  if (!pills.length) pills.push(warmingUp ? pill("idle", "warming up") : pill("good", "healthy"));
  pills.push(...news.map((kind) => pill("news", spaced(kind))));
  // A mute of other kinds does not quiet these alerts.
  if (mutedKinds.length || (muted && !kinds.length)) {
    pills.push(pill("idle", mutedKinds.length < kinds.length ? "partly muted" : "muted"));
  }
  return element("span", { class: "pills" }, ...pills);
}

export function link(stream, horizon) {
  // An address cannot tell the text "01" from the number 1.
  const place = { stream, ...(horizon != null && { horizon }), ...(typeof horizon === "string" && { text: 1 }) };
  return `#${new URLSearchParams(place)}`;
}
