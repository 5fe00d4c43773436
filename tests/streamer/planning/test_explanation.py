"""`--explain`: factors that multiply to each mean, and that name its cause."""

import csv
import math
from datetime import date

import numpy as np
import pytest
from msgspec.structs import astuple

from countcast.streamer.adjustments.table import read_adjustments
from countcast.streamer.files.options import FileOptions
from countcast.streamer.forecast.command import Destinations, forecast
from countcast.streamer.forecast.from_file import forecast_file
from countcast.streamer.planning.question import Question
from tests.support.counts import times, without_refits, written
from tests.support.needs import ROOT
from tests.support.workers import serving

CALLS, KNOWN = ROOT / "examples/calls.csv", ROOT / "examples/adjustments.csv"
FACTORS = ["level", "week", "year", "calendar", "adjustment", "recent"]


@pytest.mark.parametrize("every", [None, "1d", "all"])
def test_the_factors_of_a_bucket_a_period_and_a_total_multiply_to_the_mean(every):
    question, known = (
        Question("2w", every, total=True, explain=True),
        read_adjustments(KNOWN, FileOptions()),
    )
    outcomes = forecast_file(CALLS, FileOptions(), without_refits(), question, None, known)
    rows = [row for outcome in outcomes for row in outcome.rows]
    assert [math.prod(astuple(row.factors)) for row in rows] == pytest.approx(
        [r.mean for r in rows]
    )
    adjusted = [row.baseline * row.factors.adjustment for row in rows]
    assert adjusted == pytest.approx([row.mean for row in rows], rel=0.01)


def test_a_monday_and_a_holiday_are_put_down_to_the_week_and_the_calendar(tmp_path):
    days, holidays = times(date(2024, 1, 1), 720, days=1), [date(2024, 12, 25), date(2025, 12, 25)]
    rates = [1000 * (1.5 if t.weekday() == 0 else 1) * (0.4 if t in holidays else 1) for t in days]
    counts = np.random.default_rng(0).poisson(rates)
    file = written(tmp_path / "in.csv", "timestamp,count", zip(days, counts, strict=True))
    settings, question = without_refits(holiday_dates=holidays), Question("7d", explain=True)
    (found,) = forecast_file(file, FileOptions(), settings, question, None)
    monday, tuesday, _, christmas = (row.factors for row in found.rows[1:5])
    assert monday.week / tuesday.week == pytest.approx(1.5, rel=0.05)
    assert (tuesday.calendar, christmas.calendar) == pytest.approx((1, 0.4), abs=0.12)
    assert (monday.year, monday.adjustment, monday.recent) == pytest.approx((1, 1, 1), abs=0.05)


def test_the_file_the_table_and_the_reports_days_have_them(tmp_path, capsys):
    for out in (tmp_path / "out.csv", None):
        to = Destinations(out, None if out else tmp_path / "out.html")
        forecast(CALLS, FileOptions(), without_refits(), Question(explain=True), "sales", to)
    row = next(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert list(row)[-6:] == FACTORS
    assert math.prod(float(row[name]) for name in FACTORS) == pytest.approx(float(row["mean"]))
    assert capsys.readouterr().out.splitlines()[1].split()[-6:] == FACTORS
    assert (tmp_path / "out.html").read_text().count("<th>recent</th>") == 2


async def test_a_daemon_explains_when_it_is_asked():
    async with serving() as worker:
        worker.totals(["a"], [20] * 100)
        (plain,) = (await worker.get("/v1/series/a/forecast", horizon=1))["forecasts"]
        (row,) = (await worker.get("/v1/series/a/forecast", horizon=1, explain="true"))["forecasts"]
    assert math.prod(row.pop("factors").values()) == pytest.approx(row["mean"])
    assert row == plain
