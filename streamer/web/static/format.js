// Numbers, spans and times in words.

export const DAY_S = 86400;
const UNITS = [
  ["year", 31556952],
  ["month", 2629746],
  ["week", 7 * DAY_S],
  ["day", DAY_S],
  ["hour", 3600],
  ["minute", 60],
  ["second", 1],
];
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const SHORT = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const whole = (value) => WHOLE.format(value);
export const compact = (value) => COMPACT.format(value);
export const percent = (share) => `${Math.round(100 * share)}%`;
export const plural = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const sentence = (text) => `${text.charAt(0).toUpperCase()}${text.slice(1)}.`;
export const epochSeconds = (timestamp) => Date.parse(timestamp) / 1000;

export function number(value) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size >= 1e7) return compact(value);
  if (size >= 100) return whole(value);
  return size && size < 1e-3 ? value.toExponential(1) : SHORT.format(value);
}

/** An expected count: a tenth of a call is as fine as anyone plans. */
export function expectation(mean) {
  if (mean >= 10) return number(mean); // It has no finer digits, and must not be rounded twice.
  return number(mean >= 1 ? Math.round(mean * 10) / 10 : Math.round(mean * 100) / 100);
}

/** A share's count in per cent. A wide range can pass 100%, which no share does. */
export const perCentOf = (count, exposure) => Math.min((100 * count) / exposure, 100);
export const perCent = (value) => `${number(value)}%`;

/** How a series' counts and expected counts are written: a share's are out of its exposure. */
export function figuresOf({ share, exposure }) {
  const inPerCent = (count) => perCent(perCentOf(count, exposure));
  return share ? { seen: inPerCent, expected: inPerCent } : { seen: number, expected: expectation };
}

/** A length of time to the nearest whole unit, in the largest unit that is not too coarse. */
export function span(seconds) {
  const fits = ([, length]) => seconds >= 2 * length || seconds === length;
  const [unit, length] = UNITS.find(fits) ?? UNITS.at(-1);
  return plural(Math.round(seconds / length), unit);
}

/** A length of time in the largest unit that divides it. */
export function exactSpan(seconds) {
  const [unit, length] = UNITS.find(([, size]) => seconds && seconds % size === 0) ?? UNITS.at(-1);
  return plural(seconds / length, unit);
}

/** It changes when a series' forecasts may have: with a bucket, a correction, a refit or a setting. */
export function revisionOf(series) {
  const { timestamp, buckets_seen, mean, exclusions, incidents, refit, staffing, opening_hours } = series;
  const verdicts = incidents.map(({ verdict }) => verdict);
  const settings = [series.interval, series.timezone, staffing, opening_hours];
  return JSON.stringify([series.series, timestamp, buckets_seen, mean, exclusions, series.adjustments, verdicts, refit?.timestamp, series.pool.version, settings]);
}

export function rarity(pValue) {
  if (pValue >= 0.1) return "Within the usual range";
  return pValue < 1e-6 ? "Rarer than 1 in a million" : `As rare as 1 in ${whole(1 / pValue)}`;
}

/** Times on a series' own clock, as fine as its buckets are. */
export function seriesClock({ timezone, interval_s }) {
  const timeZone = isKnownZone(timezone) ? timezone : "UTC";
  const format = (options, locale = "en-GB") => {
    const formatter = new Intl.DateTimeFormat(locale, { timeZone, ...options });
    return (seconds) => formatter.format(seconds * 1000);
  };
  const time = { hour: "2-digit", minute: "2-digit", second: interval_s % 60 ? "2-digit" : undefined };
  const date = { day: "numeric", month: "short", year: "numeric" };
  const daily = interval_s >= DAY_S;
  const full = format(daily ? date : { ...date, ...time });
  const recent = format({ weekday: "short", ...time });
  const isRecent = (seconds) => !daily && Math.abs(Date.now() / 1000 - seconds) < 3 * DAY_S;
  // As a date and time field holds it, which is how Swedish writes it.
  const wall = format({ dateStyle: "short", timeStyle: "short" }, "sv-SE");
  return { timeZone, full, wall, brief: (seconds) => (isRecent(seconds) ? recent : full)(seconds) };
}

function isKnownZone(timeZone) {
  try {
    return Boolean(new Intl.DateTimeFormat("en", { timeZone }));
  } catch {
    return false;
  }
}
