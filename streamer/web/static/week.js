// The coming week as a total for each day, and its download.

import { get, getCsv } from "./client.js";
import { byId, element, fill } from "./dom.js";
import { DAY_S, epochSeconds, exactSpan, expectation, revisionOf, sentence, whole } from "./format.js";

// A week of shorter buckets is too much work for the daemon to do unasked.
const SHORTEST_INTERVAL_S = 60;
const REFRESH_MS = 60000;

/** Buckets that do not add up to days are shown as they are. */
function weekQuestion({ series: name, interval_s }) {
  if (interval_s > DAY_S) return { name, horizon: 12 };
  return { name, horizon: "7d", ...(DAY_S % interval_s === 0 && { every: "1d" }) };
}

export class Week {
  #series = null;
  #version = null;
  #loading = null;
  #downloading = false;

  constructor() {
    byId("download").addEventListener("click", () => this.#download());
  }

  /** It loads by itself, so that the rest of the page never waits for it. */
  async show(series) {
    const { series: name, interval, interval_s, stale, warming_up } = series;
    const minute = Math.floor(Date.now() / REFRESH_MS);
    const version = JSON.stringify([revisionOf(series), minute, stale, warming_up]);
    // A share's counts ahead would only be as good as a guess at its exposure.
    byId("week").hidden = !series.previous || series.share || interval_s < SHORTEST_INTERVAL_S;
    if (byId("week").hidden || version === this.#version) return;
    // While history pours in, each round would otherwise add a request to those under way.
    if (this.#loading === name && this.#series.series === name) return;
    if (name !== this.#series?.series || interval !== this.#series.interval) prepareWeek(series);
    [this.#series, this.#version, this.#loading] = [series, version, name];
    try {
      const { forecasts, notes } = await get("series/-/forecast", weekQuestion(series));
      if (version !== this.#version) return;
      fill(byId("week-rows"), weekTable(series, forecasts));
      showWeekNotes(forecasts.length ? notes : ["it is closed for the whole of the time ahead", ...notes]);
    } catch (error) {
      if (version !== this.#version) return;
      this.#version = null;
      showWeekNotes([`the forecast could not be loaded: ${error.message}`]);
    } finally {
      if (this.#loading === name) this.#loading = null;
    }
  }

  /** The next `show` loads it again, and so clears any error. */
  outdate() {
    this.#version = null;
  }

  /** Fetched rather than linked, since a link cannot carry the token. */
  async #download() {
    const { name, horizon } = weekQuestion(this.#series);
    const every = byId("week-every").value;
    if (this.#downloading) return;
    // Not `disabled`, which would drop the focus.
    byId("download").ariaDisabled = this.#downloading = true;
    try {
      const csv = await getCsv("series/-/forecast", { name, horizon, every });
      // The table follows, in case something that the page cannot see has changed the forecast.
      this.outdate();
      this.show(this.#series);
      // The byte order mark has Excel read the names as UTF-8.
      const href = URL.createObjectURL(new Blob(["\ufeff", csv], { type: "text/csv" }));
      const stem = name.replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, "").slice(0, 60);
      element("a", { href, download: `forecast-${stem || "series"}.csv` }).click();
      setTimeout(() => URL.revokeObjectURL(href), REFRESH_MS);
    } catch (error) {
      showWeekNotes([`the download failed: ${error.message}`]);
    } finally {
      byId("download").ariaDisabled = this.#downloading = false;
    }
  }
}

function prepareWeek({ interval, interval_s }) {
  byId("week-title").textContent = interval_s > DAY_S ? "The coming buckets" : "The coming week";
  const longer = Object.entries({ "1h": 3600, "1d": DAY_S }).filter(
    ([, length]) => length > interval_s && length % interval_s === 0,
  );
  const option = ([value, length]) => element("option", { value }, exactSpan(length));
  byId("week-every").replaceChildren(...[[interval, interval_s], ...longer].map(option));
  fill(byId("week-rows"));
  showWeekNotes([]);
}

function showWeekNotes(notes) {
  fill(byId("week-notes"), notes.map((note) => element("p", null, sentence(note))));
}

/** A row's start on the series' own clock, which its timestamp is written in. */
function weekRowName(timestamp, interval_s) {
  const [date, time] = [timestamp.slice(0, 10), timestamp.slice(11, 16)];
  const parts = interval_s > DAY_S ? { year: "numeric" } : { weekday: "short" };
  const options = { timeZone: "UTC", day: "numeric", month: "short", ...parts };
  const day = new Intl.DateTimeFormat("en-GB", options).format(1000 * epochSeconds(date));
  return time === "00:00" ? day : `${day}, from ${time}`;
}

/** Its adjustment or holiday. */
function weekRowNote(mean, { note, baseline = mean }) {
  const without = expectation(baseline) === expectation(mean) ? "" : ` (${expectation(baseline)} without)`;
  return note && element("span.quiet", null, note, without);
}

function weekTable({ staffing, interval_s }, forecasts) {
  const most = Math.max(1, ...forecasts.map(({ quantiles, mean }) => Math.max(quantiles["0.95"], mean)));
  const share = (count) => `${(100 * count) / most}%`;
  const people = [staffing && ["Peak agents", "agents"], staffing?.shrinkage && ["Scheduled", "scheduled"]];
  const staffed = people.filter(Boolean);
  const row = ({ timestamp, mean, quantiles: { 0.05: low, 0.95: high }, ...rest }) =>
    element(
      "tr",
      null,
      element("th", { scope: "row" }, weekRowName(timestamp, interval_s), weekRowNote(mean, rest)),
      element("td", null, element("b", null, expectation(mean))),
      element("td", null, `${whole(low)} to ${whole(high)}`),
      staffed.map(([, field]) => element("td", null, whole(rest[field] ?? 0))),
      element(
        "td.spread",
        { "aria-hidden": "true" },
        element(
          "div",
          null,
          element("i", { style: { left: share(low), width: share(high - low) } }),
          element("b", { style: { left: share(mean) } }),
        ),
      ),
    );
  const titles = ["", "Expected", "90% range", ...staffed.map(([title]) => title)];
  const heads = titles.map((title) => element("th", { scope: "col" }, title));
  return [element("thead", null, element("tr", null, heads)), element("tbody", null, forecasts.map(row))];
}
