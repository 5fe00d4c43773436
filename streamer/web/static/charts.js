// The smaller charts: the learned season, and the agents needed.

import { byId } from "./dom.js";
import { DAY_S, epochSeconds, expectation, whole } from "./format.js";
import { axis, colour, columnsOf, countAxis, createPlot, inZone, timeAxis } from "./plot.js";

const AREA = { stroke: colour("accent"), fill: colour("band"), width: 1.5, points: { show: false } };
const FROM_ZERO = { y: { range: (_, least, most) => [0, 1.12 * Math.max(most ?? 1, 1)] } };

// The season's times are already on the local wall clock, so they are read as UTC.
function wallClock(options) {
  const formatter = new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", ...options });
  return (seconds) => formatter.format(seconds * 1000);
}

export class SeasonChart {
  constructor(interval_s) {
    const yearly = interval_s >= DAY_S;
    const label = wallClock(yearly ? { month: "short" } : { weekday: "short" });
    const moment = wallClock(
      yearly
        ? { weekday: interval_s === DAY_S ? "short" : undefined, day: "numeric", month: "long" }
        : { weekday: "long", hour: "2-digit", minute: "2-digit" },
    );
    this.daysInSeason = interval_s === DAY_S ? 365 : 0;
    byId("season-title").textContent = yearly ? "Learned year" : "Learned week";
    const days = (_, __, first) => Array.from({ length: 7 }, (_, day) => first + day * DAY_S);
    const steps = yearly ? { space: 44 } : { splits: days, align: 1 };
    const options = {
      tzDate: inZone("UTC"),
      series: [{}, AREA],
      scales: { ...FROM_ZERO, x: { range: (_, first, last) => [first, yearly ? last + DAY_S : last] } },
      axes: [
        axis({ size: 24, values: (_, at) => at.map(label), ...steps }),
        axis({ size: 44, space: 28, values: (_, at) => at.map((factor) => `${factor}×`) }),
      ],
    };
    this.plot = createPlot(byId("season"), options, (i) => {
      const [time, factor] = this.plot.data.map((column) => column[i]);
      return [moment(time), factor === null ? ["No counts", ""] : ["Usual level", `× ${factor.toFixed(2)}`]];
    });
  }

  update({ local_s, factor }, { pool, buckets_seen }) {
    // Closed days are not seen, so a third of a year's is taken for a whole turn.
    const isLearning = pool.young || buckets_seen < this.daysInSeason / 3;
    byId("season-note").textContent = isLearning ? "Still learning" : "Multiple of the usual level";
    const known = factor.filter((value) => value !== null);
    const level = known.reduce((sum, value) => sum + value, 0) / known.length || 1;
    this.plot.setData([local_s, factor.map((value) => value && value / level)]);
  }
}

export class AgentsChart {
  #rows = [];

  constructor(interval_s, clock) {
    this.interval_s = interval_s;
    const options = {
      tzDate: inZone(clock.timeZone),
      series: [{}, { ...AREA, paths: uPlot.paths.stepped({ align: 1 }) }],
      scales: FROM_ZERO,
      axes: [timeAxis(), { ...countAxis(), space: 28 }],
    };
    this.plot = createPlot(byId("agents"), options, (i) => {
      const { time, agents, mean } = this.#rows[i];
      if (agents == null) return null;
      return [clock.full(time), ["Agents", whole(agents)], ["Expected", expectation(mean)]];
    });
  }

  update(forecasts) {
    const buckets = forecasts.map((ahead) => ({ ...ahead, time: epochSeconds(ahead.timestamp) }));
    const { rows, columns } = columnsOf(buckets, ["agents"], this.interval_s);
    this.#rows = rows;
    this.plot.setData(columns);
  }
}
