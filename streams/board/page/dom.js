// All text is written with textContent, so nothing that the server sends can become markup.

export const byId = (id) => document.getElementById(id);
export const fromTemplate = (id) => byId(id).content.firstElementChild.cloneNode(true);

export function put(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

export function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

// Keeps each item's node from one drawing to the next, and with it the keyboard's focus and a click under way.
export function reconcile(parent, items, keyOf, create, update) {
  const focused = document.activeElement;
  const keys = new Set(items.map(keyOf));
  for (const node of [...parent.children]) if (!keys.has(node.dataset.key)) node.remove();
  const nodes = new Map([...parent.children].map((node) => [node.dataset.key, node]));
  items.forEach((item, place) => {
    const node = nodes.get(keyOf(item)) ?? create(item);
    node.dataset.key = keyOf(item);
    update(node, item);
    if (parent.children[place] !== node) parent.insertBefore(node, parent.children[place] ?? null);
  });
  if (focused !== document.activeElement && focused.isConnected) focused.focus({ preventScroll: true });
}

// A path through [x, y] points, where a null y leaves a gap and a lone point still shows.
export function pathThrough(points) {
  let pen = "M";
  return points.map(([x, y]) => {
    const move = pen;
    pen = y == null ? "M" : "L";
    return y == null ? "" : `${move}${x.toFixed(1)} ${y.toFixed(1)}${move === "M" ? "h0" : ""}`;
  }).join("");
}
