// Everything reaches the page as a text node or an attribute, so users' text stays text.

export function element(tag, attributes = {}, ...children) {
  const svg = ["svg", "path", "circle", "rect", "line", "text"].includes(tag);
  const node = svg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const byId = (id) => document.getElementById(id);

// Nodes that have not changed stay, and with them the selection, the focus and a click under way.
export function fill(id, ...children) {
  const parent = byId(id);
  const nodes = children.map((child) => (typeof child === "string" ? new Text(child) : child));
  nodes.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  });
  while (parent.childNodes.length > nodes.length) parent.lastChild.remove();
}

export function number(value, digits = 3) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size >= 1e12 || (size > 0 && size < 1e-4)) return value.toExponential(digits - 1);
  const whole = Math.floor(Math.log10(size || 1)) + 1;
  const decimals = Math.max(digits - whole, 0);
  return value.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

export const count = (value) => value.toLocaleString("en");
export const percent = (value) => (value == null ? "–" : `${(100 * value).toFixed(1)}%`);
export const pill = (tone, label) => element("span", { class: `pill ${tone}` }, label);

export function tile(label, value, note = "", tone = "") {
  const muted = (words) => element("span", { class: "muted" }, words);
  return element("div", { class: "tile" }, muted(label), element("b", { class: tone }, value), muted(note));
}

export function health(kinds, warmingUp) {
  if (kinds.length) return pill("bad", kinds.join(", "));
  return warmingUp ? pill("idle", "warming up") : pill("good", "healthy");
}

export function link(stream, horizon) {
  return `#${new URLSearchParams(horizon == null ? { stream } : { stream, horizon })}`;
}
