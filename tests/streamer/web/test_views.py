"""Views over HTTP, and a share on the dashboard and in a report."""

import json
import re
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium, expect_drawn, visit
from tests.support.daemon import Daemon, countcast
from tests.support.engine import T0

pytestmark = pytest.mark.xdist_group("views")
CONFIG = """
refit.enabled = false
stream.idle_watermark = false

[[views]]
name = "abandoned"
by = "queue"
where.outcome = "abandoned"
share = true

[[views]]
name = "calls"
by = "queue"
"""
QUEUE = "<b>sales"
SHARE = f"abandoned:{QUEUE}"
# One call in twenty, of 200 or 400 a minute.
MESSAGES = [
    {"timestamp": T0 + 60 * minute, "queue": QUEUE, "outcome": outcome, "count": count * scale}
    for minute, scale in enumerate([1, 2] * 40)
    for outcome, count in (("abandoned", 10), ("answered", 190))
]


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("views"), config=CONFIG) as daemon:
        assert daemon.post(MESSAGES) == {"accepted": len(MESSAGES), "rejected": []}
        daemon.kill()
        yield daemon.start()


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    (folder / "countcast.toml").write_text(CONFIG)
    (folder / "calls.jsonl").write_text("\n".join(map(json.dumps, MESSAGES)))
    return folder / "calls.jsonl", "--config", folder / "countcast.toml"


def expect_per_cent(page):
    expect(page.locator("#heading")).to_contain_text(f"{SHARE}Share every minute")
    expect(page.locator(".tile > b").first).to_have_text("5%")
    expect(page.locator(".tile").nth(1)).to_contain_text(re.compile(r"range [\d.]+% . [\d.]+%"))
    expect_drawn(page, "#timeline", "ink")
    page.locator("#timeline .u-over").hover()
    tip = re.compile(r"Share5%Out of[24]00Expected[45](\.\d+)?%90% range[\d.]+% . [\d.]+%")
    expect(page.locator("#timeline .tip")).to_contain_text(tip)


def test_the_answer_counts_messages_and_what_feeds_nothing_is_skipped(daemon):
    assert daemon.post([{"ping": 1}]) == {"accepted": 0, "rejected": [], "skipped": 1}
    report = daemon.post([{"ping": 1}, MESSAGES[0]])
    assert [(each["index"], each["reason"]) for each in report["rejected"]] == [(1, "late")]
    assert daemon.metric("countcast_skipped_total") == 2


def test_the_dashboard_speaks_of_a_share_in_per_cent(daemon, browser):
    with visit(browser, f"{daemon.url}/#series={quote(SHARE, safe='')}") as page:
        expect_per_cent(page)
        row = page.locator(".row", has_text=SHARE)
        expect(row).to_contain_text(re.compile(r"5%As expectedexpected [45](\.\d+)?%"))
        page.locator(".row", has_text=f"calls:{QUEUE}").click()
        expect(page.locator(".tile > b").first).to_have_text("400")


def test_a_report_speaks_of_a_share_in_per_cent(files, browser, tmp_path):
    report = tmp_path / "report.html"
    done = countcast("replay", *files, "--report", report)
    assert done.returncode == 0, done.stderr
    with visit(browser, f"{report.as_uri()}#series={quote(SHARE, safe='')}") as page:
        expect_per_cent(page)


def test_a_sent_file_gives_the_buckets_that_its_messages_do(daemon, files):
    path = files[0].with_name("other.jsonl")
    path.write_text(files[0].read_text().replace(f'"{QUEUE}"', '"other", "aht": 90'))
    done = countcast("send", path, *files[1:], "--url", daemon.url, "--history")
    assert done.returncode == 0, done.stderr
    assert daemon.get("/v1/series/calls:other")["staffing"]["handling_time"] == 90
    for view in ("abandoned", "calls"):
        live, sent = (daemon.get(f"/v1/series/{view}:{q}/history") for q in (quote(QUEUE), "other"))
        assert len(live["count"]) == 78
        assert sent["count"][:78] == live["count"]
        assert sent.get("exposure", [])[:78] == ([200, 400] * 39 if view == "abandoned" else [])
