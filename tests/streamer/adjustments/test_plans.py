"""Adjustments, holidays and novel days in `forecast` and `replay`."""

import csv
import math
from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pytest

from countcast.streamer.adjustments.table import read_adjustments
from countcast.streamer.files.options import FileOptions
from countcast.streamer.forecast import command
from countcast.streamer.forecast.from_file import forecast_file
from countcast.streamer.planning.question import Question
from countcast.streamer.replay.command import Destinations, replay_file
from countcast.streamer.settings.schema import Settings
from tests.support.counts import times, without_refits, written
from tests.support.needs import ROOT, shared_data

CALLS = ROOT / "examples/calls.csv"
HOURS = {"opening_hours": "mon-fri 08:00-18:00", "timezone": "America/New_York"}
GUIDE = HOURS | {"holidays": "US"}
STAFFED = FileOptions(handling=True)
DAYS = times(date(2026, 1, 1), 20, days=1)


@pytest.fixture
def known(tmp_path):
    def table(*rows):
        path = written(tmp_path / "known.csv", "match,start,end,name,effect", csv.reader(rows))
        return read_adjustments(path, FileOptions())

    return table


def plan(adjustments=None, file=CALLS, options=STAFFED, settings=HOURS, **question):
    found = forecast_file(
        file, options, without_refits(**settings), Question(**question), None, adjustments
    )
    return found[0] if not question.get("total") else found


def means(outcome, day=""):
    return np.array([row.mean for row in outcome.rows if row.timestamp.startswith(day)])


def test_each_effect_changes_its_own_rows_and_no_others(known):
    plain = plan()
    adjusted = plan(
        known(
            "support,2026-03-03,2026-03-03,bill run,+30%",
            "*,2026-03-05 14:15,2026-03-05 16:00,training,closed",
            "s*,2026-03-06,2026-03-06,,ignore",
        )
    )
    factors = [1] * 20 + [1.3] * 20 + [1] * 32 + [0.5, 0, 0, 0] + [1] * 24
    assert means(adjusted) == pytest.approx(means(plain) * factors)
    assert [row.baseline for row in adjusted.rows] == list(means(plain))
    notes = [None] * 20 + ["bill run"] * 20 + [None] * 32 + ["training"] * 4 + [None] * 4
    assert [row.note for row in adjusted.rows] == notes + ["ignore"] * 20
    assert adjusted.rows[25].agents > plain.rows[25].agents
    closed = adjusted.rows[73]
    assert (closed.quantiles.high, closed.agents, closed.hours) == (0, 0, 0)


@pytest.mark.parametrize("settings", [HOURS, {}])
def test_a_total_is_met_exactly_in_the_days_shape_and_around_a_closure(known, settings):
    rows = "*,2026-03-06,2026-03-09,launch,=3000", "*,2026-03-06 08:00,12:00,training,closed"
    found = plan(known(*rows), settings=settings, ahead="2w")
    during = [row for row in found.rows if row.note == "launch"]
    assert (len(during), sum(row.mean for row in during)) == (32, pytest.approx(3000))
    assert np.ptp([row.mean / row.baseline for row in during]) < 1e-12


def test_hours_closed_in_a_daily_bucket_are_a_share_of_its_opening_hours(known):
    daily = HOURS | {"interval": "1d"}
    row = plan(known("*,2026-03-02 16:00,20:00,,closed"), settings=daily).rows[0]
    assert row.mean == pytest.approx(0.8 * row.baseline)


def test_a_learned_effect_is_less_sure_than_a_stated_one_and_staffed_alike(known):
    past = "*,2026-02-10,2026-02-10,mailing,"
    learned = plan(known(past, "*,2026-03-02,2026-03-02,mailing,"), every="1d").rows[0]
    change = f"{100 * (learned.mean / learned.baseline - 1):+.6f}%"
    stated = plan(known(past, f"*,2026-03-02,2026-03-02,mailing,{change}"), every="1d").rows[0]
    assert (learned.mean, learned.hours) == pytest.approx((stated.mean, stated.hours))
    assert 0.08 < math.sqrt(1 / learned.size - 1 / stated.size) < 0.12


