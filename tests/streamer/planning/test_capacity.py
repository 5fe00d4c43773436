"""Handling times, hours and FTE, from a file to its rows."""

import math
from datetime import datetime

import msgspec
import numpy as np
import pytest

from countcast.models import agents_needed
from countcast.streamer.common.errors import UserError
from countcast.streamer.engine.series.handling import Handling
from countcast.streamer.events.event import Event
from countcast.streamer.files.options import FileOptions
from countcast.streamer.forecast.from_file import forecast_file
from countcast.streamer.planning.question import Question
from tests.support.counts import times, without_refits, written
from tests.support.in_process import START_S
from tests.support.workers import serving

HOURS = "mon-fri 08:00-18:00"
PAST = [
    t
    for t in times(datetime(2026, 1, 5), 6 * 336, minutes=30)
    if t.weekday() < 5 and 8 <= t.hour < 18
]
COUNTS = np.random.default_rng(0).poisson(
    [30 + 70 * math.sin(math.pi * (t.hour - 7.5) / 11) ** 2 for t in PAST]
)
TARGET = {"interval_s": 1800, "answer_within_s": 20, "service_level": 0.8}


@pytest.fixture
def plan(tmp_path):
    def run(ahead="7d", every=None, flags=None, aht=lambda t: 240, rows=None, **settings):
        rows = rows or [(t, n, aht(t)) for t, n in zip(PAST, COUNTS, strict=True)]
        path = written(tmp_path / "calls.csv", "timestamp,count,aht", rows)
        question, chosen = Question(ahead, every, flags or {}, True), without_refits(**settings)
        return forecast_file(path, FileOptions(handling=True), chosen, question, None)[0]

    return run


@pytest.mark.parametrize(
    ("aht", "by_day"),
    [
        (lambda t: 200 if t.weekday() else 360, [360, 200, 200, 200, 200]),
        (lambda t: 200 if t < datetime(2026, 2, 2) else 360, [360] * 5),
    ],
    ids=["mondays", "a fortnight ago"],
)
def test_each_day_is_staffed_for_the_calls_that_it_now_has(plan, aht, by_day):
    rows = plan(aht=aht).rows
    assert [row.handling_seconds for row in rows] == pytest.approx(np.repeat(by_day, 20), rel=0.02)
    assert (
        abs(rows[9].agents - agents_needed(rows[9].mean, rows[9].size, handling_s=360, **TARGET))
        <= 1
    )


def test_a_day_that_is_open_only_for_the_short_calls_is_not_shortened_twice():
    handling = Handling(0)
    for day in range(4, 46):  # From a Monday.
        for hour, seconds in [(9, 120), (15, 600)][: 1 if day % 7 == 2 else 2]:
            handling.add(86_400 * day + 3600 * hour, 500, seconds)
    found = handling.by_weekday_and_hour()
    assert [found[5, 9], found[0, 9], found[0, 15]] == pytest.approx([120, 120, 600], rel=0.05)


def test_handling_times_stored_by_the_hour_alone_are_kept_and_added_to():
    stored = msgspec.msgpack.encode([20_000, [100.0] * 24, [30_000.0] * 24])
    handling = msgspec.msgpack.decode(stored, type=Handling)
    assert handling.mean_s() == pytest.approx(300)
    handling.add(20_001 * 86_400, 1, 900)
    assert handling.by_weekday_and_hour()[:, 9] == pytest.approx([300] * 7, rel=0.01)


def test_a_weeks_figures_are_made_of_its_half_hours(plan):
    flags = {"shrinkage": "30%", "fte_hours": "37.5", "patience": "2m", "concurrency": "2"}
    halves, (week,) = plan(flags=flags).rows, plan("7d", "1w", flags).rows
    assert [row.hours for row in halves] == [row.scheduled / 2 for row in halves]
    assert week.hours == sum(row.hours for row in halves)
    assert week.fte == pytest.approx(week.hours / 37.5)
    calls = [row.mean for row in halves]
    for name in ("service_level", "abandoned"):
        shares = [getattr(row, name) for row in halves]
        assert getattr(week, name) == pytest.approx(np.average(shares, weights=calls))
    work_s = sum(row.mean * (1 - row.abandoned) * 240 for row in halves)
    assert week.occupancy == pytest.approx(work_s / sum(2 * 1800 * row.agents for row in halves))
    assert min(row.service_level for row in halves) >= 0.8


