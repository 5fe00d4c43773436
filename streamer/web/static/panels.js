// The parts of a series' page that are words and bars. Each gives the children of its box.

import { element } from "./dom.js";
import { DAY_S, epochSeconds, exactSpan, expectation, figuresOf, number, percent } from "./format.js";
import { plural, rarity, span, whole } from "./format.js";
import { linkTo } from "./frame.js";

const FILTER_NAMES = { gamma: "Gamma discount", laplace: "Laplace-Kalman", particle: "Particle" };
const PARAMETER_NAMES = {
  alpha: "Persistence (α)",
  W: "Level variance (W)",
  discount: "Discount (γ)",
  size: "Dispersion size",
  slow_alpha: "Slow persistence",
  slow_W: "Slow variance",
};
const REFIT_OUTCOMES = {
  adopted: ["Adopted", "The filters were tuned to recent data."],
  no_better: ["Not needed", "The refit predicted recent data no better."],
  not_converged: ["Not adopted", "Its chains did not converge."],
  too_little_data: ["Not adopted", "There was too little data."],
  discarded: ["Not adopted", "The series changed while it ran."],
};

const quiet = (...text) => element("p.quiet", null, ...text);
const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1).replaceAll("_", " ");
const kindOf = ({ direction, no_data }) => (no_data ? "No data" : direction === "up" ? "Spike" : "Drop");
// An alert's summary opens with its kind, which the page has already said.
export const account = ({ summary }) => summary.replace(/^(Spike|Drop|Silence|No data): /, "");

export function incidentBadge(incident) {
  const arrow = incident.no_data ? "" : incident.direction === "up" ? "▲ " : "▼ ";
  return element("span.badge.firing", null, arrow + kindOf(incident));
}

/** Rounded as the incident's own words have it. */
export const normalOf = ({ mean }) => (mean >= 10 ? whole(mean) : expectation(mean));

export function badge({ incident, stale, excluded, warming_up }) {
  if (incident) return incidentBadge(incident);
  if (stale) return element("span.badge.stale", null, "Stale");
  if (excluded && !warming_up) return element("span.badge", null, "Excluded");
  return warming_up ? element("span.badge.warming", null, "Warming up") : null;
}

export function headingPanel(series, clock) {
  const kind = series.share ? "Share" : capitalised(series.kind);
  const about = `${kind} every ${exactSpan(series.interval_s).replace(/^1 /, "")}`;
  const why = series.wait_learned ? ", learned from late events" : " for late events";
  const wait = series.wait_s == null ? "" : ` · waits ${exactSpan(series.wait_s)}${why}`;
  const label = ([key, value]) => element("span.label", null, `${key}: ${value}`);
  return [
    element("div", null, element("h1", null, series.series), badge(series)),
    quiet(
      `${about} · ${clock.timeZone} time · ${plural(series.buckets_seen, "bucket")} seen${wait}`,
      Object.entries(series.labels).map(label),
    ),
  ];
}

export function troublePanel({ incident, stale, incomplete, warming_up, previous, pool, interval_s }, clock) {
  const stopped = previous && ` Its last bucket began ${clock.full(epochSeconds(previous.timestamp))}.`;
  return [
    incident &&
      element(
        "p.alarm",
        null,
        element("b", null, `${kindOf(incident)} since ${clock.brief(epochSeconds(incident.began ?? incident.since))}. `),
        firstSighting(incident),
        inAll({ alert: incident, excess: incident.excess_so_far ?? incident.excess, to: null }),
      ),
    incident?.parent && element("p.kin", null, "Part of the incident of ", seriesLink(incident.parent), "."),
    incident?.members?.length > 0 && element("p.kin", null, "Largest shares: ", incident.members.flatMap(memberShare)),
    stale && element("p.notice", null, "This series has stopped reporting.", stopped),
    incomplete && element("p.notice", null, "Late events may have left the last bucket incomplete, so it raises no alert."),
    !previous && element("p.notice", null, "The first forecast comes when the first bucket closes."),
    previous && warming_up && element("p.notice", null, "This series is warming up, so its forecast is a rough guess."),
    previous && pool.young && (pool.leaning > 0 || !warming_up) && element("p.kin", null, element("b", null, "Young. "), ...youth(pool, interval_s)),
  ];
}

