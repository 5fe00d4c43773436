import csv
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from scipy import stats

from countcast.streamer.common.errors import UserError
from countcast.streamer.compare.command import compare_files
from countcast.streamer.files.options import FileOptions
from countcast.streamer.forecast.command import Destinations, forecast
from countcast.streamer.planning.question import Question
from tests.support.browser import PHONE, chromium, visit
from tests.support.counts import times, without_refits, written

NEW_YORK = ZoneInfo("America/New_York")
MONDAY, HOUR = datetime(2026, 3, 2), timedelta(hours=1)
PLAN = "series,timestamp,end,mean,size,lower,upper"


def office(days):
    return [t for t in times(MONDAY, 24 * days, hours=1) if 9 <= t.hour < 12 and t.weekday() < 5]


def planned(starts, length=HOUR, name="a", mean=100):
    zoned = [(t.replace(tzinfo=NEW_YORK), (t + length).replace(tzinfo=NEW_YORK)) for t in starts]
    return [(name, a.isoformat(), b.isoformat(), mean, 50, 80, 120) for a, b in zoned]


def counted(moments, count=110, name="a"):
    return [(name, t, count) for t in moments]


@pytest.fixture
def compare(tmp_path, caplog):
    caplog.set_level("INFO")

    def run(plan, came, every=None, header="series,timestamp,count", report=None, **settings):
        if isinstance(plan, list):
            plan = written(tmp_path / "plan.csv", PLAN, plan)
        actuals, out = written(tmp_path / "came.csv", header, came), tmp_path / "out.csv"
        chosen = without_refits(**settings)
        compare_files(plan, actuals, FileOptions(), chosen, every, Destinations(out, report))
        with out.open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    return run


def came(rows):
    return [(row["timestamp"][5:13], int(row["came"])) for row in rows]


def test_rows_and_scores_are_those_worked_by_hand(compare, capsys):
    hours = office(1)
    rows = compare(planned(hours), list(zip("aaa", hours, [120, 70, 130], strict=True)))
    assert list(rows[0]) == ["series", "timestamp", "planned", "came", "error", "inside"]
    assert list(rows[0].values()) == ["a", "2026-03-02T09:00:00-05:00", "100.0", "120", "20.0", "1"]
    assert [row["inside"] for row in rows] == ["1", "0", "0"]
    scored = capsys.readouterr().out.splitlines()[1].split()
    assert scored == ["a", "3", "300", "320", "+6.2%", "25.0%", "33%"]


def test_a_days_range_is_that_of_rows_which_move_together(compare):
    high = stats.nbinom.ppf(0.95, 50, 50 / 350)
    counts = [100, 100, high - 200, 100, 100, high - 199]
    rows = compare(planned(office(2)), list(zip("a" * 6, office(2), counts, strict=True)), "1d")
    assert [(row["planned"], row["inside"]) for row in rows] == [("300.0", "1"), ("300.0", "0")]


def test_a_day_with_a_missing_hour_or_still_under_way_is_left_out(compare, caplog):
    hours = office(4)
    rows = compare(planned(office(5)), counted(hours[:4] + hours[5:-1]), "1d")
    assert came(rows) == [("03-02T00", 330), ("03-04T00", 330)]
    assert "a: left out 3 of 5 rows, for which some" in caplog.text
    compare(planned(office(5)), counted(hours), "1d")
    assert "a: left out 1 of 5 rows, which the counts do not reach yet" in caplog.text


def test_an_hour_that_the_export_never_has_is_not_a_zero(compare):
    rows = compare(planned(office(3)), counted(t for t in office(3) if t.hour != 11))
    assert [row["came"] for row in rows] == ["110"] * 6


def test_a_plan_that_starts_at_ten_is_not_held_to_the_calls_before(compare):
    rows = compare(planned(office(2)[1:]), counted(office(2)), "1d")
    assert came(rows) == [("03-02T10", 220), ("03-03T00", 330)]


def test_weeks_are_whole_without_their_closed_nights_and_weekends(compare):
    weeks = planned(times(MONDAY, 4, days=7), timedelta(days=7))
    whole = [("03-02T00", 1650), ("03-09T00", 1650), ("03-16T00", 1650)]
    assert came(compare(weeks, counted(office(23)))) == whole
    assert (
        came(compare(weeks, counted(office(5)), opening_hours="mon-fri 09:00-12:00")) == whole[:1]
    )


def test_daily_counts_need_every_to_meet_an_hourly_plan(compare):
    days = counted([t.date() for t in office(12)[::3]], 290)
    with pytest.raises(UserError, match=r"totals of 1d, which do not add up .* give an --every"):
        compare(planned(office(12)), days)
    assert [row["error"] for row in compare(planned(office(12)), days, "1d")] == ["-10.0"] * 10


def test_a_list_of_calls_is_counted_with_zeros_and_strays(compare, caplog):
    after_s = [200, 931, 2 * 3600 + 17, 4 * 3600 + 5, 25 * 3600 - 50]
    calls = [("a", MONDAY + timedelta(hours=9, seconds=each)) for each in after_s]
    rows = compare(planned(office(2)), calls, header="queue,start")
    assert [count for _, count in came(rows)] == [2, 0, 1, 1]
    assert "1 came at times that the plan has no row for" in caplog.text


