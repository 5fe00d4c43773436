"""The day under way, against the morning's forecast."""

import csv
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from countcast.streamer.engine.forecasts import mornings
from countcast.streamer.events.event import Event
from tests.support.browser import PHONE, chromium, expect_drawn, visit
from tests.support.daemon import Daemon
from tests.support.engine import T0, at
from tests.support.workers import serving

with (Path(__file__).parents[3] / "examples" / "calls.csv").open() as file:
    ROWS = [row for row in csv.DictReader(file) if row["queue"] == "support"]
DAY = ROWS[-1]["timestamp"][:10]
BEFORE = [(row["timestamp"], int(row["calls"])) for row in ROWS if row["timestamp"] < DAY]
BUSY = [(row["timestamp"], int(1.5 * int(row["calls"]))) for row in ROWS[len(BEFORE) :]]
"""The example's last day, half as busy again."""
SETTINGS = {"interval": "30m", "timezone": "America/New_York"}
SERIES = "/v1/series/support"


def events(rows):
    return [Event("support", at(f"{time}Z"), count, naive=True) for time, count in rows]


async def today(worker):
    return (await worker.get(f"{SERIES}/history"))["today"]


async def days_row(worker):
    return (await worker.get(f"{SERIES}/forecast", horizon="1d", every="1d"))["forecasts"][0]


async def test_the_mornings_forecast_stands_while_the_total_now_expected_follows_the_day():
    async with serving(**SETTINGS) as worker:
        worker.take(events(BEFORE))
        morning = await days_row(worker)
        assert morning["timestamp"].startswith(DAY)
        for first, last in (0, 1), (1, 8):
            worker.take(events(BUSY[first:last]))
            now, rest = await today(worker), await days_row(worker)
            assert (now["date"], now["missing"]) == (DAY, 0)
            assert now["planned"] == pytest.approx(morning["mean"])
            assert now["came"] == sum(count for _, count in BUSY[:last])
            assert now["expected"] == pytest.approx(now["came"] + rest["mean"])
            assert now["high"] == now["came"] + rest["quantiles"]["0.95"]
        whole = sum(count for _, count in BUSY)
        assert abs(now["expected"] - whole) < abs(now["planned"] - whole) / 2

        async with serving(stored=worker.stored, **SETTINGS) as restarted:
            assert await today(restarted) == now
        async with serving(**SETTINGS) as at_once:
            at_once.take(events(BEFORE + BUSY[:8]))
            assert await today(at_once) == now
        async with serving(stored=worker.stored, **SETTINGS | {"interval": "1h"}) as other:
            assert await today(other) is None

        worker.take(events(BUSY[10:]))
        over = await today(worker)
        assert (over["missing"], over["planned"]) == (2, now["planned"])
        assert over["low"] == over["expected"] == over["came"] == whole - BUSY[8][1] - BUSY[9][1]
        planned = np.delete(over["buckets"]["planned"], [8, 9]).sum()
        assert over["planned_so_far"] == pytest.approx(planned, rel=1e-4)


@pytest.mark.parametrize(("day", "hours"), [("2026-03-08", 23), ("2026-11-01", 25)])
async def test_a_day_on_which_the_clocks_change_has_its_own_hours(day, hours):
    noon_s = at(f"{day}T17:00Z")
    async with serving(**SETTINGS | {"interval": "1h"}) as worker:
        worker.take([Event("support", noon_s - 3600 * back, 100) for back in range(200, 0, -1)])
        now = await today(worker)
        assert (now["date"], len(now["buckets"]["start_s"])) == (day, hours)
        assert now["expected"] == pytest.approx(100 * hours, rel=0.01)


@pytest.mark.parametrize(
    ("interval_s", "buckets", "most"), [(3600, 5, 1), (60, 1500, 1), (86_400, 9, 1), (3600, 30, 0)]
)
async def test_where_no_morning_is_kept_there_is_none(monkeypatch, interval_s, buckets, most):
    monkeypatch.setattr(mornings, "MOST_SERIES", most)
    async with serving(interval=f"{interval_s}s") as worker:
        worker.take([Event("support", T0 + interval_s * n, 100) for n in range(buckets)])
        assert await today(worker) is None


def test_the_dashboard_shows_the_day_on_a_phone_as_the_api_has_it(tmp_path):
    config = 'kind = "totals"\ninterval = "30m"\nrefit.enabled = false'
    sent = [{"series": "support", "timestamp": time, "count": n} for time, n in BEFORE + BUSY]
    with Daemon(tmp_path, config=config) as daemon, chromium() as browser:
        daemon.post(sent[: len(BEFORE) + 8])
        now = daemon.get(f"{SERIES}/history")["today"]
        with visit(browser, f"{daemon.url}/#series=support", **PHONE) as page:
            figures = page.locator("#today-figures b")
            expect(figures).to_have_text(
                [f"{now[k]:,.0f}" for k in ("planned", "came", "expected")]
            )
            above = round(100 * (now["came"] / now["planned_so_far"] - 1))
            expect(page.locator("#today")).to_contain_text(f"{above}% above")
            expect_drawn(page, "#today-plot", "band")
            assert page.evaluate("main.scrollWidth - main.clientWidth") == 0
            daemon.post(sent[len(BEFORE) + 8 :])
            expect(page.locator("#today")).to_contain_text("Came in all")
            expect(figures).to_have_count(2)
