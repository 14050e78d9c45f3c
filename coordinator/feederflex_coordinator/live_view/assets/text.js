// Whatever comes from the server reaches the page through `textContent`, and so stays text.

export const $ = selector => document.querySelector(selector);

export function write(node, text, className) {
  if (node.textContent !== text) node.textContent = text;
  if (className !== undefined && node.className !== className) node.className = className;
}

// Nodes are kept from one update to the next, so that a selection or a click is not lost.
export function children(parent, tags) {
  while (parent.children.length > tags.length) parent.lastChild.remove();
  parent.append(...tags.slice(parent.children.length).map(tag => document.createElement(tag)));
  return [...parent.children];
}

export function each(parent, tag, items, show) {
  children(parent, items.map(() => tag)).forEach((node, k) => show(node, items[k]));
}

export function shape(parent, tag, attributes = {}, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

export const fixed = (value, digits) => (value == null ? "–" : (+value.toFixed(digits)).toFixed(digits));
export const percent = share => (share == null ? "–" : `${fixed(100 * share, 0)}%`);
export const count = number => number.toLocaleString("en");

export function duration(seconds) {
  if (seconds == null) return "–";
  if (seconds < 120) return `${fixed(seconds, 0)} s`;
  if (seconds < 7200) return `${fixed(seconds / 60, 0)} min`;
  return seconds < 172800 ? `${fixed(seconds / 3600, 1)} h` : `${fixed(seconds / 86400, 1)} days`;
}

// Swedish writes dates as ISO 8601 does.
export function clock(timeZone, options) {
  const format = new Intl.DateTimeFormat("sv", { timeZone, ...options });
  return seconds => format.format(1000 * seconds);
}