def test_the_total_of_series_has_their_adjustments(known):
    *members, total = plan(known("sales,2026-03-02,,sale,+100%"), every="1d", total=True)
    for field in ("mean", "baseline"):
        parts = (getattr(each.rows[0], field) for each in members)
        assert getattr(total.rows[0], field) == pytest.approx(sum(parts))
    assert total.rows[0].note == "sale"
    assert total.rows[0].size == pytest.approx(total.rows[1].size, rel=0.3)


def test_a_row_that_matches_no_series_or_no_bucket_gets_a_note(known, caplog):
    days = ("2026-03-07", "2027-01-04", "2025-01-06", "2026-01-06", "2026-03-02")
    plan(known("sale,2026-03-02,,a,+1%", *(f"*,{day},,b,+1%" for day in days)))
    assert [text.partition(": ")[2] for text in caplog.messages if "known.csv" in text] == [
        "nothing comes of line 2, since no series matches sale",
        "nothing comes of lines 3, 4, 5, since it has no open bucket among the counts or the "
        "forecasts",
    ]


def test_names_stay_text_and_the_workbooks_list_can_be_read_back(known, tmp_path):
    names = "=1+1", "<script>x</script>"
    table = known(f"*,2026-03-02,,{names[0]},=900", f"sales,2026-03-03 09:00,11:30,{names[1]},-5%")
    for out in ("plan.csv", "plan.xlsx"):
        to = command.Destinations(tmp_path / out, tmp_path / "plan.html")
        command.forecast(CALLS, STAFFED, without_refits(), Question(), None, to, table)
    assert (tmp_path / "plan.csv").read_text().splitlines()[1].endswith(",'=1+1")
    page = (tmp_path / "plan.html").read_text()
    assert "<script>" not in page
    assert page.count("&lt;script&gt;x") > 2
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    for title in ("Summary", "Forecast", "Adjustments"):
        noted = [cell for row in book[title].rows for cell in row if cell.value == names[0]]
        assert {cell.data_type for cell in noted} == {"s"}
    assert set(read_adjustments(tmp_path / "plan.xlsx", FileOptions()).lines) == set(table.lines)


def test_a_replay_has_the_baseline_and_the_note_of_each_bucket(known, tmp_path):
    table = known("support,2026-02-24,,bill run,+30%", "support,2026-02-25,,,closed")
    settings, to = without_refits(holidays="US"), Destinations(tmp_path / "out.csv", None, None)
    replay_file(CALLS, FileOptions(), settings, 1, to, adjustments=table)
    rows = csv.DictReader(to.forecasts.read_text().splitlines())
    first = {row["timestamp"][5:10]: row for row in reversed([*rows]) if row["series"] == "support"}
    assert float(first["02-24"]["mean"]) == pytest.approx(1.3 * float(first["02-24"]["baseline"]))
    assert first["02-25"]["upper"] == "0"
    notes = [first[day]["note"] for day in ("02-16", "02-23", "02-24", "02-25")]
    assert notes == ["Washington's Birthday", "", "bill run", "closed"]


def test_a_bucket_that_had_no_forecast_at_the_horizon_is_given_none(tmp_path):
    path = written(tmp_path / "in.csv", "timestamp,count", [(t, 9) for t in DAYS])
    to = Destinations(tmp_path / "out.csv", None, None)
    replay_file(path, FileOptions(), without_refits(), 5, to)
    rows = list(csv.DictReader(to.forecasts.read_text().splitlines()))
    assert [(row["mean"], row["upper"]) for row in rows[:5]] == [("nan", "")] * 5
    assert all(5 < float(row["mean"]) < 15 for row in rows[5:])


