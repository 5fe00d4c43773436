"""The dashboard's incidents, in a real browser, from two Kafka workers of which one goes down."""

import re

import pytest
from playwright.sync_api import expect

from countcast.streamer.kafka.routing.keys import partition_of
from tests.support.browser import chromium, visit
from tests.support.controls import CALM, SPIKE, totals
from tests.support.daemon import until
from tests.support.kafka import Site

pytestmark = pytest.mark.xdist_group("kafka")

RULES = """
[[rules]]
match = "*"
alerts.annotations = { runbook = "https://wiki.example/pay", trap = "javascript:alert(1)" }
"""
REGIONS = ["<b>eu & uk", "us"]


def test_labels_filter_both_workers_incidents_and_a_lost_worker_is_never_good_news(tmp_path):
    site = Site(tmp_path, {"kind": "totals", "kafka.session_timeout": 6}, 2)
    site.rules = RULES
    names = {partition_of(f"pay{number}", 2): f"pay{number}" for number in range(20)}
    region_of = {names[0]: REGIONS[0], names[1]: REGIONS[1]}
    for name, region in region_of.items():
        site.send(totals(name, CALM + SPIKE, labels={"region": region}))
    with site.worker(wait=False) as one, site.worker(wait=False) as two, chromium() as browser:
        for worker in (one, two):
            worker.wait_ready()
        until(lambda: [each.metric("countcast_series_firing") for each in (one, two)] == [1, 1])
        plan = {"match": "*", "start": "2027-01-04", "end": "2027-01-04", "effect": "+30%"}
        added = one.tell("POST", "/v1/adjustments", plan)
        assert two.get("/v1/adjustments") == {"adjustments": [added], "warnings": []}
        own = {"Countcast-Forwarded": "1"}
        lost = two.tell("GET", "/v1/series", headers=own)["series"][0]["series"]
        with visit(browser, f"{one.url}/") as page:
            headline, cards = page.locator("#verdict"), page.locator("#pages .page")
            expect(headline).to_have_text("2 incidents firing")
            expect(page.locator("#pulse")).to_have_text("Live")
            expect(cards.first.locator("a.link")).to_have_text(["runbook"])
            expect(cards.first).to_contain_text("trap: javascript:alert(1)")

            cards.get_by_role("link", name=f"region={REGIONS[0]}").click()
            expect(cards.locator("h2")).to_have_text([names[0]])
            page.get_by_label("Remove the filter").click()
            page.get_by_label("Filter by label").fill(f"region = {region_of[lost]}")
            page.keyboard.press("Enter")
            expect(headline).to_have_text("1 incident firing with these labels")
            cards.get_by_role("link", name=lost).click()
            expect(page.locator("#trouble")).to_contain_text("Spike since")

            two.kill()
            expect(page.locator("#pulse")).to_have_text("Partial")
            expect(page.locator("#notices")).to_contain_text(re.compile(f"{two.port} is unreach"))
            expect(page.locator("#placeholder")).to_contain_text("This series cannot be shown")
            expect(page.locator(".row")).to_have_count(1)
            page.get_by_role("link", name="What is wrong now").click()
            expect(headline).to_have_text("Not everything could be checked")
            expect(page.locator("#doubts")).to_contain_text("Some incidents may be missing")

            page.evaluate(WATCH_HEADLINE)  # Until the other worker has taken its partition.
            expect(cards.locator("h2")).to_have_text([lost], timeout=60_000)
            expect(page.locator("#pulse")).to_have_text("Live")
            expect(page.locator("#doubts")).to_be_empty()
            assert one.get(f"/v1/series/{lost}")["adjustments"][0]["id"] == added["id"]
            assert not [said for said in page.evaluate("said") if "Nothing" in said]


WATCH_HEADLINE = """() => {
    const headline = document.getElementById("verdict");
    window.said = [];
    const note = () => said.push(headline.textContent);
    new MutationObserver(note).observe(headline, {childList: true});
}"""