@pytest.mark.parametrize("day", [datetime(2026, 3, 8, 5), datetime(2026, 11, 1, 4)])
@pytest.mark.parametrize("written_as", ["utc", "wall", "wall, with the zone"])
def test_a_change_of_the_clocks_pairs_every_hour(compare, day, written_as):
    edges = [t.replace(tzinfo=UTC).astimezone(NEW_YORK) for t in times(day, 61, hours=1)]
    plan = [("a", edges[n].isoformat(), edges[n + 1].isoformat(), n, 9, 0, 9) for n in range(60)]
    clocks = [t.astimezone(UTC) if written_as == "utc" else t.replace(tzinfo=None) for t in edges]
    counts = [("a", t, n) for n, t in enumerate(clocks)]
    zone = {"timezone": NEW_YORK.key} if "zone" in written_as else {}
    for every in (None, "1h"):
        assert [row["error"] for row in compare(plan, counts, every, **zone)] == ["0.0"] * 60
    first = compare(plan, counts, "1d", **zone)[0]
    assert int(first["came"]) == sum(range(23 if day.month == 3 else 25))


@pytest.mark.parametrize("start", [datetime(2026, 2, 23), datetime(2026, 10, 19)])
@pytest.mark.parametrize("zone", [{}, {"timezone": NEW_YORK.key}])
def test_long_rows_and_closed_weekends_keep_their_counts_when_the_clocks_change(
    compare, start, zone
):
    days, evenings = times(start, 21, days=1), times(start + 23 * HOUR, 21, days=1)
    late = counted(sorted(evenings + [t - HOUR for t in evenings]))
    for last in (14, 21):
        rows = compare(planned(days[:last], 24 * HOUR), late, **zone)
        assert [row["came"] for row in rows] == ["220"] * last
    hours = planned([t + 9 * HOUR for t in days if t.weekday() < 5])
    rows = compare(hours, counted([t.date() for t in days]), "1w", **zone)
    assert [row["timestamp"][:19] for row in rows[:2]] == [t.isoformat() for t in days[:14:7]]
    assert [row["came"] for row in rows[:2]] == ["770"] * 2


def test_series_without_a_partner_are_named(compare, caplog):
    plan = planned(office(1)) + planned(office(1), name="b")
    assert len(compare(plan, counted(office(1)) + counted(office(1), name="c"))) == 3
    assert "b: it has no counts" in caplog.text
    assert "c: it is not in the plan" in caplog.text
    assert len(compare(plan[:3], counted(office(1), name="calls"))) == 3
    assert "a is compared with calls" in caplog.text


def test_a_workbook_and_a_csv_compare_alike_and_names_stay_text(compare, tmp_path):
    names, zone = ["=1+1", "<script>alert(1)</script>"], {"timezone": NEW_YORK.key}
    counts = [row for name in names for row in counted(office(26), name=name)]
    past = [row for row in counts if row[1] < datetime(2026, 3, 23)]
    source = written(tmp_path / "past.csv", "series,timestamp,count", past)
    plans, report = [tmp_path / "saved.csv", tmp_path / "saved.xlsx"], tmp_path / "out.html"
    for to in plans:
        forecast(source, FileOptions(), without_refits(**zone), Question(), None, Destinations(to))
    rows, again = compare(plans[0], counts, report=report), compare(plans[1], counts, **zone)
    assert [row["series"] for row in rows] == ["'=1+1"] * 15 + [names[1]] * 15
    for column in ("series", "timestamp", "came", "inside"):
        assert [row[column] for row in again] == [row[column] for row in rows]
    with chromium() as browser, visit(browser, report.as_uri(), offline=True) as page:
        assert page.locator("h2").all_text_contents() == ["Scores", *names]
        assert page.locator("svg:visible").count() == 2
        page.set_viewport_size(PHONE["viewport"])
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


ROW, CAME = planned(office(1))[0], counted(office(1))


@pytest.mark.parametrize(
    ("plan", "counts", "options", "message"),
    [
        ([ROW, ROW], CAME, {}, "plan.csv:3: this row overlaps another of a"),
        ([(ROW[0], ROW[2], ROW[1], *ROW[3:])], CAME, {}, "plan.csv:2: this row ends before"),
        ([(*ROW[:3], -1, *ROW[4:])], CAME, {}, "plan.csv:2: mean is -1"),
        ([ROW], CAME, {"every": "30m"}, "--every is 30m, and the plan's rows of a do not add up"),
        ([ROW], CAME, {"every": "often"}, "--every: 'often' is not an interval"),
        ([ROW], CAME + CAME[:1], {"kind": "totals"}, "came.csv:5: a already has a total"),
        ([ROW], CAME, {"kind": "counter"}, "not a counter's readings"),
        ([ROW], counted(office(1), 1.5), {}, "came.csv:2: count is 1.5"),
        ([ROW], counted(office(3)[3:]), {}, "no whole row of the plan"),
        ([ROW, ("b", *ROW[1:])], counted(office(1), name="c"), {}, "the plan's are a, b"),
    ],
)
def test_bad_input_is_told_its_cause(compare, plan, counts, options, message):
    with pytest.raises(UserError, match=message):
        compare(plan, counts, **options)


def test_files_given_in_the_wrong_order_are_told_the_right_one(compare, tmp_path):
    counts = written(tmp_path / "counts.csv", "series,timestamp,count", CAME)
    with pytest.raises(
        UserError, match=r"a plan needs the columns end, mean, .* and then the counts"
    ):
        compare(counts, CAME)
