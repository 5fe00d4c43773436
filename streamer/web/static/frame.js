// What surrounds a series: the theme, the notices, and the address that says which is open.

import { byId, element, fill, focusOn, remembered } from "./dom.js";

const ADDRESS = "#series=";
export const phone = matchMedia("(max-width: 760px)");

export const linkTo = (name) => ADDRESS + encodeURIComponent(name);

export const linkToNow = (labels) => `#${new URLSearchParams([...new Set(labels)].map((label) => ["label", label]))}`;

/** The labels that narrow the incidents, such as "region=eu". */
export const labelsInAddress = () => new URLSearchParams(location.hash.slice(1)).getAll("label");

export function nameInAddress() {
  if (!location.hash.startsWith(ADDRESS)) return null;
  const escaped = location.hash.slice(ADDRESS.length);
  try {
    return decodeURIComponent(escaped);
  } catch {
    return escaped;
  }
}

/** A phone has room for the list or for one series, not both. */
export function showPane(name) {
  const hadFocus = document.activeElement;
  document.body.classList.toggle("reading", name !== null);
  if (hadFocus === document.body || hadFocus.getClientRects().length) return;
  focusOn(byId(name === null ? "list" : "main"));
}

/** The address holds the open series, so the link cannot use it. */
export function offerSkip() {
  byId("skip").addEventListener("click", (event) => {
    event.preventDefault();
    focusOn(byId("main"));
  });
}

export function showNotices(messages) {
  fill(byId("notices"), messages.map((message) => element("p.notice", null, message)));
}

/** Follows the system's theme until the user picks one. */
export function watchTheme(onChange) {
  const choice = remembered("localStorage", "countcast-theme");
  const system = matchMedia("(prefers-color-scheme: dark)");
  const root = document.documentElement;
  const apply = () => {
    root.dataset.theme = choice.get() ?? (system.matches ? "dark" : "light");
    onChange();
  };
  system.addEventListener("change", apply);
  byId("theme").addEventListener("click", () => {
    choice.set(root.dataset.theme === "dark" ? "light" : "dark");
    apply();
  });
  apply();
}
