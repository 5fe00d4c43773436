// The main chart: counts over the forecast's band and the range of normal, the forecast ahead, and incidents.

import { byId } from "./dom.js";
import { epochSeconds, expectation, number, perCent, perCentOf, whole } from "./format.js";
import { colour, columnsOf, countAxis, createPlot, inZone, timeAxis } from "./plot.js";

const FIELDS = ["high", "low", "mean", "fanHigh", "fanLow", "fanMean", "normalHigh", "normalLow", "count"];
const LEGIBLE_BUCKETS = 800;
const LEAST_PER_CENT = 0.01;
const column = (field) => FIELDS.indexOf(field) + 1;

export class Timeline {
  #rows = [];
  #incidents = [];
  #spans = {};
  #aheadFrom = null;
  #zoom = null;
  #isShare = false;

  constructor(interval_s, clock) {
    this.interval_s = interval_s;
    this.clock = clock;
    this.plot = createPlot(byId("timeline"), this.#options(), (index) => this.#explain(index));
    this.plot.over.addEventListener("dblclick", () => this.zoomTo(null));
  }

  update(history, forecasts, incidents, { exclusions = [], adjustments = [] }) {
    this.#isShare = Boolean(history.exposure);
    const counted = history.start_s.map((time, i) => ({
      time,
      count: history.count[i],
      mean: history.mean[i],
      low: history.low[i],
      high: history.high[i],
      normalLow: history.normal_low[i],
      normalHigh: history.normal_high[i],
    }));
    const past = this.#isShare
      ? counted.map((row, i) => asShare(row, history.exposure[i])).filter((row) => row.exposure)
      : counted;
    const last = past.at(-1);
    // The two are fetched apart, and a bucket may close in between.
    const coming = forecasts.map(fanRow).filter((row) => !last || row.time > last.time);
    const ahead = this.#isShare && last ? coming.map((row) => asShare(row, last.exposure)) : coming;
    if (last && ahead[0]?.time - last.time <= 1.5 * this.interval_s) {
      Object.assign(last, { fanMean: last.mean, fanLow: last.low, fanHigh: last.high });
    }
    const { rows, columns } = columnsOf([...past, ...ahead], FIELDS, this.interval_s);
    // A long replay opens on its end: drawn whole, its counts would hide the band.
    if (!this.#rows.length && past.length > 2 * LEGIBLE_BUCKETS) {
      this.#zoom = [past.at(-LEGIBLE_BUCKETS).time, rows.at(-1).time];
    }
    byId("unzoom").hidden = !this.#zoom;
    this.#rows = rows;
    this.#incidents = incidents;
    this.#spans = { excluded: exclusions, adjusted: adjustments };
    this.#aheadFrom = ahead.length ? (last ?? ahead[0]).time : null;
    this.plot.setData(columns);
  }

  /** `[from, to]` in seconds, or null for everything. It outlasts updates. */
  zoomTo(range) {
    this.#zoom = range;
    byId("unzoom").hidden = !range;
    this.plot.setData(this.plot.data);
  }

  #options() {
    const edge = { stroke: "transparent", width: 0, points: { show: false } };
    const mean = { stroke: colour("accent"), width: 1.25, points: { show: false } };
    const normal = { stroke: colour("normal"), width: 1, points: { show: false } };
    const ink = colour("ink");
    const lone = { show: false, filter: loneCounts, size: 4, fill: ink };
    return {
      tzDate: inZone(this.clock.timeZone),
      axes: [timeAxis(), this.#valueAxis()],
      scales: {
        x: { range: (_, first, last) => this.#zoom ?? this.#wholeRange(first, last) },
        y: { range: (plot) => [0, ceiling(plot, this.#isShare ? LEAST_PER_CENT : 1)] },
      },
      series: [
        {},
        ...[edge, edge, mean],
        ...[edge, edge, { ...mean, width: 1.75 }],
        ...[normal, normal],
        { stroke: ink, width: 1.1, points: lone },
      ],
      bands: [
        { series: [column("high"), column("low")], fill: colour("band") },
        { series: [column("fanHigh"), column("fanLow")], fill: colour("band") },
      ],
      cursor: { y: false, points: { show: false }, drag: { x: true, y: false, setScale: false } },
      hooks: { drawAxes: [() => this.#shade()], setSelect: [(plot) => this.#zoomToSelection(plot)] },
    };
  }

  #valueAxis() {
    const counts = countAxis();
    const fine = [1e-4, 1e-3, 0.01, 0.1].flatMap((power) => [power, 2 * power, 5 * power]);
    return {
      ...counts,
      incrs: () => (this.#isShare ? [...fine, ...counts.incrs] : counts.incrs),
      values: (plot, at) => (this.#isShare ? at.map(perCent) : counts.values(plot, at)),
    };
  }

  #wholeRange(first, last) {
    return this.#rows.length === 1
      ? [this.#rows[0].time - this.interval_s, this.#rows[0].time + this.interval_s]
      : [first, last];
  }

  #zoomToSelection(plot) {
    const { left, width } = plot.select;
    if (width < 4) return;
    const from = plot.posToVal(left, "x");
    const to = Math.max(plot.posToVal(left + width, "x"), from + 4 * this.interval_s);
    plot.setSelect({ width: 0, height: 0 }, false);
    this.zoomTo([from, to]);
  }

  #shade() {
    const { ctx, bbox, scales } = this.plot;
    const ratio = uPlot.pxRatio;
    const x = (time) => this.plot.valToPos(time, "x", true);
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    if (this.#aheadFrom !== null) {
      const left = x(this.#aheadFrom);
      ctx.fillStyle = colour("ahead")();
      ctx.fillRect(left, bbox.top, x(scales.x.max) - left, bbox.height);
      ctx.fillStyle = colour("quiet")();
      ctx.textAlign = "left";
      ctx.textBaseline = "top";
      if (x(scales.x.max) - left > 48 * ratio) ctx.fillText("Ahead", left + 7 * ratio, bbox.top + 6 * ratio);
    }
    for (const [shade, spans] of Object.entries(this.#spans)) {
      ctx.fillStyle = colour(shade)();
      for (const { start_s, end_s } of spans) {
        const [left, right] = [start_s, end_s].map((time) => x(time - this.interval_s / 2));
        ctx.fillRect(left, bbox.top, right - left, bbox.height);
      }
    }
    ctx.fillStyle = colour("incident")();
    for (const { from, to } of this.#incidents) {
      const left = x(from - this.interval_s / 2);
      const right = x(to ?? this.#aheadFrom ?? scales.x.max);
      ctx.fillRect(left, bbox.top, Math.max(right - left, 3 * ratio), bbox.height);
    }
    ctx.fillStyle = colour("band")();
    for (const index of loneCounts(this.plot, column("count")) ?? []) {
      const { time, low, high } = this.#rows[index];
      const [top, bottom] = [high, low].map((count) => this.plot.valToPos(count, "y", true));
      ctx.fillRect(x(time) - 2 * ratio, top, 4 * ratio, bottom - top);
    }
    ctx.restore();
  }

  #explain(index) {
    const row = this.#rows[index];
    const mean = row?.mean ?? row?.fanMean;
    if (mean == null) return null;
    const seen = this.#isShare ? perCent : whole;
    return [
      this.clock.full(row.time),
      row.count != null && [this.#isShare ? "Share" : "Count", seen(row.count)],
      row.count != null && this.#isShare && ["Out of", number(row.exposure)],
      ["Expected", this.#isShare ? perCent(mean) : expectation(mean)],
      ["90% range", `${seen(row.low ?? row.fanLow)} – ${seen(row.high ?? row.fanHigh)}`],
      row.normalLow != null && ["Range of normal", `${seen(row.normalLow)} – ${seen(row.normalHigh)}`],
      row.agents != null && ["Agents", whole(row.agents)],
    ];
  }
}

function asShare(row, exposure) {
  const given = FIELDS.filter((field) => row[field] != null);
  const scaled = given.map((field) => [field, perCentOf(row[field], exposure)]);
  return { ...row, ...Object.fromEntries(scaled), exposure };
}

function fanRow({ timestamp, mean, quantiles, agents }) {
  const time = epochSeconds(timestamp);
  return { time, fanMean: mean, fanLow: quantiles["0.05"], fanHigh: quantiles["0.95"], agents };
}

/** Room for every count in view, but not for the few very wide bands of a cold start. */
function ceiling(plot, least) {
  const [first, last] = plot.series[0].idxs ?? [0, 0];
  const inView = (field) =>
    plot.data[column(field)].slice(first, last + 1).filter((value) => value !== null);
  const largest = (values) => values.reduce((a, b) => Math.max(a, b), least);
  const needed = Math.max(largest(inView("count")), largest(inView("fanMean")));
  const highs = Float64Array.from([...inView("high"), ...inView("normalHigh")]).sort();
  const band = Math.max(highs[Math.floor(0.98 * (highs.length - 1))] ?? 0, largest(inView("fanHigh")));
  return 1.06 * Math.max(needed, Math.min(band, 1.6 * needed + 2 * least));
}

/** A count with no neighbour has no line to show it, so it gets a dot, and a bar for its band. */
function loneCounts(plot, series) {
  const counts = plot.data[series];
  const lone = [];
  counts.forEach((count, i) => {
    if (count !== null && counts[i - 1] == null && counts[i + 1] == null) lone.push(i);
  });
  return lone.length ? lone : null;
}
