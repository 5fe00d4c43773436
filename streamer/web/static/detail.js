// One series' page. The dashboard and the replay report both draw it.

import { AgentsChart, SeasonChart } from "./charts.js";
import { byId, element, fill, focusOn } from "./dom.js";
import { exactSpan, seriesClock } from "./format.js";
import { calibrationPanel, headingPanel, incidentsOf, incidentsPanel } from "./panels.js";
import { refitPanel, tilesPanel, troublePanel, weightsPanel } from "./panels.js";
import { Timeline } from "./timeline.js";
import { TodayChart } from "./today.js";

export class Detail {
  #shown = null;
  #name = null;
  #clock = null;
  #charts = {};

  /** A report has no `controls`, since it has no daemon to tell. */
  constructor(controls = null) {
    this.controls = controls;
    byId("unzoom").addEventListener("click", () => {
      focusOn(byId("timeline"));
      this.#charts.timeline.zoomTo(null);
    });
  }

  /** The arguments are the API's three answers about a series. */
  show(series, history, forecasts) {
    byId("placeholder").hidden = true;
    byId("detail").hidden = false;
    if (series.series !== this.#name) byId("main").scrollTop = 0;
    this.#name = series.series;
    this.#prepare(series);
    const clock = this.#clock;
    const incidents = incidentsOf(series);
    fill(byId("heading"), headingPanel(series, clock));
    fill(byId("trouble"), troublePanel(series, clock));
    fill(byId("tiles"), tilesPanel(series, clock));
    const zoom = (one) => this.#zoomer(one, history);
    const actions = (one) => this.controls?.actions(one);
    fill(byId("incidents"), incidentsPanel(incidents, clock, zoom, actions));
    this.controls?.show(series, clock);
    fill(byId("calibration"), calibrationPanel(series));
    fill(byId("weights"), weightsPanel(series));
    fill(byId("refit"), refitPanel(series));
    this.#charts.timeline.update(history, forecasts, incidents, series);
    this.#charts.today.update(history.today);
    this.#charts.season.update(history.season, series);
    this.#charts.agents?.update(forecasts);
  }

  showMessage(title, ...explanation) {
    if (byId("detail").contains(document.activeElement)) focusOn(byId("main"));
    byId("detail").hidden = true;
    byId("placeholder").hidden = false;
    fill(byId("placeholder"), element("h1", null, title), explanation);
  }

  leave() {
    if (byId("detail").contains(document.activeElement)) focusOn(byId("main"));
    byId("detail").hidden = byId("placeholder").hidden = true;
    if (this.#name !== null) byId("main").scrollTop = 0;
    this.#name = null;
  }

  repaint() {
    for (const chart of Object.values(this.#charts)) chart.plot.redraw(false);
  }

  #prepare({ series, interval_s, timezone, staffing }) {
    const identity = JSON.stringify([series, interval_s, timezone, staffing]);
    if (identity === this.#shown) return;
    this.#shown = identity;
    for (const chart of Object.values(this.#charts)) chart.plot.destroy();
    byId("staffing").hidden = !staffing;
    byId("detail").classList.toggle("staffed", Boolean(staffing));
    byId("target").textContent = staffing ? `At ${exactSpan(staffing.handling_time)} a call` : "";
    this.#clock = seriesClock({ timezone, interval_s });
    this.#charts = {
      timeline: new Timeline(interval_s, this.#clock),
      today: new TodayChart(interval_s, this.#clock),
      season: new SeasonChart(interval_s),
      ...(staffing && { agents: new AgentsChart(interval_s, this.#clock) }),
    };
  }

  #zoomer({ from, to }, history) {
    if (!(history.start_s[0] <= (to ?? Infinity))) return null;
    return () => {
      const { timeline } = this.#charts;
      const end = to ?? timeline.plot.data[0].at(-1);
      const margin = Math.max(end - from, 24 * timeline.interval_s);
      timeline.zoomTo([from - 2 * margin, to === null ? end : end + margin]);
      byId("timeline").scrollIntoView({ block: "nearest", behavior: "smooth" });
    };
  }
}
