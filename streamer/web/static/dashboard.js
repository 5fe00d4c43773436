// The live dashboard: keeps the list current, and beside it the incidents or the open series.

import { NOT_ANSWERING, get, poll, token, watchDaemon } from "./client.js";
import { Controls } from "./controls.js";
import { Detail } from "./detail.js";
import { byId, element, fill } from "./dom.js";
import { DAY_S, exactSpan, figuresOf, plural, revisionOf, sentence } from "./format.js";
import { nameInAddress, offerSkip, showNotices, showPane, watchTheme } from "./frame.js";
import { SeriesList } from "./list.js";
import { Overview } from "./overview.js";
import { normalOf } from "./panels.js";
import { Week } from "./week.js";

const MOST_BUCKETS_AHEAD = 2016;
const REDRAW_MS = 15000;
const LATELY_RESOLVED = 5;

const controls = new Controls({
  onChange() {
    drawn.version = null;
    refreshList();
    refreshSeries();
  },
  onDelete() {
    location.replace(byId("back").hash || "#");
    refreshSeries();
  },
});
const detail = new Detail(controls);
const week = new Week();
const list = new SeriesList({
  column: "Last count",
  figures,
  onQuery: () => refreshList(),
});
/** How many series the daemon has. It looks at them all to rank them, so many are ranked seldom. */
let population = 0;
const refreshList = poll(() => get("series", list.query), showList, listFailed, () => population / 10);
const refreshSeries = poll(loadSeries, showSeries, seriesFailed);
const overview = new Overview({ onQuery: () => refreshNow() });
const refreshNow = poll(() => loadIncidents("firing"), showNow, nowFailed, () => population / 10);
// Each series keeps up to ten of these, so they take longer to go through.
const refreshLately = poll(
  () => loadIncidents("resolved", LATELY_RESOLVED),
  (resolved) => resolved && overview.showResolved(resolved.incidents),
  () => overview.showResolved([]),
  () => 10 * population,
);
/** The horizon that the user chose, for each length of bucket. */
const horizons = new Map();
/** The open series as last drawn. */
let drawn = null;

/** The forecast follows a lasting change, so an incident is set beside what came before it. */
function figures(entry) {
  const { previous, incident, stale, warming_up, share } = entry;
  if (!previous) return ["–", ""];
  const { seen, expected } = figuresOf(entry);
  if (incident ? share : stale || warming_up) return [seen(previous.count), ""];
  const note = incident
    ? `${normalOf(incident)} before`
    : `expected ${expected(previous.mean)}`;
  return [seen(previous.count), note];
}

function showPulse(state, text) {
  byId("pulse").className = state;
  if (byId("pulse").textContent !== text) byId("pulse").textContent = text;
}

function showList(page) {
  byId("sign-in").hidden = true;
  byId("panes").hidden = false;
  if (byId("pulse").className === "lost") {
    controls.reconnected();
    week.outdate();
  }
  if (!list.query.search) {
    population = page.total;
    overview.showStale(page.stale, listStale);
  }
  list.show(page.series, page.next !== null, [
    ["all", "All", page.total],
    ["firing", "Firing", page.firing],
    ["stale", "Stale", page.stale],
  ]);
  showNotices(page.warnings.map((warning) => `Some series may be missing: ${warning}.`));
  showPulse(...(page.warnings.length ? ["partial", "Partial"] : ["live", "Live"]));
  const isEmpty = !page.total && !list.query.search && !page.warnings.length;
  document.body.classList.toggle("empty", isEmpty);
  if (nameInAddress() !== null) return;
  if (isEmpty) showWelcome();
  byId("placeholder").hidden = !isEmpty;
}

async function loadIncidents(state, limit) {
  return nameInAddress() === null ? get("incidents", overview.query(state, limit)) : null;
}

function showNow(firing) {
  if (!firing) return;
  byId("now").classList.remove("outdated");
  overview.showFiring(firing);
}

function nowFailed(error) {
  if (error.status === 401) return;
  byId("now").classList.toggle("outdated", error.status === 0);
  if (error.status !== 0) overview.showRefusal(error.message);
}

function refreshAll() {
  refreshList();
  refreshSeries();
  refreshNow();
  refreshLately();
}

function listStale() {
  byId("search").value = "";
  list.ask({ status: "stale", search: "" });
  byId("statuses").scrollIntoView();
}

