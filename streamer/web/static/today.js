// The day under way, against the forecast that stood before its first count.

import { byId, element, fill } from "./dom.js";
import { expectation, percent, whole } from "./format.js";
import { colour, columnsOf, countAxis, createPlot, inZone, timeAxis } from "./plot.js";

const DAY_FIELDS = ["high", "low", "planned", "expected", "count"];

export class TodayChart {
  #rows = [];

  constructor(interval_s, clock) {
    Object.assign(this, { interval_s, clock });
    const line = (name, more) => ({ stroke: colour(name), width: 1.5, points: { show: false }, ...more });
    const edge = { stroke: "transparent", width: 0, points: { show: false } };
    const options = {
      tzDate: inZone(clock.timeZone),
      series: [{}, edge, edge, line("accent"), line("ink", { dash: [4, 4] }), line("ink", { points: { show: true, size: 3 } })],
      bands: [{ series: [1, 2], fill: colour("band") }],
      scales: { y: { range: (_, least, most) => [0, 1.06 * Math.max(most ?? 1, 1)] } },
      axes: [timeAxis(), { ...countAxis(), space: 28 }],
    };
    this.plot = createPlot(byId("today-plot"), options, (i) => {
      const { time, count, planned, expected, low, high } = this.#rows[i];
      if (planned == null && count == null) return null;
      return [
        clock.full(time),
        count != null && ["Count", whole(count)],
        count == null && expected != null && ["Now expected", expectation(expected)],
        planned != null && ["Morning's forecast", expectation(planned)],
        planned != null && ["Its 90% range", `${whole(low)} – ${whole(high)}`],
      ];
    });
  }

  update(today) {
    byId("today").hidden = !today;
    if (!today) return;
    const { buckets } = today;
    const all = buckets.start_s.map((time, i) => ({ time, ...Object.fromEntries(DAY_FIELDS.map((field) => [field, buckets[field][i]])) }));
    const last = all.findLast(({ count }) => count !== null);
    const isOver = all.every(({ expected }) => expected === null);
    if (last && !isOver) last.expected = last.count; // So that the two lines join.
    const { rows, columns } = columnsOf(all, DAY_FIELDS, this.interval_s);
    this.#rows = rows;
    this.plot.setData(columns);
    const isToday = this.clock.wall(Date.now() / 1000).startsWith(today.date);
    const name = isToday ? "Today" : dayName(today.date);
    byId("today-title").textContent = `${name}, against the morning's forecast`;
    byId("today").querySelector(".key .rest").hidden = isOver;
    fill(byId("today-figures"), todayFigures(today, isOver));
  }
}

function dayName(date) {
  const options = { timeZone: "UTC", weekday: "short", day: "numeric", month: "short" };
  return new Intl.DateTimeFormat("en-GB", options).format(Date.parse(date));
}

function against(value, planned) {
  const change = value / planned - 1;
  if (planned < 1 || Math.abs(change) < 0.005) return planned < 1 ? "Against" : "Level with";
  return `${percent(Math.abs(change))} ${change > 0 ? "above" : "below"}`;
}

function todayFigures({ planned, planned_so_far, came, expected, low, high, missing }, isOver) {
  const figure = (title, value, note) =>
    element("div", null, element("h3", null, title), element("b", null, value), element("p.quiet", null, note));
  const gaps = missing ? ` Buckets with no count: ${whole(missing)}.` : "";
  return [
    figure("Morning's forecast", expectation(planned), "For the whole day"),
    figure(isOver ? "Came in all" : "Came so far", whole(came), `${against(came, planned_so_far)} the ${expectation(planned_so_far)} forecast for those hours.${gaps}`),
    !isOver && figure("Total now expected", expectation(expected), `90% range ${whole(low)} – ${whole(high)}`),
  ];
}