function youth({ name, size, leaning, like }, interval_s) {
  const unseen = `It has not yet seen ${interval_s > DAY_S ? "a whole year" : "its week twice"}`;
  if (!leaning) return [`${unseen} and has nothing to lean on yet, so its forecasts further ahead are rough.`];
  const lender = like ? seriesLink(like) : `what the ${whole(size)} series of the pool “${name}” have in common`;
  return [`${unseen}, so its forecast leans ${percent(leaning)} on `, lender, "."];
}

const seriesLink = (name) => element("a.link", { href: linkTo(name) }, name);
const memberShare = ({ series, share }, place) => [place ? ", " : "", seriesLink(series), `\u00a0${percent(share)}`];

/** What came when it fired. The rest of that record tells only of the loss until then. */
const firstSighting = (alert) => account(alert).replace(/\. .*/s, ".");
// A backlog may more than make up for a drop, and a drop has nothing "extra".
const inAll = ({ alert, excess, to }) =>
  excess * (alert.direction === "up" ? 1 : -1) > 0 && ` ${whole(Math.abs(excess))} ${excess > 0 ? "extra" : "missing"} ${to === null ? "so far" : "in all"}.`;

function tile(title, when, value, note) {
  const top = element("h2", null, title, when && element("span", null, when));
  return element("section.card.tile", null, top, element("b", null, value), quiet(note));
}

export function tilesPanel(series, clock) {
  const { previous, quantiles, staffing } = series;
  if (!previous) return [];
  const at = (record) => clock.brief(epochSeconds(record.timestamp));
  const { seen, expected } = figuresOf(series);
  const range = `${seen(quantiles["0.05"])} – ${seen(quantiles["0.95"])}`;
  const outOf = series.share ? `${number(previous.count)} of ${number(series.exposure)}. ` : "";
  const last = tile(series.share ? "Last share" : "Last count", at(previous), seen(previous.count), outOf + comparison(series));
  if (series.opens) {
    const reopening = `Opens ${clock.brief(epochSeconds(series.opens))}`;
    return [
      last,
      tile("Next forecast", at(series), "Closed", reopening),
      staffing && tile("Agents needed", at(series), "None", "It has had no counts at this time"),
      alertTile(series),
    ];
  }
  return [
    last,
    tile("Next forecast", at(series), expected(series.mean), `90% range ${range}`),
    series.agents != null &&
      tile("Agents needed", at(series), whole(series.agents), serviceTarget(staffing)),
    alertTile(series),
  ];
}

function comparison(series) {
  const { incident, stale, excluded, warming_up, previous } = series;
  // An incident's expected count was out of another bucket's exposure.
  if (incident && series.share) return "An incident is firing";
  // The forecast follows a lasting change, so during an incident it says little of what is usual.
  if (incident) return `About ${normalOf(incident)} before the incident`;
  if (stale) return "Nothing has come since";
  if (warming_up) return "Too early to say what is usual";
  if (excluded) return "Excluded, so not judged";
  if (series.incomplete) return "May be incomplete, so not judged";
  return `Expected ${figuresOf(series).expected(previous.mean)}. ${rarity(previous.p_value)}`;
}

function alertTile({ incident, alerting, stale, excluded, incomplete, warming_up }) {
  if (incident) return tile("Alert", null, "Firing", "Resolves once counts settle");
  if (!alerting.enabled) return tile("Alert", null, "Off", "Switched off in the settings");
  if (stale) return tile("Alert", null, "Stale", "There are no new counts to judge");
  if (warming_up) return tile("Alert", null, "Warming up", "Still learning what is usual");
  if (excluded) return tile("Alert", null, "Paused", "The last bucket is excluded");
  if (incomplete) return tile("Alert", null, "Paused", "The last bucket may be incomplete");
  const share = Math.min(Math.max(alerting.evidence / alerting.threshold, 0), 1) || 0;
  return tile("Alert", null, "Quiet", `Evidence is at ${percent(share)} of the threshold`);
}

const serviceTarget = ({ service_level, answer_within }) =>
  `To answer ${percent(service_level)} within ${exactSpan(answer_within)}`;

