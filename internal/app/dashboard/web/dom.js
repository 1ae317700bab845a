// Elements are built from nodes and never from markup, so a name stays text.

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const set = (element, attributes) => fill(element, attributes, []);

// show hides an element that has no content. It keeps content that has not
// changed, and with it the reader's focus and selection.
export function show(element, content) {
  element.hidden = content.length === 0;
  const old = [...element.childNodes];
  if (old.length !== content.length) return element.replaceChildren(...content);
  old.forEach((node, i) => node.isEqualNode(content[i]) || node.replaceWith(content[i]));
}

export const heading = (title, ...more) => html("div", { class: "bar" }, html("h2", {}, title), ...more);

export const muted = (text) => html("p", { class: "muted" }, text);

export function table(titles, rows) {
  const row = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, ...[cell].flat())));
  return html("table", {}, html("thead", {}, row("th", titles)), html("tbody", {}, ...rows.map((cells) => row("td", cells))));
}
