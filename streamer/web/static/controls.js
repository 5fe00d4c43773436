// What an operator can do to the open series: judge an incident, exclude a time, or delete it.

import { get, send } from "./client.js";
import { byId, element, fill } from "./dom.js";
import { epochSeconds, sentence } from "./format.js";

/** The glob that matches this name and no other. */
const literally = (name) => name.replace(/[*?[]/g, "[$&]");
const asWritten = (stamp) => stamp.replace("T", " ").replace("Z", " UTC");

export class Controls {
  #series = null;
  #clock = null;
  #form = byId("exclude").elements;

  /** `onChange()` follows each change that the daemon has taken, and `onDelete()` a deletion. */
  constructor({ onChange, onDelete }) {
    this.onChange = onChange;
    byId("controls").hidden = false;
    byId("exclude").addEventListener("submit", (event) => {
      event.preventDefault();
      const fields = Object.fromEntries(new FormData(event.target));
      this.#command("POST", "exclusions", {}, fields, `Excluded for series that match ${fields.match}.`);
    });
    byId("everywhere").addEventListener("change", () => this.#listExclusions());
    byId("delete").addEventListener("click", () => this.#askFirst(true));
    byId("keep").addEventListener("click", () => this.#askFirst(false));
    byId("really-delete").addEventListener("click", async () => {
      if (await this.#command("DELETE", "series/-", { name: this.#series.series })) onDelete();
      this.#askFirst(false);
    });
  }

  show(series, clock) {
    const isAnother = series.series !== this.#series?.series;
    [this.#series, this.#clock] = [series, clock];
    if (isAnother) {
      byId("exclude").reset();
      this.#form.match.value = literally(series.series);
      byId("outcome").textContent = "";
      this.#askFirst(false);
    }
    byId("own-clock").textContent = `${clock.timeZone} time`;
    byId("maintenance").hidden = !series.maintenance.length;
    byId("maintenance").textContent = `Maintenance each week: ${series.maintenance.join("; ")}`;
    if (isAnother || !byId("everywhere").checked) this.#listExclusions();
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
      { "data-incident": alert.id },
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

  async #listExclusions() {
    let { exclusions } = this.#series;
    if (byId("everywhere").checked) {
      const all = await get("exclusions").catch((error) => ({ exclusions, warnings: [error.message] }));
      exclusions = all.exclusions;
      if (all.warnings.length) this.#say("alarm", all.warnings.map(sentence).join(" "));
    }
    const rows = exclusions.map((exclusion) => this.#row(exclusion));
    fill(byId("exclusions"), rows.length ? rows : element("li.quiet", null, "None."));
  }

  #row({ id, match, start, end, reason }) {
    const onclick = () => this.#command("DELETE", `exclusions/${id}`);
    return element(
      "li",
      { "data-exclusion": id },
      element("b", null, `${asWritten(start)} – ${asWritten(end)}`),
      element("span.label", null, match),
      element("span.quiet", null, reason),
      element("button", { type: "button", onclick }, "Remove"),
    );
  }

  #askFirst(asking) {
    byId("delete").hidden = asking;
    byId("sure").hidden = !asking;
  }

  /** Says whether the daemon took it. */
  async #command(method, path, parameters, body, success = "") {
    try {
      await send(method, path, parameters, body);
    } catch (error) {
      this.#say("alarm", sentence(error.message));
      byId("outcome").scrollIntoView({ block: "nearest" });
      return false;
    }
    this.#say("quiet", success);
    if (byId("everywhere").checked) this.#listExclusions();
    this.onChange();
    return true;
  }

  #say(className, textContent) {
    Object.assign(byId("outcome"), { className, textContent });
  }
}
