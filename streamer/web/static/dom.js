// Building the page. Strings become text nodes and never markup, so users' text stays text.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat().filter((child) => child || child === 0);

/** `element("a.row", {href}, "text", child)`. Children that are null or false are left out. */
export function element(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  if (classes.length) node.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name === "style") Object.assign(node.style, value);
    else if (name === "onclick") node.addEventListener("click", value);
    else if (value != null) node.setAttribute(name, value);
  }
  node.append(...present(children));
  return node;
}

/**
 * Replace only the children that differ, so that a refresh keeps the focus and selected text.
 * A child that stays keeps its listeners, so what they act on must show in its attributes.
 */
export function fill(parent, ...children) {
  const wanted = present(children);
  const place = controlsOf(parent).indexOf(document.activeElement);
  wanted.forEach((child, i) => {
    const current = parent.childNodes[i];
    if (!current) parent.append(child);
    else if (!current.isEqualNode(child)) current.replaceWith(child);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  if (place < 0 || parent.contains(document.activeElement)) return;
  const controls = controlsOf(parent);
  focusOn(controls[place] ?? controls.at(-1) ?? parent);
}

const controlsOf = (parent) => [...parent.querySelectorAll("a[href], button:enabled")];

/** Any element can take the focus from one that goes, so that the keyboard keeps its place. */
export function focusOn(node) {
  if (node.tabIndex < 0) node.tabIndex = -1;
  node.focus({ preventScroll: true });
}

/** Storage throws where the browser forbids it; the page then forgets at each load. */
export function remembered(storage, key) {
  let held = null;
  return {
    get() {
      try {
        return window[storage].getItem(key) ?? held;
      } catch {
        return held;
      }
    },
    set(value) {
      try {
        window[storage].setItem(key, value);
      } catch {
        held = value;
      }
    },
  };
}
