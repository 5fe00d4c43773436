"""What an operator or a planner does on the dashboard, in a real browser."""

import calendar
import csv
import signal
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE, chromium, expect_drawn, visit
from tests.support.controls import CALM, SPIKE, span, totals
from tests.support.daemon import Daemon, until
from tests.support.engine import T0

SETTINGS = """
kind = "totals"
timezone = "Asia/Tokyo"
maintenance = "sun 02:00-04:00"
token = "sesame"
refit.enabled = false

[[rules]]
match = "=*"
interval = "30m"
staffing = { handling_time = "3m", shrinkage = 0.3 }
"""
ODD = "<b>[a]*?"
SATURDAY_S = 1_767_366_000  # 2026-01-03T00:00 in Tokyo.
HALF_HOURS = range(SATURDAY_S, SATURDAY_S + 2 * 86_400, 1800)
OFFICE_HOURS = [
    SATURDAY_S + 86_400 * day + 1800 * half
    for day in range(21)
    if day % 7 >= 2
    for half in range(16, 36)
]
"""Three weeks of weekdays from 08:00 to 18:00, up to a Friday's close."""


def office(name, counts):
    rows = zip(OFFICE_HOURS, counts, strict=False)
    return [{"series": name, "timestamp": at, "count": count} for at, count in rows]


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("controls"), config=SETTINGS) as daemon:
        daemon.headers = {"Authorization": "Bearer sesame"}
        for name in ("judged", ODD, "<b>a, its neighbour"):
            daemon.post(totals(name, CALM + SPIKE))
        daemon.post(totals("old", CALM, history=True) + totals("doomed", [5]))
        daemon.post([{"series": "=plan", "timestamp": at, "count": 50} for at in HALF_HOURS])
        daemon.post({"series": "new", "count": 1})
        daemon.post(office("=office", CALM[:276] + [20] * 8 + CALM[:16]))
        yield daemon


@pytest.fixture(scope="module")
def page(daemon):
    with chromium() as browser, visit(browser, f"{daemon.url}/") as page:
        sign_in(page)
        yield page


def sign_in(page):
    page.get_by_label("Token").fill("sesame")
    page.keyboard.press("Enter")
    expect(page.locator("#heading h1, #verdict h1").locator("visible=true")).to_be_visible()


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
    expect(page.locator("#verdict h1")).to_be_visible()


@pytest.mark.parametrize(("name", "state"), [("new", "Warming up"), ("old", "Stale")])
def test_a_series_that_is_new_or_long_over_says_so_and_is_never_as_expected(page, name, state):
    open_series(page, name)
    expect(page.locator("#week-notes")).to_contain_text(state, ignore_case=True)
    for part in (page.get_by_title(name, exact=True), *map(page.locator, ["#heading", "#tiles"])):
        expect(part).to_contain_text(state)
        for claim in ("expected", "usual range", "quiet"):
            expect(part).not_to_contain_text(claim, ignore_case=True)


def test_the_first_page_counts_the_series_that_have_stopped_and_can_list_them(daemon, page):
    page.get_by_role("link", name="What is wrong now").click()
    stale = daemon.get("/v1/series?status=stale")["series"]
    expect(page.locator("#silent")).to_contain_text(f"{len(stale)} series ha")
    button(page, "Show in the list").click()
    expect(page.locator(".row .badge")).to_have_count(len(stale))
    page.locator("#statuses").get_by_text("All").click()


def test_a_resolved_incident_gives_its_whole_loss_and_leaves_out_the_night(daemon, page):
    fired, resolved = daemon.get("/v1/series/=office")["incidents"]
    assert resolved["excess"] < 2 * fired["excess"] < 0
    assert (fired["began"][:16], resolved["timestamp"][:10]) == ("2026-01-22T16:00", "2026-01-23")
    hours, minutes = map(int, resolved["timestamp"][11:16].split(":"))
    open_series(page, "=office")
    incidents = page.locator("#incidents")
    expect(incidents).to_contain_text(f"{-resolved['excess']:,} missing in all.")
    expect(incidents).not_to_contain_text(f"{-fired['excess']:,} missing")
    length = int(2 + hours - 8 + minutes / 60 + 0.5)
    expect(incidents).to_contain_text(f"Resolved after {length} hours of opening time")


