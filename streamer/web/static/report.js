// A replay report: the dashboard's page, drawn from data in the file.

import { Detail } from "./detail.js";
import { byId, element, fill } from "./dom.js";
import { DAY_S, exactSpan, plural, whole } from "./format.js";
import { nameInAddress, offerSkip, showNotices, showPane, watchTheme } from "./frame.js";
import { SeriesList } from "./list.js";

const report = JSON.parse(byId("report").textContent);
const detail = new Detail();
const incidentCount = (series) => series.incidents.filter(({ state }) => state === "firing").length;
const list = new SeriesList({
  column: "Incidents",
  figures: (series) => [whole(incidentCount(series)), plural(series.buckets_seen, "bucket")],
  onQuery: showList,
});

const trackRecord = element("section.card", { id: "track-record" });
byId("heading").after(trackRecord);

function showTrackRecord({ track_record: leads, interval_s }) {
  const heading = element("header", null, element("h2", null, "How good the forecasts were"));
  if (!leads.length) {
    const needs = "This needs over a week of counts, in buckets that make up a day.";
    return fill(trackRecord, heading, element("p.quiet", null, needs));
  }
  const share = (error) => `${(100 * error).toFixed(1)}%`;
  const measures = [["by_day", "each day's total"]];
  const bucket = exactSpan(interval_s).replace(/^1 /, "");
  if (interval_s < DAY_S) measures.unshift(["by_bucket", `each ${bucket}`]);
  const cell = (tag, text, textAlign = "right") =>
    element(tag, { style: { textAlign, padding: textAlign === "right" ? "3px 0 3px 10px" : "3px 0" } }, text);
  const titles = leads.map(({ days_ahead }) => (days_ahead === 1 ? "A day ahead" : "A week ahead"));
  const head = [...titles, "Same slot last week"].map((title) => cell("th.quiet", title));
  const rows = measures.map(([key, what]) =>
    element(
      "tr",
      null,
      cell("td", `Error in ${what}`, "left"),
      leads.map((lead) => cell("td", element("b", null, share(lead[key].ours)))),
      cell("td", share(leads[0][key].last_week)),
    ),
  );
  const style = { width: "100%", maxWidth: "640px" };
  const table = element("table", { style }, element("tr", null, cell("td", ""), head), rows);
  const meaning =
    `Forecasts were made each midnight, and scored on ${plural(leads[0].days, "day")}. ` +
    "The error is how far out they were, as a share of what came. Lower is better.";
  fill(trackRecord, heading, table, element("p.quiet", null, meaning));
}

function showList() {
  const { search, status, limit } = list.query;
  const words = search.toLowerCase().split(/\s+/);
  const found = report.series.filter(({ series }) =>
    words.every((word) => series.toLowerCase().includes(word)),
  );
  const troubled = found.filter(incidentCount);
  const chosen = status === "all" ? found : troubled;
  list.show(chosen.slice(0, limit), chosen.length > limit, [
    ["all", "All", found.length],
    ["firing", "With incidents", troubled.length],
  ]);
}

function followAddress() {
  const name = nameInAddress();
  const series = name === null ? report.series[0] : report.series.find((one) => one.series === name);
  showPane(report.series.length === 1 ? series?.series : name);
  list.markOpen(series?.series);
  if (series) showTrackRecord(series);
  if (series) detail.show(series, series.history, series.forecasts);
  else detail.showMessage("No such series", element("p.quiet", null, "It is not in this report."));
}

document.title = `${report.title} · countcast`;
document.body.classList.toggle("single", report.series.length === 1);
byId("caption").textContent = report.title;
showNotices(report.notes);
addEventListener("hashchange", followAddress);
offerSkip();
watchTheme(() => detail.repaint());
showList();
followAddress();
