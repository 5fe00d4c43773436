"""300 series behind the real Prometheus and Alertmanager. QUIET_DAYS=30 gives the long form."""

import os

import pytest

from countcast.streamer.notify.sender import run
from tests.support import service_fleet as fleet
from tests.support.following import Follower
from tests.support.in_process import eventually, running
from tests.support.monitoring import Alertmanager, Prometheus, Relay, Stub
from tests.support.service_fleet import DAY_S, END_S, ENDPOINT, HOUR_S, LOSS, REGION, SCRAPES

QUIET_DAYS, HISTORY_DAYS = fleet.QUIET_DAYS, fleet.HISTORY_DAYS
SEED = int(os.environ.get("FAULT_SEED", 0))


@pytest.mark.timeout(300 + 100 * QUIET_DAYS)
async def test_each_fault_makes_one_page_with_the_right_name_and_quiet_days_few(tmp_path):
    past = fleet.past(HISTORY_DAYS + QUIET_DAYS + 2, SEED)
    with (
        Prometheus(tmp_path, "--storage.tsdb.retention.time=1y", past=past) as server,
        Relay(server, END_S - (QUIET_DAYS + 2) * DAY_S) as relay,
        Alertmanager(tmp_path) as manager,
        Stub() as hook,
    ):
        notify = {"alertmanager": manager.url, "webhook": hook.url, "group_wait": 0}
        settings = fleet.SETTINGS | {"notify": notify}
        driver = Follower(relay, None, settings, queries=[fleet.QUERY], history=f"{HISTORY_DAYS}d")

        async def pages_until(time_s):
            """The webhook's since the last call, and those open in Alertmanager."""
            relay.now_s = time_s
            await driver.reach(time_s - 10, seconds=60 + 30 * QUIET_DAYS)
            await eventually(lambda: not driver.engine.outbox.waiting)
            fired = {page["id"]: page for page in hook.alerts if page["state"] == "firing"}
            hook.pages.clear()
            print(
                *(
                    f"{page['since']} {page['severity']} {page['series']}: {page['summary']}\n"
                    for page in fired.values()
                )
            )
            return list(fired.values()), [alert["labels"]["series"] for alert in manager.firing()]

        async with driver.following(), running(run(driver.service)):
            await pages_until(relay.now_s)
            quiet, _ = await pages_until(LOSS.start_s)
            assert len(quiet) <= 2 * QUIET_DAYS / 7
            assert "critical" not in {page["severity"] for page in quiet}
            pages = []
            for fault in (LOSS, ENDPOINT, REGION, SCRAPES):
                (page,), still_open = await pages_until(fault.end_s - 300)
                assert still_open == [page["series"]]
                assert await pages_until(fault.end_s + 4 * HOUR_S) == ([], [])
                pages.append(page)
    loss, endpoint, region, scrapes = pages
    assert loss["series"] == 'requests{region="ap"}'
    assert f"requests{fleet.labels_of(fleet.BUSIEST)}" in endpoint["series"] + endpoint["summary"]
    assert region["series"] == 'requests{region="eu"}'
    assert scrapes["series"] == "requests"
    assert scrapes["summary"].startswith("No data: 300 of its 300 series")
