"""Adjustments through the daemon's routes, and on the dashboard."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE, chromium, expect_drawn, visit
from tests.support.controls import span
from tests.support.daemon import Daemon, countcast

EXAMPLE = Path(__file__).parents[3] / "examples" / "calls.csv"
SETTINGS = """
kind = "totals"
interval = "30m"
timezone = "America/New_York"
staffing.handling_time = "3m"
refit.enabled = false
"""
PATH = "/v1/adjustments"
TUESDAY = {"match": "support", "start": "2026-03-03", "end": "2026-03-03", "name": "<b>bill run"}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("adjustments"), config=SETTINGS) as daemon:
        assert countcast("send", EXAMPLE, "--history", "--url", daemon.url).returncode == 0
        yield daemon


def week(daemon):
    rows = daemon.get("/v1/series/support/forecast?horizon=7d&every=1d")["forecasts"]
    return {row["timestamp"][:10]: row["mean"] for row in rows}


def test_an_adjustment_moves_its_day_alone_lasts_through_a_kill_and_is_no_exclusion(daemon):
    plain, excluded = week(daemon), daemon.tell("POST", "/v1/exclusions", span("nothing", 0, 1))
    first = daemon.tell("POST", PATH, TUESDAY | {"effect": "+10%"})
    added = daemon.tell("POST", PATH, TUESDAY | {"effect": "+30%"})
    assert (added["id"], added["end"]) == (first["id"], "2026-03-04T00:00:00")
    assert daemon.tell("POST", PATH, {k: v for k, v in added.items() if k != "id"}) == added
    daemon.kill()
    daemon.start()

    assert week(daemon) == pytest.approx(plain | {"2026-03-03": 1.3 * plain["2026-03-03"]})
    assert daemon.get(PATH) == {"adjustments": [added], "warnings": []}
    assert daemon.get("/v1/exclusions")["exclusions"] == [excluded]
    assert daemon.get("/v1/series/sales")["adjustments"] == []
    daemon.tell("DELETE", f"/v1/exclusions/{added['id']}", status=404)
    daemon.tell("DELETE", f"{PATH}/{excluded['id']}", status=404)
    daemon.tell("DELETE", f"{PATH}/{added['id']}")
    assert week(daemon) == pytest.approx(plain)


@pytest.mark.parametrize(
    ("change", "cure"),
    [
        ({"effect": "30"}, "could be a change or a total"),
        ({"effect": 0.3}, "it must be text"),
        ({"name": " "}, "give either"),
        ({"end": "2026-03-02"}, "end is not after start"),
        ({"end": "2026-03-04T00:00:00Z"}, "only one of start and end has an offset"),
        ({"match": "[a"}, "never closed"),
        ({"reason": "a"}, "use match, start, end, name, effect"),
    ],
)
def test_a_bad_one_is_told_its_cure(daemon, change, cure):
    assert cure in daemon.tell("POST", PATH, TUESDAY | change, 400)["error"]
    assert daemon.get(PATH)["adjustments"] == []


def test_another_sites_page_may_not_add_one(daemon):
    daemon.tell("POST", PATH, TUESDAY, 403, {"Sec-Fetch-Site": "cross-site"})


def test_a_planner_adds_and_removes_them_on_a_phone(daemon):
    plain = week(daemon)["2026-03-03"]
    with chromium() as browser, visit(browser, f"{daemon.url}/#series=support", **PHONE) as page:
        card, tuesday = page.locator("#planning"), page.locator("#week-rows tr", has_text="Tue")

        def add(**fields):
            for name, value in fields.items():
                card.locator(f"input[name={name}]").fill(value)
            card.get_by_role("button", name="Add adjustment").tap()

        expect(tuesday).to_contain_text(f"{plain:,.0f}")
        add(first="2026-03-03", name=TUESDAY["name"], effect="30")
        expect(card.get_by_role("status")).to_contain_text("could be a change or a total")
        add(effect="+30%")
        expect(card.get_by_role("status")).to_have_text("Adjusted for 1 series, by support.")
        expect(tuesday).to_contain_text(f"({plain:,.0f} without){1.3 * plain:,.0f}")
        add(
            first="2026-03-05", until="16:00", name="training", effect="closed", **{"from": "14:00"}
        )
        expect(card.locator("li")).to_have_text(
            [
                "2026-03-03support+30%<b>bill runRemove",
                re.compile("2026-03-05 14:00:00 – 2026-03-05 16:00:00supportclosed"),
            ]
        )
        page.locator("#horizon").select_option("336")
        expect_drawn(page, "#timeline", "adjusted")
        assert page.evaluate("main.scrollWidth - main.clientWidth") == 0
        card.get_by_role("button", name="Remove").first.dblclick()
        expect(tuesday).not_to_contain_text("bill run")
        assert [each["name"] for each in daemon.get(PATH)["adjustments"]] == ["training"]
