"""GET /v1/incidents, from one worker and from several."""

import msgspec
import pytest

from countcast.streamer.common.records import Member
from countcast.streamer.service.service import Service
from countcast.streamer.web import incidents
from tests.support.controls import CALM, SPIKE
from tests.support.workers import AWKWARD_NAMES, serving

PATH = "/v1/incidents"
DROP = [0] * 4


@pytest.fixture
async def workers():
    async with serving() as one, serving() as two:
        one.service.peers, two.service.peers = [two.url], [one.url]
        yield one, two


def fire(worker, name, labels=None, counts=DROP, **fields):
    """A real incident. `fields` relate it to others, as a group on any worker would."""
    worker.totals([name], CALM + counts, labels)
    series = worker.engine.series[name]
    series.incidents = [msgspec.structs.replace(each, **fields) for each in series.incidents]


async def tree(worker, query=""):
    found = (await worker.get(f"{PATH}?{query}"))["incidents"]
    return [(each["series"], [member["series"] for member in each["members"]]) for each in found]


@pytest.fixture
def region(workers):
    one, two = workers
    shares = [Member("pay", 0.6), Member("quiet", 0.3), Member("search", 0.1)]
    fire(one, "eu", {"region": "eu"}, members=shares)
    fire(two, "pay", {"region": "eu", "service": "pay"}, parent="eu")
    fire(one, "search", {"region": "eu", "service": "search"}, parent="eu")
    fire(two, "small", {"region": "eu", "service": "small"}, parent="eu")
    fire(two, "us", {"region": "us"}, SPIKE, severity="warning")
    return workers


async def test_members_are_under_their_group_whichever_worker_has_them_or_is_asked(region):
    one, two = region
    answer = await one.get(PATH, state="firing")
    assert answer == await two.get(PATH)
    assert (answer["total"], answer["warnings"]) == (2, [])
    group, other = answer["incidents"]
    assert (group["series"], group["explains"], other["series"]) == ("eu", 3, "us")
    assert [
        (each["series"], each["share"], each["incident"] and each["incident"]["parent"])
        for each in group["members"]
    ] == [("pay", 0.6, "eu"), ("quiet", 0.3, None), ("search", 0.1, "eu"), ("small", None, "eu")]
    assert group["excess"] == pytest.approx(-200 * len(DROP), rel=0.1)
    limited = await two.get(PATH, limit=1)
    assert (limited["total"], limited["incidents"]) == (2, [group])


@pytest.mark.parametrize(
    ("query", "wanted"),
    [
        ("label=region%3Deu", [("eu", ["pay", "quiet", "search", "small"])]),
        ("label=service%3Dpay", [("eu", ["pay"])]),
        ("label=service%3Dpay&label=region%3Dus", []),
        ("label=severity%3Dwarning", [("us", [])]),
        ("label=region%3De*", []),
    ],
)
async def test_labels_narrow_the_entries_and_their_members(region, query, wanted):
    assert [await tree(worker, query) for worker in region] == [wanted] * 2


async def test_a_member_that_outlasts_its_group_stands_alone_and_then_joins_it_again(region):
    one, two = region
    one.totals(["eu", "search"], CALM[:20])
    assert {name for name, _ in await tree(two)} == {"pay", "small", "us"}
    assert [name for name, _ in await tree(two, "state=all")][-1] == "eu"
    two.totals(["pay", "small"], CALM[:30])
    [resolved] = (await one.get(PATH, state="resolved"))["incidents"]
    assert (resolved["series"], resolved["state"], resolved["explains"]) == ("eu", "resolved", 3)

    one.totals(["eu"], CALM[:80] + DROP)  # Its next incident takes none of the old members.
    found = (await two.get(PATH, state="all"))["incidents"]
    assert [each["explains"] for each in found if each["series"] == "eu"] == [0, 3]


async def test_with_the_groups_worker_down_its_members_are_still_listed(region):
    one, two = region
    await one.client.close()
    answer = await two.get(PATH, label="region=eu")
    assert {each["series"] for each in answer["incidents"]} == {"pay", "small"}
    [warning] = answer["warnings"]
    assert f"{one.url} is unreachable" in warning


async def test_past_a_workers_limit_groups_come_first_and_a_warning_says_so(region, monkeypatch):
    monkeypatch.setattr(incidents, "MOST_FROM_A_WORKER", 1)
    answer = await region[1].get(PATH)
    assert [each["series"] for each in answer["incidents"]] == ["eu", "us"]
    assert len(answer["warnings"]) == 2
    assert await tree(region[0], "label=service%3Dsmall") == [("eu", ["small"])]


async def test_any_text_is_a_label(workers):
    for number, text in enumerate(AWKWARD_NAMES):
        fire(workers[1], f"s{number}", {"path": text})
    for number, text in enumerate(AWKWARD_NAMES):
        found = (await workers[0].get(PATH, label=f"path={text}"))["incidents"]
        assert [each["series"] for each in found] == [f"s{number}"]


@pytest.mark.parametrize(
    ("query", "cure"),
    [
        ("label=eu", "as in region=eu"),
        ("label=%3Deu", "as in region=eu"),
        ("label=a%3Db&" * 17, "give up to 16"),
        ("state=open", "firing, resolved, all"),
        ("labels=a", "use state, label, limit"),
        ("limit=0", "from 1 to 1000"),
    ],
)
async def test_a_bad_question_is_told_its_cure(workers, query, cure):
    assert cure in (await workers[0].get(f"{PATH}?{query}", 400))["error"]


async def test_a_query_that_has_lost_its_series_is_listed_as_no_series(workers, monkeypatch):
    fire(workers[0], "requests")
    own = workers[0].engine.series["requests"].incident
    lost = msgspec.structs.replace(own, id="0" * 16, no_data=True)
    monkeypatch.setattr(Service, "outages", property(lambda _: [lost]))
    found = (await workers[0].get(PATH))["incidents"]
    assert sorted((each["no_data"], each["query"]) for each in found) == [(0, 0), (1, 1)]
