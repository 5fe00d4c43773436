import asyncio

import pytest

from countcast.streamer.notify import heartbeat
from countcast.streamer.notify.sender import run
from countcast.streamer.settings.schema import Settings
from tests.support.in_process import Driver, eventually, running
from tests.support.monitoring import Alertmanager, Stub
from tests.support.receivers import ROUTING_KEY, Chat, PagerDuty

OUTAGE, RECOVERY = [200] * 300 + [0] * 3, [200] * 60
RUNBOOK = "https://wiki.invalid/pay"
RULES = [
    {"match": "pay", "alerts": {"labels": {"team": "pay"}, "annotations": {"runbook": RUNBOOK}}},
    {"match": "batch", "alerts": {"labels": {"team": "pay"}, "severity": {"plain": "ticket"}}},
]


def driver_for(*receivers):
    return Driver(rules=RULES, notify={"receivers": receivers, "group_wait": 0})


def pagerduty(server, **more):
    own = {"name": "pd", "kind": "pagerduty", "url": server.url, "routing_key": ROUTING_KEY}
    return own | more


async def emptied(driver):
    await eventually(lambda: not driver.engine.outbox.waiting)


async def test_each_receiver_gets_the_pages_that_it_matches_and_pagerdutys_resolve():
    with PagerDuty() as pager, Chat() as chat:
        driver = driver_for(
            pagerduty(pager, match={"severity": "critical", "team": ["p*", "other"]}),
            {"name": "chat", "kind": "text", "url": chat.url},
        )
        async with running(run(driver.service)):
            driver.totals(["pay", "batch", "web"], OUTAGE)
            await emptied(driver)
            (event,) = pager.open.values()
            driver.totals(["pay", "batch", "web"], RECOVERY)
            await emptied(driver)
    assert event["payload"]["summary"].startswith("pay: Silence: 0 came")
    assert event["links"] == [{"text": "runbook", "href": RUNBOOK}]
    assert (len(pager.events), pager.open) == (2, {})
    firing, resolved = chat.texts
    tags = sorted(line.partition(":")[0] for line in firing.splitlines()[1:])
    assert tags == ["[critical] pay", "[critical] web", "[ticket] batch"]
    assert f"runbook: {RUNBOOK}" in firing
    assert resolved.startswith("countcast: 3 resolved")


async def test_long_names_and_a_severity_of_ones_own_still_fit_both_services():
    names = [f"{number}{'語' * 500}" for number in range(12)]
    with PagerDuty() as pager, Chat() as chat:
        driver = driver_for(pagerduty(pager), {"name": "chat", "kind": "text", "url": chat.url})
        driver.totals([*names, "batch"], OUTAGE)
        async with running(run(driver.service)):
            await emptied(driver)
    assert len(pager.open) == 13
    assert chat.texts[0].endswith(" more")


async def test_a_refused_body_is_logged_and_counted_and_later_alerts_go_on(caplog):
    with Stub() as hook:
        hook.status = 400
        driver = driver_for({"name": "ops", "url": hook.url})
        async with running(run(driver.service)):
            driver.totals(["a", "b"], OUTAGE)
            await emptied(driver)
            hook.status = 200
            driver.totals(["c"], OUTAGE)
            await emptied(driver)
    assert len(hook.requests) == 2
    assert [alert["series"] for alert in hook.alerts] == ["c"]
    assert "ops refused 2 alerts" in caplog.text
    dropped = "countcast_dropped_alerts_total", {"target": "ops"}
    assert driver.service.meters.registry.get_sample_value(*dropped) == 2


async def test_the_heartbeat_is_called_only_while_input_is_committed(monkeypatch):
    monkeypatch.setattr(heartbeat, "EVERY_S", 0.02)

    async def stays_quiet():
        await asyncio.sleep(0.2)
        watcher.requests.clear()
        await asyncio.sleep(0.2)
        return not watcher.requests

    with Stub() as watcher:
        driver = Driver(notify={"heartbeat": watcher.url})
        async with running(run(driver.service)):
            driver.commit()
            assert await stays_quiet()
            driver.service.meters.events.inc()
            driver.commit()
            await eventually(lambda: len(watcher.requests) > 1)
            driver.service.not_ready = "the disk is full"
            assert await stays_quiet()
            driver.service.not_ready = None
            driver.service.input_at -= 121
            assert await stays_quiet()


@pytest.mark.parametrize(
    ("receivers", "cure"),
    [
        ([{"name": "a", "kind": "text"}], "needs a url"),
        ([{"name": "a", "kind": "pagerduty"}], "needs a routing_key"),
        ([{"name": "a", "url": "http://127.0.0.1", "routing_key": "k"}], "set kind"),
        ([{"name": "a", "url": "http://127.0.0.1"}] * 2, "rename"),
    ],
)
def test_an_incomplete_receiver_is_refused_with_its_cure(receivers, cure):
    with pytest.raises(ValueError, match=cure):
        Settings(notify={"receivers": receivers})


async def test_a_warning_that_becomes_plain_reaches_the_pager_and_resolves_everywhere(tmp_path):
    with PagerDuty() as pager, Chat() as chat, Alertmanager(tmp_path) as manager:
        warnings = {
            "name": "chat",
            "kind": "text",
            "url": chat.url,
            "match": {"severity": "warning"},
        }
        receivers = [pagerduty(pager, match={"severity": "critical"}), warnings]
        driver = Driver(
            notify={"receivers": receivers, "alertmanager": manager.url, "group_wait": 0}
        )
        seen = []
        async with running(run(driver.service)):
            for counts in ([2000] * 600 + [1500] * 8, [0], [2000] * 30):
                driver.totals(["calls"], counts)
                await emptied(driver)
                severities = [alert["labels"]["severity"] for alert in manager.firing()]
                seen.append((len(chat.texts), len(pager.open), severities))
    assert seen == [(1, 0, ["warning"]), (1, 1, ["critical"]), (2, 0, [])]
    assert [alert.state for alert in driver.alerts] == ["firing", "resolved"]
