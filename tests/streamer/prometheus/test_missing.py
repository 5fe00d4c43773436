"""Series that come and go. The queries need no stored samples: they are functions of the time."""

import pytest

from tests.support.following import Follower
from tests.support.monitoring import Relay
from tests.support.past import END_S

pytestmark = pytest.mark.xdist_group("prometheus")
BREAK_S = END_S - 3600


def counts(names, when="1 == bool 1"):
    alive = f"(vector(100) and vector({when}) == 1)"
    return " or ".join(f'label_replace({alive}, "pod", "{name}", "", "")' for name in names)


def broken_for(seconds):
    return f"(time() <= bool {BREAK_S}) + (time() > bool {BREAK_S + seconds})"


async def follow(driver, relay, *times_s):
    async with driver.following():
        for relay.now_s in times_s:
            await driver.reach(relay.now_s - 10)
    return [(alert.state, alert.series) for alert in driver.alerts]


@pytest.mark.parametrize("policy", ["hold", "fire", "resolve"])
async def test_a_query_that_loses_its_series_is_one_page_through_a_restart(prometheus, policy):
    source = {"queries": [{"name": "q", "count": counts("abc", broken_for(1800))}], "history": "1h"}
    settings = {"alerts": {"on_missing": policy}}
    with Relay(prometheus, BREAK_S - 600) as relay:
        first = Follower(relay, None, settings, **source)
        assert await follow(first, relay, BREAK_S - 600, BREAK_S + 900) == [("firing", "q")]
        assert await first.service.firing(pages_only=True) == first.alerts
        second = Follower(relay, first.stored, settings, **source)
        assert await follow(second, relay, BREAK_S + 1500) == []
        assert await follow(second, relay, BREAK_S + 2400) == [("resolved", "q")]
    assert first.alerts[0].summary.startswith("No data: 3 of its 3 series")
    assert second.alerts[0].id == first.alerts[0].id


@pytest.mark.parametrize(("policy", "told"), [("hold", []), ("fire", ["firing", "resolved"])])
async def test_one_series_of_several_that_stops_pages_only_if_asked(prometheus, policy, told):
    count = f"{counts('ab')} or {counts('c', broken_for(900))}"
    with Relay(prometheus, BREAK_S - 600) as relay:
        settings = {"alerts": {"on_missing": policy}}
        driver = Follower(
            relay, None, settings, queries=[{"name": "q", "count": count}], history="1h"
        )
        found = await follow(driver, relay, BREAK_S - 600, BREAK_S + 1800)
    assert found == [(state, 'q{pod="c"}') for state in told]


async def test_live_series_come_first_under_the_cap(prometheus):
    changing = 'count_values("version", floor(vector(time()) / 7200))'
    query = {"name": "q", "count": changing, "max_series": 20}
    with Relay(prometheus, END_S // 7200 * 7200 - 7200) as relay:
        driver = Follower(relay, None, {"interval": "10m"}, queries=[query], history="3d")
        assert await follow(driver, relay, relay.now_s, relay.now_s + 3600) == []
    newest = END_S // 7200 - 1
    assert set(driver.engine.series) == {f'q{{version="{newest - age}"}}' for age in range(20)}
    assert driver.service.failing_queries == {"q": False}


async def test_counters_that_all_stop_are_one_page_for_the_selector(prometheus):
    with Relay(prometheus, END_S - 300) as relay:
        driver = Follower(relay, selector="calls_total", history="1h")
        found = await follow(driver, relay, END_S - 300, END_S, END_S + 420)
    assert found == [("firing", "prometheus.selector")]
