// A card that lists, adds and removes stretches of time: a series' exclusions, or its adjustments.

import { get } from "./client.js";
import { byId, element, fill, focusOn } from "./dom.js";
import { DAY_S, epochSeconds, sentence, whole } from "./format.js";

/** What appears under a finger takes no tap for this long, so that a double tap is one. */
export const SLIP_MS = 600;

/** The glob that matches this name and no other. */
const literally = (name) => name.replace(/[*?[]/g, "[$&]");
const asWritten = (stamp) => stamp.replace("T", " ").replace("Z", " UTC");

export const EXCLUSIONS = {
  path: "exclusions",
  done: "Excluded",
  body: (fields) => fields,
  when: ({ start, end }) => `${asWritten(start)} – ${asWritten(end)}`,
  about: ({ reason }) => [element("span.quiet", null, reason)],
};

export const ADJUSTMENTS = {
  path: "adjustments",
  done: "Adjusted",
  body({ first, last, from, until, ...rest }) {
    const at = (date, time) => (time ? `${date}T${time}` : date);
    return { ...rest, start: at(first, from), end: at(last || first, until) };
  },
  /** Whole days are given by their first and last, as they were entered. */
  when({ start, end }) {
    if (![start, end].every((stamp) => stamp.endsWith("T00:00:00"))) return EXCLUSIONS.when({ start, end });
    const last = new Date(1000 * (epochSeconds(`${end}Z`) - DAY_S)).toISOString();
    return [...new Set([start.slice(0, 10), last.slice(0, 10)])].join(" – ");
  },
  about: ({ name, effect }) => [element("span.badge.warming", null, effect || "learned"), element("span", null, name)],
};

export class Spans {
  #series = null;
  #removing = false;
  /** Whether the outcome that is shown is that the daemon did not answer. */
  #unanswered = false;

  /** `tell(method, path, parameters, body)` sends a change to the daemon, and throws its refusal. */
  constructor(kind, tell) {
    Object.assign(this, { kind, tell, list: byId(kind.path) });
    const card = this.list.closest("section");
    for (const part of ["everywhere", "unheard", "outcome", "own-clock"]) this[part] = card.querySelector(`.${part}`);
    this.form = card.querySelector("form");
    card.hidden = false;
    this.form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#add(kind.body(Object.fromEntries(new FormData(this.form))));
    });
    this.form.addEventListener("keydown", ({ key }) => key === "Escape" && this.#clearForm());
    this.everywhere.addEventListener("change", () => this.#fillList());
  }

  show(series, clock) {
    const isAnother = series.series !== this.#series?.series;
    this.#series = series;
    if (isAnother) {
      this.#clearForm();
      this.#say("", "");
    }
    this["own-clock"].textContent = `${clock.timeZone} time`;
    this.#fillList();
  }

  reconnected() {
    if (this.#unanswered) this.#say("", "");
  }

  /** Says whether the daemon took it. A refusal is shown in this card. */
  async command(...request) {
    try {
      await this.tell(...request);
    } catch (error) {
      this.#say("alarm", sentence(error.message));
      this.#unanswered = error.status === 0;
      this.outcome.scrollIntoView({ block: "nearest" });
      return false;
    }
    this.#say("", "");
    if (this.everywhere.checked) this.#fillList();
    return true;
  }

  #clearForm() {
    this.form.reset();
    this.form.elements.match.value = literally(this.#series.series);
  }

  async #add(body) {
    const { match } = body;
    if (!(await this.command("POST", this.kind.path, {}, body))) return;
    const found = await get("series", { match, limit: 1 }).catch(() => null);
    if (found?.total) this.#say("quiet", `${this.kind.done} for ${whole(found.total)} series, by ${match}.`);
    else if (found && !found.warnings.length) {
      this.#say("notice", `No series matches ${match}. It is kept for any that appear later; remove it if that is a slip.`);
      this.everywhere.checked = true;
      this.#fillList();
    } else this.#say("notice", `It is added, but which series match ${match} could not be checked.`);
  }

  async #fillList() {
    const { path } = this.kind;
    let [held, warnings] = [this.#series[path] ?? [], []];
    if (this.everywhere.checked) {
      const all = await get(path).catch((error) => ({ [path]: held, warnings: [error.message] }));
      if (!this.everywhere.checked) return;
      [held, warnings] = [all[path], all.warnings];
    }
    this.unheard.hidden = !warnings.length;
    this.unheard.textContent = warnings.map(sentence).join(" ");
    fill(this.list, held.length ? held.map((one) => this.#row(one)) : element("li.quiet", null, "None."));
  }

  #row(one) {
    const onclick = ({ detail }) => detail < 2 && this.#remove(one.id);
    return element(
      "li",
      { "data-id": one.id },
      element("b", null, this.kind.when(one)),
      element("span.label", null, one.match),
      this.kind.about(one),
      element("button", { type: "button", onclick }, "Remove"),
    );
  }

  /** The next row moves up under the pointer, and must not get the focus of a key held down. */
  async #remove(id) {
    if (this.#removing) return;
    this.list.ariaDisabled = this.#removing = true;
    focusOn(this.list);
    await this.command("DELETE", `${this.kind.path}/${id}`);
    setTimeout(() => (this.list.ariaDisabled = this.#removing = false), SLIP_MS);
  }

  #say(tone, text) {
    this.#unanswered = false;
    Object.assign(this.outcome, { className: `outcome ${tone}`, textContent: text });
  }
}
