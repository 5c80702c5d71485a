// Elements are made here and nowhere else. Strings become text nodes, never markup.

const SVG = "http://www.w3.org/2000/svg";

export const byId = (id) => document.getElementById(id);

export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("--")) element.style.setProperty(name, value);
    else if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
  return element;
}

function filled(element, attributes, children) {
  element.append(...children.flat().filter(Boolean));
  return set(element, attributes);
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS(SVG, tag), attributes, children);

// One child for each item. Those whose id is already there stay, so they keep focus and pointer.
export function reconcile(parent, items, make, update) {
  const old = new Map([...parent.children].map((child) => [child.dataset.id, child]));
  const wanted = items.map((item) => old.get(item.id) ?? set(make(item), { "data-id": item.id }));
  for (const child of old.values()) if (!wanted.includes(child)) child.remove();
  wanted.forEach((child, i) => {
    if (parent.children[i] !== child) parent.insertBefore(child, parent.children[i] ?? null);
    update(child, items[i]);
  });
}

// Laying out and painting take most of a move's time, so what is unchanged is left alone.
export function fill(parent, children) {
  const nodes = children.map((child) => (typeof child === "string" ? new Text(child) : child));
  const old = [...parent.childNodes];
  nodes.forEach((node, i) => {
    if (!old[i]) parent.append(node);
    else if (!old[i].isEqualNode(node)) old[i].replaceWith(node);
  });
  for (const node of old.slice(nodes.length)) node.remove();
}

export const rem = () => parseFloat(getComputedStyle(document.documentElement).fontSize);
