"""Which series a message feeds."""

import json
import random

import msgpack
import pytest
from pydantic import ValidationError

from countcast.streamer.events.decoder import Decoder, encode_event
from countcast.streamer.events.event import Reason
from countcast.streamer.kafka.client.message import Message
from countcast.streamer.settings.schema import Settings
from tests.support.daemon import countcast
from tests.support.kafka_views import THREE, VIEWS

SENT_S = 1_772_409_600.0


def decode(messages, key=None, headers=(), encode=lambda m: json.dumps(m).encode(), **settings):
    chosen = Settings(**settings)
    carriers = [Message(0, 0, 0, key, None, headers)] * len(messages) if key or headers else ()
    values = [each if isinstance(each, bytes) else encode(each) for each in messages]
    return Decoder(chosen.mapping, chosen.views).decode(
        values, [SENT_S] * len(values), carriers=carriers
    )


def fed(message, **options):
    decoded = decode([message], **options)
    assert decoded.rejections == []
    assert decoded.skipped == (not decoded.events)
    return {event.series: (event.count, event.exposure) for event in decoded.events}


def test_a_message_feeds_each_view_that_it_matches_and_its_own_series():
    message = {"series": "own", "queue": "sales", "outcome": "timeout-5s", "count": 2}
    assert fed(message, views=THREE) == {
        "own": (2, None),
        "calls": (2, None),
        "queue:sales": (2, None),
        "abandoned:sales": (2, 2),
    }


def test_a_message_that_does_not_match_a_share_is_still_its_exposure():
    assert fed({"queue": "sales"}, views=THREE)["abandoned:sales"] == (0, 1)


@pytest.mark.parametrize("queue", [None, "", {"a": 1}, [1]])
def test_a_message_with_no_value_for_by_feeds_only_the_other_views(queue):
    assert list(fed({"queue": queue}, views=THREE)) == ["calls"]


def test_what_feeds_nothing_is_skipped_however_bad_it_is():
    assert fed({"timestamp": "junk", "count": -1}, views=THREE[1:]) == {}
    assert fed({"series": "a", "count": -1}, mapping={"where": {"env": "prod"}}) == {}


def test_with_no_views_a_message_with_no_series_is_still_rejected():
    decoded = decode([{"env": "prod"}], mapping={"where": {"env": "prod"}})
    assert [each.reason for each in decoded.rejections] == [Reason.MISSING_SERIES]


def test_every_path_of_a_where_must_match_and_numbers_and_truths_are_text():
    where = {"http": {"status": ["5*", 429]}, "retried": False}
    messages = [
        {"series": name, "http": {"status": status}, "retried": retried}
        for name, status, retried in [("a", 503, False), ("b", 429.0, "false"), ("c", 503, True)]
    ]
    decoded = decode([*messages, {"series": "d", "retried": False}], mapping={"where": where})
    assert ([event.series for event in decoded.events], decoded.skipped) == (["a", "b"], 2)


def test_a_series_that_is_also_a_views_is_counted_once():
    assert len(decode([{"series": "calls"}], views=THREE).events) == 1


def test_announcements_and_deletions_reach_their_own_series_alone():
    settings = {"views": THREE, "mapping": {"where": {"env": "prod"}}}
    assert list(fed({"series": "a", "count": None, "queue": "x"}, **settings)) == ["a"]
    assert list(fed({"series": "a", "countcast_forget": True}, **settings)) == ["a"]


def test_the_key_and_headers_name_series_filter_and_label():
    settings = {
        "mapping": {"series": "@key", "where": {"@headers.ce.type": "call"}},
        "views": [{"name": "n", "by": ["@headers.region", "@key"]}],
    }
    headers = [("ce.type", b"call"), ("region", b"us"), ("region", b"e:u"), ("x", None)]
    own, viewed = decode([{}], b"shop", headers, **settings).events
    assert (own.series, viewed.series) == ("shop", "n:e\\:u:shop")
    assert viewed.labels == {"region": "e:u", "key": "shop"}
    assert fed({}, key=b"shop", **settings) == {}
    written = {"@key": "shop", "@headers": {"ce.type": "call", "region": "e:u"}}
    assert list(fed(written, **settings)) == [own.series, viewed.series]


