import asyncio
from datetime import UTC, datetime, timedelta

import pytest

from countcast.streamer.notify.sender import run
from tests.support.in_process import Driver, eventually, running
from tests.support.monitoring import Alertmanager, Stub

NORMAL, SILENCE = [200] * 300, [0] * 3


@pytest.fixture
def manager(tmp_path):
    with Alertmanager(tmp_path) as started:
        yield started


async def test_an_incident_fires_with_its_labels_and_resolves(manager):
    notify = {"labels": {"severity": "page"}, "dashboard_url": "http://127.0.0.1:8470/"}
    driver = Driver(notify={"alertmanager": manager.url + "/", **notify})
    name, labels = 'a"b\n<script>', {"job": "api", "alertname": "x", "a.b": "é"}
    driver.totals([name], NORMAL + SILENCE, labels)
    async with running(run(driver.service)):
        [alert] = await eventually(manager.firing)
        driver.totals([name], NORMAL, labels)
        await eventually(lambda: not manager.firing())
    assert alert["labels"] == {
        "alertname": "CountcastIncident",
        "series": name,
        "direction": "down",
        "severity": "page",
        "job": "api",
        "exported_alertname": "x",
        "a_b": "é",
    }
    assert alert["annotations"]["id"] == driver.alerts[0].id
    assert alert["generatorURL"] == "http://127.0.0.1:8470/#series=a%22b%0A%3Cscript%3E"


async def test_a_firing_incident_is_kept_from_timing_out(manager):
    driver = Driver(notify={"alertmanager": manager.url, "resend_every": 0.3})
    driver.totals(["calls"], NORMAL + SILENCE)
    async with running(run(driver.service)):
        [first] = await eventually(manager.firing)
        await eventually(lambda: datetime.now(UTC) > datetime.fromisoformat(first["endsAt"]))
        await eventually(manager.firing)


async def test_a_firing_incident_is_sent_again_when_both_sides_have_restarted(manager):
    first = Driver(notify={"alertmanager": manager.url})
    first.totals(["calls"], NORMAL + SILENCE)
    async with running(run(first.service)):
        await eventually(lambda: not first.engine.outbox.waiting)
    first.commit()
    manager.stop()
    second = Driver(first.stored, notify={"alertmanager": manager.url, "resend_every": "1h"})
    async with running(run(second.service)):
        await asyncio.sleep(0.1)
        await eventually(manager.start().firing)


async def test_a_backlog_leaves_only_what_is_still_firing(manager):
    driver = Driver(notify={"alertmanager": manager.url})
    driver.totals(["over", "again"], NORMAL + SILENCE + NORMAL)
    driver.totals(["again"], SILENCE)
    async with running(run(driver.service)):
        await eventually(lambda: not driver.engine.outbox.waiting)
    assert [alert["annotations"]["id"] for alert in manager.firing()] == [driver.alerts[-1].id]


async def test_a_thousand_series_that_drop_at_once_make_one_page_by_either_route(tmp_path):
    names = [f"shop.{number}" for number in range(1000)]
    with Stub() as pager, Stub() as hook, Alertmanager(tmp_path, pager) as manager:
        driver = Driver(notify={"alertmanager": manager.url, "webhook": hook.url, "group_wait": 3})
        driver.totals(names, NORMAL[:100])
        async with running(run(driver.service)):
            driver.totals(names[:10], SILENCE)
            await eventually(manager.firing)
            driver.totals(names[10:], SILENCE)
            await eventually(lambda: pager.pages and hook.pages)
    assert [len(page["alerts"]) for page in pager.pages] == [1000]
    assert [len(page["alerts"]) for page in hook.pages] == [1000]
    assert hook.pages[0]["text"].endswith("and 990 more")


async def test_an_open_incident_has_its_severity_runbook_and_loss_so_far(manager):
    alerts = {"labels": {"team": "pay"}, "annotations": {"runbook": "Restart it."}}
    driver = Driver(alerts=alerts, notify={"alertmanager": manager.url})
    driver.totals(["calls"], NORMAL + [0] * 4)
    async with running(run(driver.service)):
        await eventually(
            lambda: any("800 missing" in a["annotations"]["summary"] for a in manager.firing())
        )
    [alert] = manager.firing()
    assert "200 missing" in driver.alerts[0].summary
    assert alert["annotations"]["summary"].endswith("since 2026-01-05 05:00 UTC.")
    assert (alert["labels"]["severity"], alert["labels"]["team"]) == ("critical", "pay")
    assert alert["annotations"]["runbook"] == "Restart it."


async def test_a_resolution_takes_effect_though_our_clock_is_ahead(manager, monkeypatch):
    class Fast(datetime):
        @classmethod
        def now(cls, zone):
            return datetime.now(zone) + timedelta(seconds=15)

    monkeypatch.setattr("countcast.streamer.notify.alertmanager.datetime", Fast)
    driver = Driver(notify={"alertmanager": manager.url})
    driver.totals(["calls"], NORMAL + SILENCE)
    async with running(run(driver.service)):
        await eventually(manager.firing)
        driver.totals(["calls"], NORMAL)
        await eventually(lambda: not driver.engine.outbox.waiting)
    assert not manager.firing()