def test_no_row_is_busier_than_the_cap(plan):
    free, capped = (plan("3d", flags=f).rows for f in ({}, {"max_occupancy": "60%"}))
    assert max(row.occupancy for row in capped) <= 0.6 < max(row.occupancy for row in free)


@pytest.mark.parametrize("settings", [{}, {"opening_hours": HOURS, "timezone": "Asia/Tokyo"}])
def test_daily_buckets_give_the_hours_of_the_half_hour_plan_for_64_weeks(plan, settings):
    by_halves = plan("7d", "1w", **settings).rows[0]
    weeks = plan("64w", "1w", interval="1d", **settings).rows
    assert len(weeks) == 64
    assert (weeks[0].hours, weeks[0].fte) == pytest.approx(
        (by_halves.hours, by_halves.fte), rel=0.06
    )
    assert weeks[0].agents == pytest.approx(by_halves.agents, abs=2)


def test_a_file_of_days_is_spread_over_the_opening_hours(plan):
    days = [(t, 2000, 240) for t in times(datetime(2026, 1, 5), 26, days=1) if t.weekday() < 5]
    found = plan("7d", rows=days, opening_hours=HOURS)
    day = found.rows[0]
    assert day.agents == agents_needed(day.mean / 20, day.size, handling_s=240, **TARGET)
    assert day.hours == 10 * day.agents
    assert any("even load through the opening hours" in note for note in found.notes)


def test_settings_with_no_handling_time_take_the_files_or_else_say_so(plan):
    row = plan("3d", staffing={"shrinkage": 0.5}).rows[0]
    assert (row.handling_seconds, row.scheduled) == (pytest.approx(240), 2 * row.agents)
    without = plan("3d", aht=lambda t: "", staffing={"shrinkage": 0.5})
    assert without.rows[0].agents is None
    assert "staffing needs the length of a call; give --handling-time, such as 3m" in without.notes


def test_the_next_twelve_months_are_one_total(plan):
    months = [(datetime(2024 + n // 12, n % 12 + 1, 1), 500 + n % 5, "") for n in range(29)]
    (year,) = plan("12", "all", rows=months).rows
    assert (year.timestamp[:10], year.end[:10]) == ("2026-06-01", "2027-06-01")
    each = plan("12", rows=months).rows
    assert year.mean == pytest.approx(sum(month.mean for month in each), rel=0.01)
    assert "--every all" in " ".join(plan("12", "12mo", rows=months).notes)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"flags": {"concurrency": "0"}}, "--concurrency: it should be greater than or equal to 1"),
        ({"flags": {"max_occupancy": "85"}}, "--max-occupancy: .* 0.3 or 30%"),
        ({"flags": {"fte_hours": "1950"}}, "--fte-hours: .* 168"),
        ({"ahead": "70w"}, "a duration up to 64w"),
    ],
)
def test_a_bad_flag_is_named(plan, question, message):
    with pytest.raises(UserError, match=message):
        plan(**question)


async def test_a_daemon_publishes_the_agents_that_its_route_gives():
    staffing = {"handling_time": 180, "concurrency": 2, "max_occupancy": 0.5}
    rules = [{"match": "chat", "staffing": staffing}]
    async with serving(interval="30m", staffing={"shrinkage": 0.2}, rules=rules) as worker:
        worker.take([Event(s, START_S + 1800 * n, 400) for s in ("chat", "b") for n in range(99)])
        (row,) = (await worker.get("/v1/series/chat/forecast?horizon=1"))["forecasts"]
        assert row["agents"] == math.ceil(row["mean"] / 10 / 2 / 0.5)
        assert (await worker.get("/v1/series/chat"))["agents"] == row["agents"]
        assert "agents" not in await worker.get("/v1/series/b")
        assert "give handling_time" in (await worker.get("/v1/series/b/forecast"))["notes"][0]