def test_memorial_day_is_named_and_has_no_more_agents_than_a_monday():
    *_, before, memorial = plan(settings=GUIDE, ahead="13w", every="1d").rows[::5]
    assert (memorial.timestamp[:10], memorial.note) == ("2026-05-25", "Memorial Day")
    assert memorial.agents <= before.agents
    closed = plan(settings=GUIDE | {"closed_on_holidays": True}, ahead="13w", every="1w")
    assert [row.note for row in closed.rows] == [None] * 12 + ["Memorial Day"]


@pytest.mark.parametrize("interval", ["30m", "1d"])
def test_uncertainty_about_a_first_holiday_is_shown_and_not_staffed(tmp_path, interval):
    header, *lines = CALLS.read_text().splitlines()
    rows = csv.reader(line for line in lines if "2026-01-26" < line < "2026-02-14")
    file, settings = written(tmp_path / "in.csv", header, rows), GUIDE | {"interval": interval}
    holiday, monday = plan(file=file, settings=settings, ahead="10d", every="1d").rows[:6:5]
    assert holiday.size < monday.size / 10
    assert holiday.hours < 1.02 * monday.hours


@pytest.mark.parametrize("is_known", [False, True])
def test_a_covariate_that_was_never_on_gets_a_note_and_no_extra_agents(tmp_path, is_known):
    rng, past = np.random.default_rng(0), times(datetime(2026, 1, 5), 28 * 24, hours=1)
    rows = [(t, rng.poisson(2000), int(is_known and t.day % 5 == 0)) for t in past]
    rows += [(t, "", 1) for t in times(datetime(2026, 2, 3), 24, hours=1)]
    file = written(tmp_path / "in.csv", "timestamp,count,promo", rows)
    asked = {"every": "1d", "staffing": {"handling_time": "3m"}}
    found = plan(file=file, options=FileOptions(covariates=("promo",)), settings={}, **asked)
    assert any("the effect of promo is unknown" in note for note in found.notes) != is_known
    assert found.rows[1].agents == pytest.approx(found.rows[2].agents, rel=0.02)


def test_a_queue_with_four_days_of_history_is_said_to_be_young(tmp_path):
    header, *lines = CALLS.read_text().splitlines()
    found = plan(file=written(tmp_path / "in.csv", header, csv.reader(lines[:160])))
    assert any("it is young" in note for note in found.notes)


def test_half_hours_give_each_weeks_hours_and_fte_for_64_weeks():
    weeks = plan(ahead="64w", every="1w").rows
    assert len(weeks) == 64
    assert [row.hours for row in weeks] == pytest.approx([weeks[0].hours] * 64, rel=0.1)
    assert [row.fte for row in weeks] == pytest.approx([row.hours / 40 for row in weeks])


def test_a_banks_seventh_campaign_is_learned_from_six_and_moves_no_other_day(known, tmp_path):
    first = date(2003, 8, 5)
    *past, seventh = (str(first + timedelta(days)) for days in (0, 9, 20, 31, 43, 56, 78))
    header, *lines = shared_data("bank_calls").read_text().splitlines()
    rows = [row for row in csv.reader(lines) if "2003-06" < row[1] < "2003-10-20"]

    def week(name, factor, table):
        scaled = [(s, t, round(int(n) * (factor if t[:10] in past else 1))) for s, t, n in rows]
        file, question = written(tmp_path / name, header, scaled), Question("7d", "1d")
        settings = Settings(interval="30m")
        (found,) = forecast_file(file, FileOptions(), settings, question, None, table)
        return {row.timestamp[:10]: row.mean for row in found.rows}

    plain = week("plain.csv", 1, None)
    found = week("raised.csv", 1.3, known(*(f"bank,{day},,sale," for day in (*past, seventh))))
    assert found.pop(seventh) == pytest.approx(1.3 * plain.pop(seventh), rel=0.05)
    assert found == pytest.approx(plain, rel=0.01)
    assert len(found) == 4