/** One entry for each incident, newest first, from its firing and resolved records. */
export function incidentsOf({ incidents, incident, lasted_s }) {
  const found = new Map();
  for (const alert of incident ? [...incidents, incident] : incidents) {
    const entry = found.get(alert.id) ?? { alert, from: epochSeconds(alert.began ?? alert.since), to: null };
    entry.excess = alert.excess_so_far ?? alert.excess;
    if (alert.state === "resolved") Object.assign(entry, { to: epochSeconds(alert.timestamp), open_s: lasted_s?.[alert.id] });
    if (alert !== entry.alert && alert.summary.startsWith("Closed")) entry.closure = alert.summary;
    found.set(alert.id, entry);
  }
  return [...found.values()].sort((a, b) => b.from - a.from);
}

/**
 * `zoom(incident)` gives what a click on it does, or null if it is older than the chart.
 * `actions(incident)` gives any buttons to go under it.
 */
export function incidentsPanel(incidents, clock, zoom, actions) {
  if (!incidents.length) return [quiet("None so far.")];
  return incidents.flatMap((incident) => {
    const { alert, from, to, open_s, closure } = incident;
    const onclick = zoom(incident);
    const length = open_s < to - from ? `${span(open_s)} of opening time` : span(to - from);
    const episode = element(
      "button.episode",
      { type: "button", onclick, disabled: onclick ? null : "" },
      element("b", null, `${kindOf(alert)}, ${clock.full(from)}`),
      to === null
        ? element("span.badge.firing", null, "Firing")
        : element("span.badge", null, `Resolved after ${length}`),
      element("span.quiet", null, firstSighting(alert), inAll(incident), closure && ` ${closure}`),
    );
    return [episode, actions(incident)];
  });
}

export function calibrationPanel({ calibration, previous }) {
  if (!previous || !calibration?.pit) return [quiet("No forecast has been checked yet.")];
  const { coverage, pit } = calibration;
  const top = Math.max(0.2, ...pit);
  const bar = (share, i) =>
    element("i", {
      style: { height: percent(share / top) },
      title: `${percent(share)} of counts were in tenth ${i + 1} of their forecast`,
    });
  const even = element("hr", { style: { bottom: percent(0.1 / top) } });
  return [
    element("p", null, element("b", null, percent(coverage)), " of recent counts fell in the 90% range."),
    element("div.histogram", { role: "img", "aria-label": "Where counts fell" }, pit.map(bar), even),
    element("div.ends.quiet", null, element("span", null, "Far below"), element("span", null, "Far above")),
    quiet("Where counts fell in their forecasts. Even bars mean the ranges can be trusted."),
  ];
}

function facts(rows) {
  const pair = ([name, value]) => [element("dt", null, name), element("dd", null, value)];
  return rows.length > 0 && element("dl", null, rows.flatMap(pair));
}

export function weightsPanel({ weights, effects, holiday_effect }) {
  const meter = ([name, weight]) =>
    element(
      "div.meter",
      null,
      element("span", null, FILTER_NAMES[name] ?? capitalised(name)),
      element("b", null, percent(weight)),
      element("div", null, element("i", { style: { width: percent(weight) } })),
    );
  const times = (effect) => `× ${number(Math.exp(effect))}`;
  const learned = Object.entries(effects).map(([name, effect]) => [`Each unit of ${name}`, times(effect)]);
  if (Math.abs(holiday_effect) > 0.005) learned.push(["On a holiday", times(holiday_effect)]);
  return [
    ...Object.entries(weights).map(meter),
    quiet("A filter earns its weight by forecasting recent counts well."),
    facts(learned),
  ];
}

function poolFacts({ name, size, version, leaning }) {
  if (size < 2) return [];
  return [["Pool", name], ["Series in it", whole(size)], ["Its prior", version ? `version ${version}` : "none yet"], ["Leaning on it", percent(leaning)]];
}

export function refitPanel({ refit, hyperparameters, pool }) {
  const current = Object.entries(hyperparameters)
    .filter(([name, value]) => typeof value === "number" && name !== "season_weight")
    .map(([name, value]) => [PARAMETER_NAMES[name] ?? capitalised(name), number(value)])
    .concat(poolFacts(pool));
  if (!refit) return [quiet("None yet. These values were learned from the stream."), facts(current)];
  const failed = [capitalised(refit.outcome), "The model was left as it was."];
  const [outcome, meaning] = REFIT_OUTCOMES[refit.outcome] ?? failed;
  const when = refit.age_s == null ? `at bucket ${whole(refit.buckets_seen)}` : `${span(refit.age_s)} ago`;
  return [element("p", null, element("b", null, outcome), `, ${when}. ${meaning}`), facts(current)];
}
