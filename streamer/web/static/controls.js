// What can be done to the open series: judge an incident, exclude or adjust a time, or delete it.

import { send } from "./client.js";
import { byId, element } from "./dom.js";
import { epochSeconds } from "./format.js";
import { ADJUSTMENTS, EXCLUSIONS, SLIP_MS, Spans } from "./spans.js";

export class Controls {
  #series = null;
  #clock = null;
  #form = byId("exclude").elements;
  #arming = null;
  #exclusions;
  #adjustments;

  /** `onChange()` follows each change that the daemon has taken, and `onDelete()` a deletion. */
  constructor({ onChange, onDelete }) {
    const tell = (...request) => send(...request).then(onChange);
    this.#exclusions = new Spans(EXCLUSIONS, tell);
    this.#adjustments = new Spans(ADJUSTMENTS, tell);
    addEventListener("keydown", ({ key }) => key === "Escape" && this.#askFirst(false));
    byId("delete").addEventListener("click", () => this.#askFirst(true));
    const isArmed = ({ target, detail }) => target.ariaDisabled !== "true" && detail < 2;
    byId("keep").addEventListener("click", (event) => isArmed(event) && this.#askFirst(false));
    byId("really-delete").addEventListener("click", async (event) => {
      if (!isArmed(event)) return;
      event.target.ariaDisabled = true;
      const deleted = await this.#exclusions.command("DELETE", "series/-", { name: this.#series.series });
      this.#askFirst(false);
      if (deleted) onDelete();
    });
  }

  reconnected() {
    this.#exclusions.reconnected();
    this.#adjustments.reconnected();
  }

  show(series, clock) {
    if (series.series !== this.#series?.series) this.#askFirst(false);
    [this.#series, this.#clock] = [series, clock];
    byId("maintenance").hidden = !series.maintenance.length;
    byId("maintenance").textContent = `Maintenance each week: ${series.maintenance.join("; ")}`;
    this.#exclusions.show(series, clock);
    this.#adjustments.show(series, clock);
  }

  /** The buttons under one incident. */
  actions({ alert, from, to }) {
    const button = (text, onclick, pressed) =>
      element("button", { type: "button", onclick, "aria-pressed": pressed }, text);
    const verdict = (text, real) => {
      const [query, body] = [{ name: alert.series }, { id: alert.id, real }];
      const onclick = () => this.#exclusions.command("POST", "series/-/verdict", query, body);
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

  #propose(from, to) {
    // The fields hold whole minutes, and the span must not shrink to fit them.
    this.#form.start.value = this.#clock.wall(from);
    this.#form.end.value = this.#clock.wall(Math.max(Math.ceil(to / 60) * 60, from + 60));
    this.#form.reason.focus();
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
}
