"""A group's incident on the first page, in a real browser on a phone's screen."""

from playwright.sync_api import expect

from tests.support.browser import PHONE, chromium, visit
from tests.support.controls import CALM, totals
from tests.support.daemon import Daemon, until

SETTINGS = """
kind = "totals"
refit.enabled = false
stream.lateness = 1

[[groups]]
name = "shop"
match = "shop*"
by = [["region"]]
"""
TILLS = 7


def test_members_lie_under_their_group_and_lead_back_to_it(tmp_path):
    events = [
        event
        for region, then in (("eu", [0] * 6), ("us", CALM[:6]))
        for till in range(TILLS)
        for event in totals(
            f"shop-{region}-{till}", CALM + then, labels={"region": region, "till": str(till)}
        )
    ]
    group = 'shop{region="eu"}'
    with Daemon(tmp_path, config=SETTINGS) as daemon, chromium() as browser:
        daemon.post(sorted(events, key=lambda event: event["timestamp"]))
        until(lambda: daemon.get("/v1/series")["firing"] == TILLS + 1)
        with visit(browser, f"{daemon.url}/", **PHONE) as page:
            members = page.locator(".page .members li")
            expect(page.locator("#verdict")).to_have_text("1 incident firing, in 8 series")
            expect(page.locator(".page h2")).to_have_text([group])
            expect(members).to_have_count(5)
            expect(members.first).to_contain_text("14% of the change")
            page.get_by_role("button", name="Show 2 more members").tap()
            expect(members).to_have_count(TILLS)
            assert page.evaluate("panes.scrollWidth - panes.clientWidth") == 0

            page.get_by_label("Filter by label").fill("till=3")
            page.get_by_role("button", name="Filter").tap()
            expect(members.locator(".name")).to_have_text(["shop-eu-3"])
            members.first.tap()
            page.locator("#trouble").get_by_role("link", name=group).tap()
            expect(page.locator("#trouble")).to_contain_text("Largest shares: shop-eu-")
            page.locator("#back").tap()
            expect(members).to_have_count(1)

            page.evaluate("location.hash = '#label=nonsense'")
            expect(page.locator("#doubts")).to_contain_text("as in region=eu")
            page.get_by_label("Remove the filter").tap()
            expect(members).to_have_count(TILLS)
