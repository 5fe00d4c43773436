"""A row dated far from the rest is set aside and named, and a real absence is not."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from countcast.streamer.files.options import FileOptions
from countcast.streamer.forecast.command import Destinations, forecast
from countcast.streamer.planning.question import Question
from tests.support.counts import times, without_refits, written
from tests.support.tables import read, rows, said

START = datetime(2026, 2, 2)


def calls(number, days, start=START):
    seconds = np.sort(np.random.default_rng(0).integers(0, days * 86_400, number))
    return [start + timedelta(seconds=second) for second in seconds.tolist()]


def months(numbers):
    return [datetime(2000 + number // 12, 1 + number % 12, 1) for number in numbers]


def totals(moments):
    return "timestamp,count\n" + "".join(f"{moment},5\n" for moment in moments)


@pytest.mark.parametrize("place", [0, 0.5, 1])
@pytest.mark.parametrize(
    ("moments", "dates"),
    [
        (calls(2000, 28), ["1970-01-01"]),
        (calls(2000, 28), ["2025-02-10"]),
        (calls(2000, 28), ["2026-04-03"]),
        (calls(2000, 28), ["1900-01-01", "2027-02-10", "2062-02-10"]),
        (calls(2000, 28), ["1970-01-01"] * 9),
        (calls(3000, 700), ["2029-02-10"]),
        (times(START, 28, days=1), ["2027-02-10"]),
        (times(START, 6, days=1), ["1970-01-01"]),
        (months(range(300)), ["2062-01-01"]),
    ],
)
def test_a_stray_row_is_set_aside_and_its_line_is_named(tmp_path, moments, dates, place):
    at = int(place * len(moments))
    content = totals([*moments[:at], *map(datetime.fromisoformat, dates), *moments[at:]])
    table = read(tmp_path, content)
    assert rows(table) == rows(read(tmp_path, totals(moments)))
    assert all(f"line {line} ({date})" in said(table) for line, date in enumerate(dates, at + 2))
    assert len(read(tmp_path, content, keep_stray_times=True)) == len(moments) + len(dates)


def test_a_clock_that_was_reset_for_an_hour_is_set_aside(tmp_path):
    table = read(tmp_path, totals(times(datetime(1970, 1, 1), 60, minutes=1) + calls(2000, 2)))
    assert len(table) == 2000
    assert "and 50 more" in said(table)


def test_a_row_out_of_its_place_in_a_sorted_file_needs_less_distance(tmp_path):
    days, odd = times(START, 400, days=1), START + timedelta(days=565)
    assert len(read(tmp_path, totals([*days, odd]))) == 401
    assert len(read(tmp_path, totals([*days[:200], odd, *days[200:]]))) == 400


@pytest.mark.parametrize(
    "moments",
    [
        [day for year in (2023, 2024, 2025) for day in times(datetime(year, 6, 1), 92, days=1)],
        [*times(datetime(2025, 6, 1), 92, days=1), datetime(2026, 6, 1)],
        [*calls(2000, 90), *calls(20, 1, datetime(2027, 2, 2))],
        [*times(START, 700, hours=1), *times(datetime(2027, 3, 2), 2, hours=1)],
        [*times(datetime(2020, 1, 1), 1000, days=1), datetime(2024, 1, 1)],
        [*times(datetime(2024, 1, 1), 7, days=1), *times(START, 100, days=1)],
        [*calls(2000, 28), *times(datetime(2026, 3, 20), 12, days=20)],
        months([0, 1, 2, 3, 4, 5, 17]),
        months([0, 30, 31, 35, 36, 44, 45, 46, 50, 90]),
        months(range(-360, 300)),
    ],
)
def test_a_real_absence_is_read_whole(tmp_path, moments):
    table = read(tmp_path, totals(moments))
    assert len(table) == len(moments)
    assert "set aside" not in said(table)


def test_each_series_is_judged_by_its_own_times_and_by_the_files(tmp_path):
    old = [("old", day) for day in times(datetime(2024, 1, 1), 800, days=1)]
    young = [("young", day) for day in times(START, 30, days=1)]
    rare = [("rare", day) for day in (*times(datetime(2024, 1, 1), 30, days=1), START)]
    strays = [("young", datetime(2025, 2, 9)), ("only", datetime(2062, 1, 1))]
    lines = (f"{name},{day},5\n" for name, day in (*strays, *old, *young, *rare))
    table = read(tmp_path, "series,timestamp,count\n" + "".join(lines))
    assert "line 2 (2025-02-09), line 3 (2062-01-01);" in said(table)
    assert [(name, time) for name, time, _ in rows(table)] == [
        (name, day.isoformat()) for name, day in (*old, *young, *rare)
    ]
    assert sorted(table.names) == ["old", "rare", "young"]


def test_a_row_with_no_count_may_be_far_ahead(tmp_path):
    table = read(tmp_path, totals(times(START, 30, days=1)) + "2027-02-10 00:00:00,\n")
    assert len(table) == 31


def test_four_weeks_of_calls_and_three_strays_give_the_clean_files_forecast(tmp_path, caplog):
    def planned(name, moments):
        source = written(tmp_path / f"{name}.csv", "call_id,start", enumerate(moments))
        to, settings = Destinations(tmp_path / "plan.csv"), without_refits(interval="1h")
        forecast(source, FileOptions(), settings, Question("7d", "1d", {}), None, to)
        return to.table.read_text()

    caplog.set_level("INFO")
    clean, strays = calls(56_000, 28), [datetime(year, 1, 1) for year in (1970, 1900, 2062)]
    assert planned("stray", [*clean[:9], *strays, *clean[9:]]) == planned("clean", clean)
    assert "line 11 (1970-01-01), line 12 (1900-01-01), line 13 (2062-01-01)" in caplog.text
