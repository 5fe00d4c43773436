"""What a reader of the workbook or the report meets first."""

import re
from collections import Counter
from datetime import datetime, timedelta

import openpyxl
import pytest

from countcast.streamer.files.options import FileOptions
from countcast.streamer.forecast.command import Destinations, forecast
from countcast.streamer.forecast.drawing import Timeline
from countcast.streamer.planning.question import Question
from tests.support.counts import times, without_refits, written

OPEN = [
    t for t in times(datetime(2026, 1, 5), 504, hours=1) if t.weekday() < 5 and 9 <= t.hour < 17
]
STAFFING = {"handling_time": "5m", "shrinkage": "25%", "fte_hours": "35"}
MONDAY = datetime(2026, 1, 26)


@pytest.fixture
def run(tmp_path):
    """One queue peaks in the morning, and the other in the afternoon."""
    rows = [(n, t, 200 if (t.hour < 13) == (n == "b") else 20) for n in ("=a", "b") for t in OPEN]
    source = written(tmp_path / "calls.csv", "series,timestamp,count", rows)

    def write(ahead="7d", every=None, report=None):
        settings = without_refits(opening_hours="mon-fri 09:00-17:00", holidays="GB-ENG")
        to = Destinations(tmp_path / "plan.xlsx", report)
        forecast(source, FileOptions(), settings, Question(ahead, every, STAFFING), None, to)
        return openpyxl.load_workbook(to.table)

    return write


def records(rows):
    header, *rest = rows
    return [dict(zip(header, row, strict=True)) for row in rest]


def block(book, heading):
    rows = [*book["Summary"].values, (None,)]
    firsts = [row[0] for row in rows]
    start = firsts.index(heading) + 1
    return records(rows[start : firsts.index(None, start)])


def test_the_summary_adds_up_the_rows_for_the_site_and_each_series(run):
    book = run()
    assert book.sheetnames == ["Summary", "Forecast", "Charts", "Assumptions", "Notes"]
    rows, (site, first, second) = records(book["Forecast"].values), block(book, "Weeks")
    assert [each["Series"] for each in (site, first, second)] == ["All series", "=a", "b"]
    assert (site["From"], site["Days"]) == (MONDAY, 5)
    assert site["Expected"] == pytest.approx(sum(row["mean"] for row in rows))
    assert site["Hours"] == sum(row["scheduled"] for row in rows)
    assert site["FTE"] == pytest.approx(site["Hours"] / 35)
    at_once = Counter()
    for row in rows:
        at_once[row["timestamp"]] += row["agents"]
    assert (
        site["Peak agents"] == max(at_once.values()) < first["Peak agents"] + second["Peak agents"]
    )
    days = [each for each in block(book, "Days") if each["Series"] == "b"]
    assert [each["From"] for each in days] == times(MONDAY, 5, days=1)
    assert sum(each["Hours"] for each in days) == second["Hours"]
    cells = (cell for sheet in book for row in sheet.iter_rows() for cell in row)
    assert {cell.data_type for cell in cells if cell.value == "=a"} == {"s"}


def test_the_assumptions_are_listed(run):
    assumed = records(run()["Assumptions"].values)[1]
    assert assumed == {
        "Series": "b",
        "Buckets": "1h",
        "Time zone": "UTC",
        "Opening hours": "mon-fri 09:00-17:00",
        "Holidays": "GB-ENG",
        "Mean handling time (s)": 300,
        "Service level": 0.8,
        "Answered within (s)": 20,
        "Chats at once": 1,
        "Shrinkage": 0.25,
        "Full-time hours a week": 35,
    }


@pytest.mark.parametrize(("every", "heading"), [("1w", "Weeks"), ("all", "The whole time")])
def test_long_rows_are_summarised_as_they_are_with_no_guess_at_the_sites_peak(
    run, tmp_path, every, heading
):
    book = run(every=every, report=tmp_path / "plan.html")
    site, *each = block(book, heading)
    assert [line["FTE"] for line in each] == [
        row["fte"] for row in records(book["Forecast"].values)
    ]
    assert site["Peak agents"] is None
    assert f"<td>{each[0]['Hours']:,.1f}</td>" in (tmp_path / "plan.html").read_text()


def test_the_report_opens_with_each_days_total_and_peak(run, tmp_path):
    book = run(report=tmp_path / "plan.html")
    opening = (tmp_path / "plan.html").read_text().partition("<svg")[0]
    monday = next(each for each in block(book, "Days") if each["Series"] == "=a")
    peak = max(row["mean"] for row in records(book["Forecast"].values)[:8])
    cells = re.findall("<td>(.*?)</td>", opening)
    assert len(cells) == 5 * 6
    assert cells[:3] == ["Mon 26 Jan", f"{monday['Expected']:,.0f}", f"{peak:.0f}"]
    assert cells[3] == str(monday["Peak agents"])


def test_a_report_of_months_has_their_charts(tmp_path):
    months = [(datetime(2024 + n // 12, n % 12 + 1, 1), 900) for n in range(25)]
    source = written(tmp_path / "months.csv", "timestamp,count", months)
    to = Destinations(tmp_path / "plan.csv", tmp_path / "plan.html")
    forecast(source, FileOptions(), without_refits(), Question(), None, to)
    assert to.report.read_text().count("<svg") == 2


def test_closed_hours_take_little_room_and_each_day_is_named_under_its_middle():
    line = Timeline([(t, t + timedelta(hours=1)) for t in OPEN[:80]])
    places, levels = line.steps([1] * 80)
    assert places[-1] - places[0] < 1.15 * 80 * 3600
    edges = [place for place, level in zip(places, levels, strict=True) if level == 1]
    middles, labels = line.ticks(16)
    assert middles == edges[8::16]
    assert (labels[0], labels[5]) == ("Mon\n05 Jan", "Mon\n12 Jan")
