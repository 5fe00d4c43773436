import re
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE, chromium, expect_drawn, has_drawn, visit
from tests.support.daemon import Daemon
from tests.support.workers import AWKWARD_NAMES

TOKEN = "sésame"
SETTINGS = f"""
kind = "totals"
interval = "1h"
token = "{TOKEN}"
refit.enabled = false

[[rules]]
match = "calls"
timezone = "Asia/Tokyo"
staffing.handling_time = "3m"
"""
MONDAY_S = 1_767_571_200  # 2026-01-05T00:00Z
STEADY = [180, 220, 200, 170, 230, 210, 190, 200] * 40
NAMES = [name for name in AWKWARD_NAMES if {"<", "%", "#"} & set(name)] + [".."]


def totals(name, counts, first=0):
    return [
        {"series": name, "timestamp": MONDAY_S + 3600 * hour, "count": count}
        for hour, count in enumerate(counts, first)
    ]


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("dashboard"), config=SETTINGS) as daemon:
        daemon.headers = {"Authorization": f"Bearer {TOKEN}".encode()}
        events = totals("calls", STEADY + [4000] * 3) + totals("live", STEADY)
        for name in NAMES + [f"queue-{number:02}" for number in range(60)]:
            events += totals(name, [5, 6])
        assert daemon.post(events)["rejected"] == []
        yield daemon


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def page(daemon, browser):
    """One tab serves most tests, since opening one is the larger part of their time."""
    with visit(browser, f"{daemon.url}/") as page:
        sign_in(page, TOKEN)
        yield page


def open_series(page, name):
    page.evaluate("address => location.hash = address", f"#series={quote(name, safe='')}")
    expect(page.locator("#heading h1")).to_have_js_property("textContent", name)


def sign_in(page, token):
    page.get_by_label("Token").fill(token)
    page.get_by_label("Token").press("Enter")


def test_the_page_asks_for_the_token_until_it_is_right(daemon, browser):
    with visit(browser, f"{daemon.url}/") as page:
        sign_in(page, "wrong")
        expect(page.get_by_text("The daemon refused that token.")).to_be_visible()
        assert page.locator(".row").count() == 0
        sign_in(page, TOKEN)
        expect(page.locator("h1:visible")).to_have_text("1 incident firing")
        page.reload()
        expect(page.locator("h1:visible")).to_have_text("1 incident firing")


def test_a_firing_series_opens_from_its_incident_with_all_its_pictures(daemon, page):
    series = daemon.get("/v1/series/calls")
    page.goto(f"{daemon.url}/")
    expect(page.locator(".row").first).to_contain_text("calls4,000▲ Spike")
    page.locator("#pages").get_by_role("link", name="calls").click()
    # The 321st hour is 08:00 on the 18th in UTC.
    expect(page.locator("#trouble")).to_contain_text("Spike since 18 Jan 2026, 17:00")
    expect(page.locator("#incidents")).to_contain_text("Firing")
    expect(page.locator(".tile", has_text="Agents needed")).to_contain_text(f"{series['agents']:,}")
    expect(page.locator(".meter")).to_have_count(3)
    expect(page.locator(".histogram i")).to_have_count(10)
    expect(page.locator("#refit")).to_contain_text("None yet")
    for box, colour in [
        ("#timeline", "ink"),
        ("#timeline", "band"),
        ("#timeline", "incident"),
        ("#season", "band"),
        ("#agents", "band"),
    ]:
        expect_drawn(page, box, colour)

    with page.expect_response(re.compile("forecast.*horizon=168")):
        page.locator("#horizon").select_option("168")


def test_a_new_incident_shows_with_no_reload_and_keeps_the_zoom(daemon, page):
    open_series(page, "live")
    expect(page.locator("#tiles")).to_contain_text("Quiet")
    assert not has_drawn(page, "#timeline", "incident")
    box = page.locator("#timeline .u-over").bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 50)
    expect(page.locator("#timeline .tip")).to_contain_text("90% range")
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 50, steps=3)
    page.mouse.up()

    daemon.post(totals("live", [60] * 6, len(STEADY)))
    expect(page.locator("#trouble")).to_contain_text("Drop since")
    expect(page.locator(".row", has_text="live")).to_contain_text("Drop")
    assert not has_drawn(page, "#timeline", "incident")
    page.get_by_role("button", name="Show all").click()
    expect_drawn(page, "#timeline", "incident")
    daemon.post(totals("live", STEADY, len(STEADY) + 6))


