// What an operator can do to the open series: judge an incident, exclude a time, or delete it.

import { get, send } from "./client.js";
import { byId, element, fill, focusOn } from "./dom.js";
import { epochSeconds, sentence, whole } from "./format.js";

/** What appears under a finger takes no tap for this long, so that a double tap is one. */
const SLIP_MS = 600;

/** The glob that matches this name and no other. */
const literally = (name) => name.replace(/[*?[]/g, "[$&]");
const asWritten = (stamp) => stamp.replace("T", " ").replace("Z", " UTC");

export class Controls {
  #series = null;
  #clock = null;
  #form = byId("exclude").elements;
  #removing = false;
  #arming = null;
  /** Whether the outcome that is shown is that the daemon did not answer. */
  #unanswered = false;

  /** `onChange()` follows each change that the daemon has taken, and `onDelete()` a deletion. */
  constructor({ onChange, onDelete }) {
    this.onChange = onChange;
    byId("controls").hidden = false;
    byId("exclude").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#exclude(Object.fromEntries(new FormData(event.target)));
    });
    byId("exclude").addEventListener("keydown", ({ key }) => key === "Escape" && this.#clearForm());
    addEventListener("keydown", ({ key }) => key === "Escape" && this.#askFirst(false));
    byId("everywhere").addEventListener("change", () => this.#listExclusions());
    byId("delete").addEventListener("click", () => this.#askFirst(true));
    const isArmed = ({ target, detail }) => target.ariaDisabled !== "true" && detail < 2;
    byId("keep").addEventListener("click", (event) => isArmed(event) && this.#askFirst(false));
    byId("really-delete").addEventListener("click", async (event) => {
      if (!isArmed(event)) return;
      event.target.ariaDisabled = true;
      const deleted = await this.#command("DELETE", "series/-", { name: this.#series.series });
      this.#askFirst(false);
      if (deleted) onDelete();
    });
  }

  reconnected() {
    if (this.#unanswered) this.#say("", "");
  }

  show(series, clock) {
    const isAnother = series.series !== this.#series?.series;
    [this.#series, this.#clock] = [series, clock];
    if (isAnother) {
      this.#clearForm();
      this.#say("", "");
      this.#askFirst(false);
    }
    byId("own-clock").textContent = `${clock.timeZone} time`;
    byId("maintenance").hidden = !series.maintenance.length;
    byId("maintenance").textContent = `Maintenance each week: ${series.maintenance.join("; ")}`;
    this.#listExclusions();
  }

  /** The buttons under one incident. */
  actions({ alert, from, to }) {
    const button = (text, onclick, pressed) =>
      element("button", { type: "button", onclick, "aria-pressed": pressed }, text);
    const verdict = (text, real) => {
      const [query, body] = [{ name: alert.series }, { id: alert.id, real }];
      const onclick = () => this.#command("POST", "series/-/verdict", query, body);
      return button(text, onclick, alert.verdict?.real === real);
    };
    return element(
      "div.segments",
      { "data-incident": alert.id, "data-until": to },
      verdict("Real", true),
      verdict("Not worth a page", false),
      button("Exclude…", () => this.#propose(from, to ?? epochSeconds(this.#series.end))),
    );
  }

  #clearForm() {
    byId("exclude").reset();
    this.#form.match.value = literally(this.#series.series);
  }

  async #exclude(fields) {
    const { match } = fields;
    if (!(await this.#command("POST", "exclusions", {}, fields))) return;
    const found = await get("series", { match, limit: 1 }).catch(() => null);
    if (found?.total) this.#say("quiet", `Excluded for ${whole(found.total)} series, by ${match}.`);
    else if (found && !found.warnings.length) {
      this.#say("notice", `No series matches ${match}. It is kept for any that appear later; remove it if that is a slip.`);
      byId("everywhere").checked = true;
      this.#listExclusions();
    } else this.#say("notice", `It is added, but which series match ${match} could not be checked.`);
  }

  #propose(from, to) {
    // The fields hold whole minutes, and the span must not shrink to fit them.
    this.#form.start.value = this.#clock.wall(from);
    this.#form.end.value = this.#clock.wall(Math.max(Math.ceil(to / 60) * 60, from + 60));
    this.#form.reason.focus();
  }

  async #listExclusions() {
    let [{ exclusions }, warnings] = [this.#series, []];
    if (byId("everywhere").checked) {
      const all = await get("exclusions").catch((error) => ({ exclusions, warnings: [error.message] }));
      if (!byId("everywhere").checked) return;
      ({ exclusions, warnings } = all);
    }
    byId("unheard").hidden = !warnings.length;
    byId("unheard").textContent = warnings.map(sentence).join(" ");
    const rows = exclusions.map((exclusion) => this.#row(exclusion));
    fill(byId("exclusions"), rows.length ? rows : element("li.quiet", null, "None."));
  }

  #row({ id, match, start, end, reason }) {
    const onclick = ({ detail }) => detail < 2 && this.#remove(id);
    return element(
      "li",
      { "data-exclusion": id },
      element("b", null, `${asWritten(start)} – ${asWritten(end)}`),
      element("span.label", null, match),
      element("span.quiet", null, reason),
      element("button", { type: "button", onclick }, "Remove"),
    );
  }

  /** The next row moves up under the pointer, and must not get the focus of a key held down. */
  async #remove(id) {
    if (this.#removing) return;
    byId("exclusions").ariaDisabled = this.#removing = true;
    focusOn(byId("exclusions"));
    await this.#command("DELETE", `exclusions/${id}`);
    setTimeout(() => (byId("exclusions").ariaDisabled = this.#removing = false), SLIP_MS);
  }

  #askFirst(asking) {
    const hadFocus = byId("sure").contains(document.activeElement);
    byId("sure").hidden = !asking;
    if (!asking) return hadFocus && byId("delete").focus();
    byId("question").textContent = `Delete ${this.#series.series}? All that it has learned is lost for good.`;
    const disable = (is) => ["keep", "really-delete"].forEach((id) => (byId(id).ariaDisabled = is));
    disable(true);
    clearTimeout(this.#arming);
    this.#arming = setTimeout(() => disable(false), SLIP_MS);
    byId("keep").focus();
  }

  /** Says whether the daemon took it. */
  async #command(method, path, parameters, body) {
    try {
      await send(method, path, parameters, body);
    } catch (error) {
      this.#say("alarm", sentence(error.message));
      this.#unanswered = error.status === 0;
      byId("outcome").scrollIntoView({ block: "nearest" });
      return false;
    }
    this.#say("", "");
    if (byId("everywhere").checked) this.#listExclusions();
    this.onChange();
    return true;
  }

  #say(className, textContent) {
    this.#unanswered = false;
    Object.assign(byId("outcome"), { className, textContent });
  }
}