def test_hours_that_never_have_a_count_are_closed_and_need_no_agents(page):
    open_series(page, "judged")
    with page.expect_response(
        lambda reply: "closed=skip" in reply.url and "office" in reply.url
    ) as got:
        open_series(page, "=office")
    expect(page.locator(".tile", has_text="Next forecast")).to_contain_text(
        "ClosedOpens 26 Jan 2026, 08:00"
    )
    expect(page.locator(".tile", has_text="Agents needed").locator("b")).to_have_text("None")
    drawn = [row["timestamp"] for row in got.value.json()["forecasts"]]
    assert (len(drawn), drawn[0][:16]) == (48, "2026-01-26T08:00")
    assert all("08:00" <= stamp[11:16] < "18:00" for stamp in drawn)


def test_the_week_follows_history_and_exclusions_at_once_and_equals_its_download(daemon, page):
    def expect_the_daemons_week():
        days = daemon.get("/v1/series/=loaded/forecast?horizon=7d&every=1d")["forecasts"]
        means = [f"{day['mean']:,.0f}" for day in days]
        expect(tab.locator("#week-rows td > b")).to_have_text(means)
        return means

    events = office("=loaded", CALM[:200] + [300] * 100)
    daemon.post(events[:200])
    with visit(page.context.browser, f"{daemon.url}/#series=%3Dloaded") as tab:
        tab.clock.set_fixed_time(T0)  # The minute never turns.
        sign_in(tab)
        first = expect_the_daemons_week()
        daemon.post(events[200:])
        second = expect_the_daemons_week()
        body = {"match": "=loaded", "start": OFFICE_HOURS[200], "end": OFFICE_HOURS[-1]}
        added = daemon.tell("POST", "/v1/exclusions", body)
        assert first != second != (third := expect_the_daemons_week())
        tab.get_by_label("CSV rows of").select_option("1d")
        with tab.expect_download() as started:
            button(tab, "Download CSV").press("Enter")
        expect(button(tab, "Download CSV")).to_be_focused()
        saved = csv.DictReader(started.value.path().read_text("utf-8-sig").splitlines())
        assert [f"{float(row['mean']):,.0f}" for row in saved] == third
        rounded = "import('./static/format.js').then((m) => [1234.46, 12.46].map(m.expectation))"
        assert tab.evaluate(rounded) == ["1,234", "12.5"]
    daemon.tell("DELETE", f"/v1/exclusions/{added['id']}")


def test_a_double_click_removes_one_exclusion(daemon, page):
    added = [daemon.tell("POST", "/v1/exclusions", span("old", n, n + 1)) for n in range(2)]
    open_series(page, "old")
    rows = page.locator("#exclusions [data-id]")
    expect(rows).to_have_count(2)
    button(page, "Remove").first.hover()
    for clicks in (1, 2):  # The second comes once the next row has moved up.
        page.mouse.down(click_count=clicks)
        page.mouse.up(click_count=clicks)
        expect(rows).to_have_count(1)
    expect(page.locator("#exclusions")).to_have_attribute("aria-disabled", "false")
    assert daemon.get("/v1/exclusions")["exclusions"] == added[1:]
    daemon.tell("DELETE", f"/v1/exclusions/{added[1]['id']}")


def test_an_incident_that_was_watched_as_it_resolved_is_excluded_up_to_its_own_end(daemon, page):
    daemon.post(totals("watched", CALM + SPIKE))
    open_series(page, "watched")
    expect(page.locator("#incidents")).to_contain_text("Firing")
    daemon.post(totals("watched", CALM[:100], len(CALM + SPIKE)))
    expect(page.locator("#incidents")).to_contain_text("Resolved")
    button(page, "Exclude…").click()
    resolved = daemon.get("/v1/series/watched")["incidents"][-1]
    expect(page.get_by_label("Until")).to_have_value(resolved["timestamp"][:16])