def test_only_a_young_series_says_that_it_is_and_each_names_its_pool(daemon, page):
    daemon.post(totals("queue-58", [5, 6] * 200, 2) + totals("queue-59", [5, 6] * 24, 2))
    old, young = (daemon.get(f"/v1/series/queue-{number}") for number in (58, 59))
    assert (old["pool"]["young"], young["pool"]["young"]) == (False, True)
    assert young["pool"].keys() == {"name", "size", "version", "leaning", "young", "like"}
    assert young["pool"]["size"] == daemon.get("/v1/series")["total"] - 1  # Calls have a rule.
    open_series(page, "queue-59")
    expect(page.locator("#trouble")).to_contain_text("Young. It has not yet seen its week twice")
    expect(page.locator("#season-note")).to_have_text("Still learning")
    expect(page.locator("#refit")).to_contain_text(f"Series in it{young['pool']['size']}")
    open_series(page, "queue-58")
    expect(page.locator("#trouble")).not_to_contain_text("Young")


def test_the_list_can_be_lengthened_searched_and_filtered(page):
    page.reload()
    rows = page.locator(".row")
    expect(rows).to_have_count(50)
    page.get_by_role("button", name="Show more").click()
    expect(rows).to_have_count(62 + len(NAMES))
    page.get_by_label("Search series").fill("QUEUE-1")
    expect(rows).to_have_count(10)
    page.locator("#statuses").get_by_text("Firing").click()
    expect(page.locator("#list-note")).to_have_text("No series matches.")


def test_every_name_stays_text_and_opens_its_own_series(page):
    page.reload()
    page.get_by_role("button", name="Show more").click()
    for name in NAMES:
        page.locator(f'.row[href="#series={quote(name, safe="()!")}"]').dispatch_event("click")
        expect(page.locator("#heading h1")).to_have_js_property("textContent", name)
    assert page.locator("body img, body script").count() == 0
    page.evaluate("location.hash = '#series=<b>gone'")
    expect(page.locator("#placeholder")).to_contain_text("no series named '<b>gone'")


def test_the_theme_follows_the_system_until_it_is_switched(page):
    open_series(page, "calls")
    page.emulate_media(color_scheme="dark")
    expect(page.locator("#tiles")).to_be_visible()
    expect(page.locator("body")).to_have_css("background-color", "rgb(14, 18, 25)")
    page.locator("#theme").click()
    expect(page.locator("body")).to_have_css("background-color", "rgb(245, 246, 248)")
    expect_drawn(page, "#timeline", "ink")


def test_a_phone_shows_the_incidents_and_the_list_or_a_series_and_never_scrolls_sideways(
    daemon, browser
):
    overflow = (
        "[...document.querySelectorAll('html, main')].map(e => e.scrollWidth - e.clientWidth)"
    )
    with visit(browser, f"{daemon.url}/", **PHONE) as page:
        sign_in(page, TOKEN)
        expect(page.locator(".row").first).to_be_visible()
        expect(page.locator("#pages .page")).to_be_in_viewport(ratio=1)
        assert page.evaluate(overflow) == [0, 0]
        page.locator(".row", has_text="calls").tap()
        expect(page.locator("#timeline canvas")).to_be_visible()
        expect(page.locator("nav")).to_be_hidden()
        assert page.evaluate(overflow) == [0, 0]
        page.get_by_role("link", name="All series").tap()
        expect(page.locator("nav")).to_be_visible()


def test_an_empty_daemon_says_what_to_do_and_shows_its_first_series(browser, tmp_path):
    with (
        Daemon(tmp_path, config="refit.enabled = false") as empty,
        visit(browser, f"{empty.url}/") as page,
    ):
        expect(page.locator("#placeholder")).to_contain_text(f"--url {empty.url}")
        page.set_viewport_size(PHONE["viewport"])
        expect(page.locator("#placeholder code")).to_be_in_viewport(ratio=1)
        page.set_viewport_size({"width": 1360, "height": 900})
        empty.post({"series": "first", "timestamp": MONDAY_S})
        expect(page.locator("h1:visible")).to_have_text("Nothing is firing")
        page.locator(".row").click()
        expect(page.locator("#trouble")).to_contain_text("when the first bucket closes")
        empty.post({"series": "first", "timestamp": MONDAY_S + 75})
        expect(page.locator("#tiles")).to_contain_text("Next forecast")
        expect_drawn(page, "#timeline", "band")


def test_a_lost_connection_is_said_and_recovered_from(page):
    open_series(page, "calls")
    expect(page.locator("#pulse")).to_have_text("Live")
    page.context.set_offline(True)
    expect(page.locator("#notices")).to_contain_text("may be out of date")
    page.context.set_offline(False)
    expect(page.locator("#pulse")).to_have_text("Live")
    expect(page.locator("#notices")).to_be_empty()


def test_the_policy_allows_no_inline_code_and_no_other_address(daemon, page):
    policy = page.request.get(daemon.url).headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert set(re.findall(r" ('[^']*'|\S*[:*]\S*)", policy)) == {"'none'", "'self'", "'script'"}


def test_only_the_dashboards_own_files_are_served(daemon):
    assert "Leon Sorokin" in daemon.text("/static/uplot.LICENSE.txt")
    assert daemon.request("/static/..%2Fapi.py")[0] == 404
