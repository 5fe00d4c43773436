from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy import stats

from countcast.models import agents_needed
from countcast.streamer.common.errors import UserError
from countcast.streamer.files.options import FileOptions
from countcast.streamer.forecast.from_file import forecast_file
from countcast.streamer.planning import schedule
from countcast.streamer.planning.question import Question
from tests.support.counts import times, without_refits, written

MONDAY = datetime(2026, 3, 2)


@pytest.fixture
def plan(tmp_path):
    def run(moments, ahead=None, every=None, staffing=None, aht=None, **settings):
        counts = np.random.default_rng(0).poisson([40 + 3 * t.hour for t in moments])
        rows = [(t, n, aht(t) if aht else "") for t, n in zip(moments, counts, strict=True)]
        path = written(tmp_path / "calls.csv", "timestamp,count,aht", rows)
        question = Question(ahead, every, staffing or {}, as_flags=True)
        options = FileOptions(handling=True)
        return forecast_file(path, options, without_refits(**settings), question, None)[0]

    return run


def hours_before(end, days=4):
    return times(end - timedelta(days=days), 24 * days, hours=1)


def length(row):
    return datetime.fromisoformat(row.end) - datetime.fromisoformat(row.timestamp)


@pytest.mark.parametrize(
    ("saturday", "hours"), [(datetime(2026, 3, 7), 23), (datetime(2026, 10, 31), 25)]
)
def test_a_day_on_which_the_clocks_change_totals_all_its_hours(plan, saturday, hours):
    past, zone = hours_before(saturday), "America/New_York"
    days, buckets = (plan(past, "7d", every, timezone=zone).rows for every in ("1d", None))
    assert [length(day) / timedelta(hours=1) for day in days] == [24, hours] + [24] * 5
    assert len(buckets) == 6 * 24 + hours
    for day in days:
        own = [each.mean for each in buckets if each.timestamp[:10] == day.timestamp[:10]]
        assert day.mean == pytest.approx(sum(own), rel=0.01)


def test_the_hour_that_autumn_repeats_has_two_rows(plan):
    past = times(datetime(2026, 10, 30), 96, minutes=30)
    rows = plan(past, "4h", "1h", timezone="America/New_York").rows
    clocks = ["00:00:00-04:00", "01:00:00-04:00", "01:00:00-05:00", "02:00:00-05:00"]
    assert [row.timestamp[11:] for row in rows] == clocks


def test_a_totals_range_is_wider_than_independence_and_narrower_than_the_added_bounds(plan):
    past = hours_before(MONDAY, days=10)
    (day,), hours = plan(past, "1d", "1d").rows, plan(past, "1d").rows
    assert day.mean**2 / day.size > sum(hour.mean**2 / hour.size for hour in hours)
    widths = [row.quantiles.high - row.quantiles.low for row in (day, *hours)]
    assert widths[0] < sum(widths[1:])
    law = stats.nbinom(day.size, day.size / (day.size + day.mean))
    assert [day.quantiles.low, day.quantiles.high] == law.ppf([0.05, 0.95]).tolist()


@pytest.mark.parametrize(("offset", "edge"), [("0s", 9), ("6d", 8)])
def test_a_week_under_way_has_what_is_left_of_it_and_the_last_is_whole(plan, offset, edge):
    rows = plan(hours_before(datetime(2026, 3, 4, 15)), "7d", "1w", offset=offset).rows
    assert [(row.timestamp[8:13], row.end[8:13]) for row in rows] == [
        ("04T15", f"{edge:02}T00"),
        (f"{edge:02}T00", f"{edge + 7}T00"),
    ]


def test_months_are_forecast_by_the_calendar(plan):
    months = [datetime(2024 + n // 12, n % 12 + 1, 1) for n in range(25)]
    assert [row.timestamp[:7] for row in plan(months, "2mo").rows] == ["2026-02", "2026-03"]
    assert len(plan(months).rows) == 12


def test_times_that_never_have_a_count_are_left_out_unless_the_settings_open_them(plan):
    past = [t for t in hours_before(MONDAY, days=21) if t.weekday() < 5 and 9 <= t.hour < 17]
    found = plan(past)
    starts = [datetime.fromisoformat(row.timestamp) for row in found.rows]
    assert starts == [(t + timedelta(days=7)).replace(tzinfo=UTC) for t in past[-40:]]
    assert "taken as closed" in found.notes[0]
    assert len(plan(past, opening_hours=["mon-sat 09:00-17:00"]).rows) == 48


def test_rows_absent_by_chance_close_no_hours(plan):
    past = hours_before(MONDAY, days=14)
    kept = np.random.default_rng(0).random(len(past)) < 0.3
    assert len(plan(list(np.array(past)[kept])).rows) == 168


def test_rows_absent_by_chance_hide_no_closed_night(plan):
    past = np.array([t for t in hours_before(MONDAY, days=56) if 9 <= t.hour < 17])
    assert len(plan(list(past[np.random.default_rng(0).random(len(past)) < 0.7])).rows) == 7 * 8


def test_a_periods_agents_are_its_peak_and_shrinkage_is_on_top(plan, monkeypatch):
    monkeypatch.setattr(schedule, "_BUCKETS_AT_ONCE", 10)
    past, staffing = hours_before(MONDAY), {"handling_time": "6m", "shrinkage": "50%"}
    days, hours = (plan(past, "2d", every, staffing).rows for every in ("1d", None))
    peaks = np.reshape([hour.agents for hour in hours], (2, 24)).max(axis=1).tolist()
    assert [(day.agents, day.scheduled) for day in days] == [(n, 2 * n) for n in peaks]


@pytest.mark.parametrize(
    ("flag", "lengths_s"), [({}, (120, 600)), ({"handling_time": "5m"}, (300,) * 2)]
)
def test_the_handling_time_is_learned_by_local_hour_unless_it_is_given(plan, flag, lengths_s):
    target = flag | {"answer_within": "30s", "service_level": "0.9"}
    past = hours_before(MONDAY, days=56)
    found = plan(
        past, "1d", None, target, lambda t: 120 if t.hour < 12 else 600, timezone="Asia/Tokyo"
    )
    for row, handling_s in zip((found.rows[11], found.rows[12]), lengths_s, strict=True):
        queue = {"interval_s": 3600, "answer_within_s": 30, "service_level": 0.9}
        assert (
            abs(row.agents - agents_needed(row.mean, row.size, handling_s=handling_s, **queue)) <= 1
        )


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"ahead": "9y"}, "--ahead is '9y'; at an interval of 1h, give a duration up to"),
        ({"ahead": "soon"}, "--ahead is 'soon'"),
        ({"ahead": "0d"}, "--ahead is '0d'"),
        ({"every": "90m"}, "--every is 90m, which is not a whole number of buckets of 1h"),
        ({"every": "often"}, "--every: 'often' is not an interval"),
        ({"staffing": {"shrinkage": "0.3"}}, "give --handling-time"),
        ({"staffing": {"handling_time": "3m", "shrinkage": "30"}}, "--shrinkage: .* 0.3 or 30%"),
        ({"staffing": {"handling_time": "long"}}, "--handling-time: 'long' is not a duration"),
    ],
)
def test_a_bad_question_is_told_its_flag_and_cure(plan, question, message):
    with pytest.raises(UserError, match=message):
        plan(hours_before(MONDAY), **question)
