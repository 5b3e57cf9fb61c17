// Building the page. Strings only ever become text nodes, so users' text is never read as markup.

export const byId = (id) => document.getElementById(id);

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat().filter(Boolean));
  return element;
}

export const html = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Replace an element's content, unless it is the same: that would clear a selection and wake a screen reader. */
export function fill(element, ...children) {
  const fresh = build(element.cloneNode(false), {}, children);
  if (!fresh.isEqualNode(element)) element.replaceChildren(...fresh.childNodes);
}

export const show = (element, visible) => element.toggleAttribute("hidden", !visible);

export const tableRow = (head, ...cells) =>
  html("tr", {}, html("th", { scope: "row" }, head), cells.map((cell) => html("td", {}, cell)));

/** A bar filled to `share`, with an optional mark. */
export function bar(share, mark) {
  const [filled, line] = [html("span"), html("i")];
  filled.style.width = `${100 * Math.min(share, 1)}%`;
  line.style.left = `${100 * mark}%`;
  return html("div", { class: "bar", "aria-hidden": true }, filled, mark !== undefined && line);
}
