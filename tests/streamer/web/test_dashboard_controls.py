"""What an operator or a planner does on the dashboard, in a real browser."""

import calendar
import csv
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium, expect_drawn, visit
from tests.support.controls import CALM, SPIKE, totals
from tests.support.daemon import Daemon

SETTINGS = """
kind = "totals"
timezone = "Asia/Tokyo"
maintenance = "sun 02:00-04:00"
token = "sesame"
refit.enabled = false

[[rules]]
match = "=plan"
interval = "30m"
staffing = { handling_time = "3m", shrinkage = 0.3 }
"""
ODD = "<b>[a]*?"
SATURDAY_S = 1_767_366_000  # 2026-01-03T00:00 in Tokyo.
HALF_HOURS = range(SATURDAY_S, SATURDAY_S + 2 * 86_400, 1800)


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("controls"), config=SETTINGS) as daemon:
        daemon.headers = {"Authorization": "Bearer sesame"}
        for name in ("judged", ODD, "<b>a, its neighbour"):
            daemon.post(totals(name, CALM + SPIKE))
        daemon.post(totals("old", CALM, history=True) + totals("doomed", [5]))
        daemon.post([{"series": "=plan", "timestamp": at, "count": 50} for at in HALF_HOURS])
        daemon.post({"series": "new", "count": 1})
        yield daemon


@pytest.fixture(scope="module")
def page(daemon):
    with chromium() as browser, visit(browser, f"{daemon.url}/") as page:
        page.get_by_label("Token").fill("sesame")
        page.keyboard.press("Enter")
        expect(page.locator("#heading h1")).to_be_visible()
        yield page


def open_series(page, name):
    page.get_by_title(name, exact=True).click()
    expect(page.locator("#heading h1")).to_have_text(name)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def test_a_verdict_is_given_shown_and_changed(daemon, page):
    open_series(page, "judged")
    for real, chosen, other in [
        (False, "Not worth a page", "Real"),
        (True, "Real", "Not worth a page"),
    ]:
        button(page, chosen).click()
        expect(button(page, chosen)).to_have_attribute("aria-pressed", "true")
        expect(button(page, other)).to_have_attribute("aria-pressed", "false")
        assert daemon.get("/v1/series/judged")["incident"]["verdict"] == {"real": real}


def test_an_incident_is_excluded_on_its_series_clock_and_the_exclusion_removed(daemon, page):
    open_series(page, ODD)
    expect(page.locator("#maintenance")).to_contain_text("sun 02:00-04:00")
    button(page, "Exclude…").click()
    expect(page.get_by_label("From,")).to_have_value("2026-03-02T14:20")
    page.get_by_label("From,").fill("2026-03-02T14:00")
    page.get_by_label("Reason").fill("<img src=x> test")
    button(page, "Add exclusion").click()
    expect(page.locator("#exclusions")).to_contain_text("<img src=x> test")
    expect(page.locator("#incidents")).to_contain_text("Closed: an exclusion covers it")
    expect(page.get_by_title(ODD, exact=True)).to_contain_text("Excluded")
    expect(page.locator("#tiles")).to_contain_text("Paused")
    expect_drawn(page, "#timeline", "excluded")
    [exclusion] = daemon.get(f"/v1/series/{quote(ODD)}")["exclusions"]
    assert (exclusion["start"], exclusion["end"]) == ("2026-03-02T14:00:00", "2026-03-02T14:25:00")

    open_series(page, "<b>a, its neighbour")
    expect(page.locator("#incidents")).to_contain_text("Firing")
    expect(page.locator("#exclusions")).to_have_text("None.")
    page.get_by_label("Of every series").check()
    button(page, "Remove").click()
    expect(page.locator("#exclusions")).to_have_text("None.")
    assert daemon.get("/v1/exclusions")["exclusions"] == []


def test_the_coming_week_has_a_row_for_each_local_day_and_downloads_with_the_token(daemon, page):
    open_series(page, "=plan")
    days = daemon.get("/v1/series/=plan/forecast?horizon=7d&every=1d")["forecasts"]
    rows = page.locator("#week-rows tbody tr")
    expect(rows.locator("th")).to_have_text(
        [f"{day} {n} Jan" for n, day in enumerate(calendar.day_abbr, 5)]
    )
    monday, spread = days[0], days[0]["quantiles"]
    assert monday["mean"] == pytest.approx(48 * 50, rel=0.1)
    figures = [f"{monday['mean']:,.0f}", f"{spread['0.05']:,} to {spread['0.95']:,}"]
    expect(rows.first.locator("td")).to_have_text(
        [*figures, str(monday["agents"]), str(monday["scheduled"]), ""]
    )
    for every, length in (("30 minutes", 7 * 48), ("1 day", 7)):
        page.get_by_label("CSV rows of").select_option(label=every)
        with page.expect_download() as started:
            button(page, "Download CSV").click()
        assert started.value.suggested_filename == "forecast-plan.csv"
        saved = list(csv.DictReader(started.value.path().read_text("utf-8-sig").splitlines()))
        assert len(saved) == length
        assert (saved[0]["series"], saved[0]["timestamp"]) == ("'=plan", monday["timestamp"])
    assert float(saved[0]["mean"]) == monday["mean"]


def test_a_refusal_is_shown_with_its_cause(page):
    open_series(page, "judged")
    page.get_by_label("From,").fill("2026-03-02T10:00")
    page.get_by_label("Until").fill("2026-03-02T09:00")
    button(page, "Add exclusion").click()
    expect(page.locator("#outcome")).to_contain_text("End is not after start")


def test_a_series_is_deleted_only_on_a_second_click(daemon, page):
    open_series(page, "doomed")
    button(page, "Delete this series…").click()
    button(page, "Keep").click()
    button(page, "Delete this series…").click()
    assert daemon.request("/v1/series/doomed")[0] == 200
    button(page, "Delete").click()
    expect(page.get_by_title("doomed")).to_have_count(0)
    assert daemon.request("/v1/series/doomed")[0] == 404
    expect(page.locator("#heading h1")).to_be_visible()


@pytest.mark.parametrize(("name", "state"), [("new", "Warming up"), ("old", "Stale")])
def test_a_series_that_is_new_or_long_over_says_so_and_is_never_as_expected(page, name, state):
    open_series(page, name)
    expect(page.locator("#week-notes")).to_contain_text(state, ignore_case=True)
    for part in (page.get_by_title(name, exact=True), *map(page.locator, ["#heading", "#tiles"])):
        expect(part).to_contain_text(state)
        for claim in ("expected", "usual range", "quiet"):
            expect(part).not_to_contain_text(claim, ignore_case=True)
