// The list of series, with its search box and filters.

import { byId, element, fill, focusOn } from "./dom.js";
import { compact, whole } from "./format.js";
import { linkTo } from "./frame.js";
import { badge } from "./panels.js";

const PAGE = 50;
const MOST = 1000;
const TYPING_PAUSE_MS = 150;

export class SeriesList {
  /** What the user asks to see, named as the API's parameters are. */
  query = { search: "", status: "all", limit: PAGE };
  #entries = [];
  #drawnFor = null;
  #open = null;

  /** `figures(entry)` gives the two lines at the right of a row, and `column` their heading. */
  constructor({ column, figures, onQuery }) {
    this.figures = figures;
    this.ask = (change) => {
      this.query = { ...this.query, limit: PAGE, ...change };
      onQuery();
    };
    byId("column").textContent = column;
    let typing;
    byId("search").addEventListener("input", ({ target }) => {
      clearTimeout(typing);
      typing = setTimeout(() => this.ask({ search: target.value }), TYPING_PAUSE_MS);
    });
    byId("more").addEventListener("click", () => {
      // The button may go, and the new rows follow this one.
      focusOn(byId("list").lastChild.firstChild);
      this.ask({ limit: Math.min(2 * this.query.limit, MOST) });
    });
  }

  /** `statuses` is `[status, label, count]` for each filter. */
  show(entries, more, statuses) {
    // Rows hold their places while the user is among them, so that none moves from under a click.
    const pointing = matchMedia("(hover: hover)").matches && byId("list").matches(":hover");
    const busy = pointing || byId("list").querySelector(":focus-visible");
    this.#entries = busy && this.#drawnFor === this.query ? inPlace(entries, this.#entries) : entries;
    this.#drawnFor = this.query;
    this.#drawRows();
    fill(byId("statuses"), statuses.map((status) => this.#filter(status)));
    byId("more").hidden = !more || this.query.limit >= MOST;
    byId("list-note").textContent = this.#note(more);
  }

  markOpen(name) {
    this.#open = name;
    this.#drawRows();
  }

  #drawRows() {
    fill(byId("list"), this.#entries.map((entry) => this.#row(entry)));
  }

  #row(entry) {
    const [figure, note] = this.figures(entry);
    const current = entry.series === this.#open ? "page" : null;
    const link = element(
      "a.row",
      { href: linkTo(entry.series), title: entry.series, "aria-current": current },
      element("span.name", null, breakable(entry.series)),
      element("b", null, figure),
      badge(entry) ?? element("span.quiet", null, standing(entry)),
      element("span.quiet", null, note),
    );
    return element("li", null, link);
  }

  #filter([status, label, count]) {
    const pressed = status === this.query.status;
    return element(
      `button.${count ? status : "none"}`,
      { type: "button", "aria-pressed": pressed, onclick: () => this.ask({ status }) },
      `${label} `,
      element("b", null, count < 10000 ? whole(count) : compact(count)),
    );
  }

  #note(more) {
    if (!this.#entries.length) return this.query.search ? "No series matches." : "None.";
    return more && this.query.limit >= MOST ? "Search to find the others." : "";
  }
}

/** A long name wraps between its labels. */
const breakable = (name) => name.split(/(?<=,)/).flatMap((part, place) => [place > 0 && element("wbr"), part]);

function standing({ previous }) {
  if (!previous) return "No forecast yet";
  if (previous.p_value >= 0.02) return "As expected";
  return previous.count > previous.mean ? "Unusually high" : "Unusually low";
}

function inPlace(entries, before) {
  const places = new Map(before.map((entry, place) => [entry.series, place]));
  const placeOf = (entry) => places.get(entry.series) ?? places.size;
  return [...entries].sort((a, b) => placeOf(a) - placeOf(b));
}
