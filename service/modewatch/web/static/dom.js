// Building and updating elements. Strings become text nodes, so a station's name is never markup.

export const byId = (id) => document.getElementById(id);

export const html = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** How much larger than on a desk everything is drawn, as on a wall display. */
export const magnification = () => parseFloat(getComputedStyle(document.documentElement).fontSize) / 13;

/** An SVG picture that fills a box, measured in a desk's pixels. */
export function picture(box, label, draw) {
  const size = { width: box.clientWidth, height: box.clientHeight };
  const [width, height] = [size.width / magnification(), size.height / magnification()];
  const frame = { ...size, viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label };
  fill(box, svg("svg", frame, draw(width, height)));
}

export const empty = (text) => html("p", { class: "empty" }, text);

export function table(header, rows) {
  const head = html("tr", {}, header.map((text) => html("th", {}, text)));
  return html("table", {}, html("thead", {}, head), html("tbody", {}, rows));
}

export const cells = (...contents) => contents.map((content) => html("td", {}, content));

/** Changes only what differs, so that focus, scrolling and a half-made click outlive an update. */
export function fill(parent, ...children) {
  const wanted = nodes(children);
  wanted.forEach((node, index) => {
    const present = parent.childNodes[index];
    if (!present) parent.append(node);
    else if (present.nodeName !== node.nodeName || keyOf(present) !== keyOf(node)) present.replaceWith(node);
    else if (!present.isEqualNode(node)) update(present, node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

/** An element with a key is never turned into another's, or a click could act on the wrong incident. */
const keyOf = (node) => node.dataset?.key;

function update(present, wanted) {
  if (present instanceof Text) {
    present.data = wanted.data;
    return;
  }
  for (const name of present.getAttributeNames()) if (!wanted.hasAttribute(name)) present.removeAttribute(name);
  for (const { name, value } of wanted.attributes) present.setAttribute(name, value);
  fill(present, [...wanted.childNodes]);
}

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) if (value != null) element.setAttribute(name, value);
  element.append(...nodes(children));
  return element;
}

function nodes(children) {
  return children
    .flat(Infinity)
    .filter(Boolean)
    .map((child) => (child instanceof Node ? child : new Text(child)));
}