function showWelcome() {
  const explanation = "A series appears here with its first event. To send a file of counts:";
  const address = new URL(".", location.href).href.replace(/\/$/, "");
  detail.showMessage(
    "No series yet",
    element("p.quiet", null, explanation),
    element("code", null, `countcast send counts.csv --url ${address}`),
    element("p.quiet", null, "If the daemon reads Kafka, give --kafka in place of --url."),
  );
}

function listFailed(error) {
  if (error.status === 401) return askForToken();
  showPulse("lost", "Not connected");
  showNotices([`${sentence(error.message)} What is shown may be out of date.`]);
}

function askForToken() {
  showPulse("", "");
  showNotices([]);
  byId("panes").hidden = true;
  byId("token-refused").hidden = !token.get();
  if (!byId("sign-in").hidden) return;
  byId("sign-in").hidden = false;
  byId("token").focus();
}

/** Spans that people plan by, in buckets. */
function horizonChoices({ interval_s, max_horizon }) {
  const spans = [60, 300, 3600, 6 * 3600, DAY_S, 7 * DAY_S].map((length) => length / interval_s);
  const longest = Math.min(max_horizon, MOST_BUCKETS_AHEAD);
  const choices = [12, ...spans.filter(Number.isInteger), ...(interval_s >= DAY_S ? [28, 52] : [])];
  return [...new Set(choices)].filter((n) => n >= 12 && n <= longest).sort((a, b) => a - b);
}

function horizonOf(series) {
  const inProportion = Math.max(12, Math.min(series.buckets_seen / 3, 100));
  return horizons.get(series.interval_s) ?? horizonChoices(series).findLast((n) => n <= inProportion);
}

async function loadSeries() {
  const name = nameInAddress();
  if (name === null) return null;
  const series = await get("series/-", { name });
  const horizon = horizonOf(series);
  // Newly announced inputs change the pictures too, and only time shows those.
  const version = JSON.stringify([revisionOf(series), horizon, Math.floor(Date.now() / REDRAW_MS)]);
  if (version === drawn?.version) return { ...drawn, series };
  const [history, { forecasts }] = await Promise.all([
    get("series/-/history", { name }),
    series.previous ? get("series/-/forecast", { name, horizon, closed: "skip" }) : { forecasts: [] },
  ]);
  return { series, history, forecasts, horizon, version };
}

function showSeries(loaded) {
  if (!loaded) return;
  drawn = loaded;
  const { series, history, forecasts, horizon } = loaded;
  document.title = `${series.series} · countcast`;
  byId("detail").classList.remove("outdated");
  detail.show(series, history, forecasts);
  week.show(series);
  const reach = (n) =>
    series.opening_hours.length || series.closed_hours ? plural(n, "open bucket") : exactSpan(n * series.interval_s);
  const option = (n) => element("option", { value: n }, reach(n));
  fill(byId("horizon"), horizonChoices(series).map(option));
  if (byId("horizon").value !== String(horizon)) byId("horizon").value = horizon;
}

function seriesFailed(error) {
  if (error.status === 401) return;
  if (error.status === 0 && drawn?.series.series === nameInAddress()) {
    byId("detail").classList.add("outdated");
  } else {
    const title = error.status === 404 ? "No such series" : "This series cannot be shown";
    detail.showMessage(title, element("p.quiet", null, sentence(error.message)));
  }
}

function followAddress() {
  const name = nameInAddress();
  showPane(name);
  list.markOpen(name);
  markOutdated();
  byId("now").hidden = name !== null;
  byId("to-now").ariaCurrent = name === null ? "page" : null;
  if (name === null) {
    // The way back keeps the filter.
    byId("back").href = byId("to-now").href = location.hash || "#";
    detail.leave();
    document.title = "countcast";
  }
  refreshAll();
}

function markOutdated() {
  for (const id of ["detail", "now"]) byId(id).classList.add("outdated");
}

byId("ahead").hidden = byId("to-now").hidden = false;
document.body.classList.add("live");
byId("horizon").addEventListener("change", ({ target }) => {
  horizons.set(drawn.series.interval_s, Number(target.value));
  refreshSeries();
});
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  token.set(byId("token").value.trim());
  byId("token").value = "";
  refreshAll();
});
addEventListener("hashchange", followAddress);
watchDaemon((answering) => {
  if (answering) {
    refreshAll();
  } else {
    listFailed({ message: NOT_ANSWERING });
    markOutdated();
  }
});
offerSkip();
watchTheme(() => detail.repaint());
followAddress();
