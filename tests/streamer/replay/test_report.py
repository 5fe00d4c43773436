import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from countcast.streamer.common.errors import UserError
from countcast.streamer.replay import report
from countcast.streamer.replay.observed import Observed
from tests.support.browser import PHONE, chromium, expect_drawn, visit
from tests.support.daemon import countcast
from tests.support.in_process import START_S, Driver

NASTY = "</script><!--<script>alert(1)</script>\\1 "
STEADY = [18, 22, 20, 17, 23, 21, 19, 20] * 100


def reported(path, counts_by_name):
    """The data in the report of these series."""
    driver, observed = Driver(), {}
    for name, counts in counts_by_name.items():
        driver.totals([name], counts)
        closed = [each.previous for each in driver.forecasts if each.series == name]
        fields = ("count", "mean", "size", "p_value")
        columns = [np.array([getattr(each, field) for each in closed], float) for field in fields]
        normal = columns[1] - 5, columns[1] + 5
        observed[name] = Observed(START_S + 60 * np.arange(len(closed)), *columns, *normal)
    report.write_report(path, driver.engine, observed, driver.alerts, "title")
    return json.loads(re.search(r'id="report">(.*?)</script>', path.read_text("utf-8"))[1])


def test_replay_writes_one_file_that_draws_with_no_network(tmp_path):
    counts = {"calm": STEADY, NASTY + "x": STEADY[:200] + [400] * 3 + STEADY}
    source, path = tmp_path / "calls & <more>.jsonl", tmp_path / "report.html"
    events = [
        {"series": name, "timestamp": START_S + 3600 * hour, "count": count}
        for name in counts
        for hour, count in enumerate(counts[name])
    ]
    source.write_text("\n".join(map(json.dumps, events)))
    done = countcast("replay", source, "--report", path, env={"COUNTCAST_REFIT__ENABLED": "false"})
    assert done.returncode == 0, done.stderr

    with chromium() as browser, visit(browser, path.as_uri(), offline=True) as page:
        expect(page.locator("#caption")).to_contain_text(source.name)
        expect(page.locator("#heading h1")).to_have_js_property("textContent", NASTY + "x")
        expect(page.locator("#heading + #track-record tr")).to_have_text(
            [
                "A day aheadA week aheadSame slot last week",
                re.compile(r"Error in each hour(\d+\.\d%){3}"),
                re.compile(r"Error in each day's total(\d+\.\d%){3}"),
            ]
        )
        expect(page.locator(".histogram i")).to_have_count(10)
        expect(page.locator(".meter")).to_have_count(3)
        for box, colour in [("#timeline", "ink"), ("#timeline", "incident"), ("#season", "band")]:
            expect_drawn(page, box, colour)
        lost = re.search(r"([\d,]+) extra in all", page.locator(".episode").inner_text())
        assert int(lost[1].replace(",", "")) == pytest.approx(3 * (400 - 20), abs=30)
        page.locator(".episode", has_text="Spike, 13 Jan 2026, 08:00").click()
        expect(page.get_by_role("button", name="Show all")).to_be_visible()
        page.get_by_label("Search series").fill("CALM")
        expect(page.locator(".row")).to_have_count(1)
        page.locator(".row").click()
        expect(page.locator("#heading h1")).to_have_text("calm")
        expect(page.locator("#incidents")).to_have_text("None so far.")
        page.set_viewport_size(PHONE["viewport"])
        expect(page.locator("#track-record table")).to_be_in_viewport(ratio=1)
        assert page.evaluate("main.scrollWidth - main.clientWidth") == 0


def test_a_report_has_the_whole_series_and_is_the_same_each_time(tmp_path):
    data = reported(tmp_path / "one.html", {NASTY: STEADY})
    assert data["notes"] == []
    assert data["series"][0]["series"] == NASTY
    assert data["series"][0]["history"]["count"] == STEADY
    reported(tmp_path / "two.html", {NASTY: STEADY})
    assert (tmp_path / "one.html").read_bytes() == (tmp_path / "two.html").read_bytes()


@pytest.mark.parametrize(("limit", "value"), [("MAX_SERIES", 2), ("MAX_BUCKETS", 2000)])
def test_a_report_too_large_keeps_the_most_surprising_and_says_so(
    tmp_path, monkeypatch, limit, value
):
    monkeypatch.setattr(report, limit, value)
    counts = {"a": STEADY, "b": STEADY, "spiked": STEADY + [400] * 3}
    data = reported(tmp_path / "report.html", counts)
    assert [series["series"] for series in data["series"]][0::2] == ["spiked"]
    assert "2 most surprising of 3" in data["notes"][0]


def test_a_series_too_long_shows_its_end_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "MAX_BUCKETS", 5)
    data = reported(tmp_path / "report.html", {"a": list(range(8))})
    assert data["series"][0]["history"]["count"] == [3, 4, 5, 6, 7]
    assert "last 5 buckets" in data["notes"][0]


def test_a_path_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(UserError, match=r"absent.report\.html: the report cannot be written"):
        reported(tmp_path / "absent" / "report.html", {"a": [5]})