def test_a_key_that_is_not_text_is_rejected_and_sends_own_key_is_not_mapped_again():
    mapping = {"series": "@key", "name": "shop", "timestamp": "at"}
    (rejection,) = decode([{}], b"\xff", mapping=mapping).rejections
    assert rejection.reason == Reason.BAD_SERIES
    (event,) = decode([{"series": "shop:a", "timestamp": 60}], b"shop:a", mapping=mapping).events
    assert (event.series, event.time_s) == ("shop:a", 60)


def test_a_name_too_long_for_one_view_spoils_no_other():
    decoded = decode([{"queue": "x" * 600}], views=THREE)
    assert [event.series for event in decoded.events] == ["calls"]
    assert [each.reason for each in decoded.rejections] == [Reason.NAME_TOO_LONG]


def test_events_that_a_sender_has_put_through_the_views_are_not_counted_twice():
    events = decode([{"queue": "sales", "timestamp": 60}], views=THREE).events
    sent = [encode_event(event) for event in events]
    assert decode(sent, views=THREE).events == events
    assert [each.reason for each in decode(sent).rejections] == [Reason.UNKNOWN_VIEW] * 3


@pytest.mark.parametrize(
    "mapping",
    [{}, {"timestamp": "at", "count": "n"}, {"where": {"env": "p*"}}, {"timestamp": "queue"}],
)
def test_the_fast_path_agrees_with_the_interpreter(mapping):
    rng = random.Random(1)
    choices = {
        **dict.fromkeys(["series", "queue"], ("a", "b", "", 1, True, 1.0, None, "x" * 510, [])),
        **dict.fromkeys(["timestamp", "at"], (60, "2026-03-02T09:00:00", "junk", None)),
        **dict.fromkeys(["count", "n", "handling_seconds", "exposure"], (0, 2, 2, None, -1)),
        "outcome": ("abandoned", "ok"),
        "env": ("prod", "dev"),
        "labels": ({"a": "b"},),
        "history": (True,),
    }
    messages = [
        {key: rng.choice(values) for key, values in choices.items() if rng.random() < 0.35}
        for _ in range(3000)
    ]
    quick = decode(messages, views=THREE[1:], mapping=mapping)
    # The fast path reads no msgpack.
    assert quick == decode(messages, encode=msgpack.packb, views=THREE[1:], mapping=mapping)
    assert min(len(quick.events), len(quick.rejections), quick.skipped) > 0


@pytest.mark.parametrize(
    ("views", "cure"),
    [
        ([{"name": "a"}, {"name": "a"}], "rename one"),
        ([{"name": "a:b"}], "leave it out"),
        ([{"name": "a", "share": True}], "give it a where"),
        ([{"name": "a", "where": {"x": []}}], "give the values to match"),
        ([{"name": "a", "where": {"x": {}}}], "give the values to match"),
        ([{"name": "a", "by": ["x.y", "x_y"]}], "the same label"),
        ([{"name": "a", "by": "@headers"}], "needs a header's name"),
        ([{"name": f"v{n}"} for n in range(33)], "at most 32"),
    ],
)
def test_a_bad_view_names_its_cure(views, cure):
    with pytest.raises(ValidationError, match=cure):
        Settings(views=views)


def test_check_shows_what_each_message_of_a_sample_would_feed(tmp_path):
    config, sample = tmp_path / "countcast.toml", tmp_path / "sample.jsonl"
    more = '[[views]]\nname = "ids"\nby = "id"\n[[views]]\nname = "typo"\nby = "qeueu"\n'
    config.write_text(f'mapping.where.id = "c*"\n{VIEWS}{more}')
    lines = [json.dumps({"id": f"c{n}", "queue": "sales"}) for n in range(60)]
    sample.write_text("\r\n".join([lines[0], "{}", "{", *lines[1:]]), "utf-16")
    done = countcast("check", config, "--sample", sample)
    assert done.returncode == 0, done.stderr
    assert 'views[3].where = {"outcome": ["abandoned", "timeout*"]}' in done.stdout
    assert "message 1: calls +1, queue:sales +1, abandoned:sales +0 of 1, ids:c0 +1" in done.stdout
    assert "message 2: skipped\n  message 3: rejected as malformed" in done.stdout
    assert "62 read: 63 series fed, 1 skipped, 1 rejected" in done.stdout
    assert "'ids' makes 60 series of 60 messages" in done.stderr
    assert "no message of the sample matches the view 'typo'" in done.stderr
