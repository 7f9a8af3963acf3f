// Builds elements, and patches them into the page. No string is ever parsed as markup.

const svgTags = new Set(["svg", "rect", "polyline"]);

// Control and format characters, such as a right-to-left override, are spelled out.
export const visible = (text) =>
  String(text).replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);

const present = (value) => value !== false && value !== null && value !== undefined;
const nodes = (children) => children.flat(Infinity).filter(present).map((c) => (c instanceof Node ? c : new Text(visible(c))));

// h("a.tile.bad", {href}, ...children). The attributes may be left out.
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = svgTags.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  if (classes.length > 0) element.classList.add(...classes);
  if (children[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(children.shift())) {
      if (present(value)) element.setAttribute(name, value === true ? "" : visible(value));
    }
  }
  element.append(...nodes(children));
  return element;
}

const identity = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;

// patch gives parent these children. It keeps the elements that it can, so that
// focus, selected text and open details outlive each update.
export function patch(parent, ...children) {
  const wanted = nodes(children);
  const existing = Map.groupBy([...parent.childNodes], identity);
  const kept = wanted.map((node) => existing.get(identity(node))?.shift());
  for (const unused of [...existing.values()].flat()) unused.remove();
  let next = parent.firstChild;
  wanted.forEach((node, i) => {
    if (kept[i]) update(kept[i], node);
    if (kept[i] === next) next = next.nextSibling;
    else parent.insertBefore(kept[i] ?? node, next);
  });
}

function update(node, wanted) {
  if (node instanceof Text) {
    if (node.data !== wanted.data) node.data = wanted.data;
    return;
  }
  for (const name of new Set([...node.getAttributeNames(), ...wanted.getAttributeNames()])) {
    const value = wanted.getAttribute(name);
    if (name === "open" || value === node.getAttribute(name)) continue; // open is the reader's choice
    if (value === null) node.removeAttribute(name);
    else node.setAttribute(name, value);
  }
  patch(node, [...wanted.childNodes]);
}
