"""The wait of an embedded daemon's series, in its metrics, its API and its dashboard."""

from playwright.sync_api import expect

from tests.support.browser import chromium, visit
from tests.support.daemon import Daemon
from tests.support.producers import beside_a_punctual_one

SETTINGS = """
stream.idle_watermark = false
refit.enabled = false

[[rules]]
match = "fixed"
lateness = "20s"
"""


def test_the_wait_and_an_incomplete_bucket_are_shown_and_survive_a_restart(tmp_path):
    events = [
        {"series": name, "timestamp": event.time_s}
        for _, event in beside_a_punctual_one(32, clock_s=-90, since=16)
        for name in ("slow", "fixed")
    ]
    with Daemon(tmp_path, config=SETTINGS) as daemon, chromium() as browser:
        daemon.post(events)
        assert "countcast_incomplete shows all such series" in daemon.log
        daemon.kill()
        daemon.start()
        for name, wait_s, incomplete in [("slow", 116, False), ("fixed", 20, True)]:
            assert daemon.metric(f'countcast_wait_seconds{{series="{name}"}}') == wait_s
            assert daemon.metric(f'countcast_incomplete{{series="{name}"}}') == incomplete
            shown = daemon.get(f"/v1/series/{name}")
            assert (shown["wait_s"], shown["incomplete"]) == (wait_s, incomplete)
        with visit(browser, f"{daemon.url}/#series=slow") as page:
            expect(page.locator("#heading")).to_contain_text("waits 116 seconds, learned from late")
            expect(page.locator("#trouble")).not_to_contain_text("incomplete")
            page.evaluate("location.hash = '#series=fixed'")
            expect(page.locator("#heading")).to_contain_text("waits 20 seconds for late events")
            expect(page.locator("#trouble")).to_contain_text("left the last bucket incomplete")
            expect(page.locator("#tiles")).to_contain_text("Paused")
        logged = daemon.reload("stream.lateness = 10\n" + SETTINGS)
        assert "Changed: stream.lateness" in logged