def test_an_exclusion_that_matches_nothing_gets_a_warning(daemon, page):
    open_series(page, "old")
    page.get_by_label("From,").fill("2020-03-02T09:00")
    page.get_by_label("Until").fill("2020-03-02T10:00")
    for glob, outcome in (("=[op]*", "Excluded for 2 series"), ("olde", "No series matches olde")):
        page.get_by_label("Series that match").fill(glob)
        button(page, "Add exclusion").click()
        expect(page.locator("#outcome")).to_contain_text(outcome)
    expect(page.locator("#exclusions")).to_contain_text("olde")
    page.get_by_label("Of every series").uncheck()
    for each in daemon.get("/v1/exclusions")["exclusions"]:
        daemon.tell("DELETE", f"/v1/exclusions/{each['id']}")


def test_another_series_opens_at_its_heading(page):
    open_series(page, "judged")
    button(page, "Delete this series…").scroll_into_view_if_needed()
    expect(page.locator("#heading h1")).not_to_be_in_viewport()
    open_series(page, "old")
    expect(page.locator("#heading h1")).to_be_in_viewport()


def test_the_keyboard_keeps_its_place_cancels_with_escape_and_skips_the_list(page):
    open_series(page, "<b>a, its neighbour")
    page.reload()
    expect(page.locator("#heading h1")).to_be_visible()
    page.keyboard.press("Tab")
    expect(page.get_by_role("link", name="Skip to the series")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator("main")).to_be_focused()

    verdict = button(page, "Not worth a page")
    verdict.press("Enter")
    expect(verdict).to_have_attribute("aria-pressed", "true")
    expect(verdict).to_be_focused()

    button(page, "Delete this series…").press("Enter")
    expect(button(page, "Keep")).to_be_focused()
    page.keyboard.press("Escape")
    expect(page.locator("#sure")).to_be_hidden()
    expect(button(page, "Delete this series…")).to_be_focused()


def test_a_phone_behind_a_prefix_shows_the_agents_and_a_double_tap_deletes_nothing(daemon, page):
    def strip_prefix(route):
        route.continue_(url=route.request.url.replace("/tools/countcast/", "/"))

    with visit(page.context.browser, f"{daemon.url}/", **PHONE) as phone:
        phone.route("**/tools/countcast/**", strip_prefix)
        asked = []
        phone.goto(f"{daemon.url}/tools/countcast/#series=%3Doffice")
        phone.on("request", lambda request: asked.append(request.url))
        sign_in(phone)
        scheduled = phone.locator("#week-rows tbody tr").first.locator("td").nth(3)
        phone.locator("#week-title").scroll_into_view_if_needed()
        phone.locator("#week-notes").scroll_into_view_if_needed()
        expect(scheduled).to_be_in_viewport(ratio=1)

        phone.clock.install(time=T0)
        phone.clock.pause_at(T0 + 3600)  # However slow the machine, the taps come together.
        boxes = [None]

        def at_rest():  # Cards above it may still be loading.
            button(phone, "Delete this series…").scroll_into_view_if_needed()
            phone.wait_for_timeout(300)
            boxes.append(button(phone, "Delete this series…").bounding_box())
            return boxes[-1] == boxes[-2] and boxes[-1]

        box = until(at_rest)
        for _ in range(2):
            phone.touchscreen.tap(box["x"] + box["width"] - 5, box["y"] + box["height"] / 2)
        phone.locator("#really-delete").tap(force=True)
        expect(phone.locator("#question")).to_contain_text("Delete =office?")
        assert daemon.request("/v1/series/=office")[0] == 200
        assert all("/tools/countcast/" in url for url in asked)


def test_a_frozen_daemon_is_noticed_and_errors_clear_when_it_returns(daemon, page):
    open_series(page, "judged")
    page.context.set_offline(True)
    button(page, "Real").click()
    expect(page.locator("#outcome")).to_contain_text("not answering")
    expect(page.locator("#pulse")).to_have_text("Not connected")
    page.context.set_offline(False)
    expect(page.locator("#outcome")).to_be_empty()

    expect(page.locator("#pulse")).to_have_text("Live")
    failed = []
    page.on("requestfailed", lambda request: failed.append(request.url.rpartition("/")[2]))
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        expect(page.locator("#pulse")).to_have_text("Not connected")
        assert set(failed) <= {"healthz"}  # No request for data had to time out first.
    finally:
        daemon.process.send_signal(signal.SIGCONT)
    expect(page.locator("#pulse")).to_have_text("Live")
    expect(page.locator("#notices")).to_be_empty()
