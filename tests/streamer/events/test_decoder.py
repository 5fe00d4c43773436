import json
import math
from datetime import UTC, datetime

import msgpack
import pytest

from countcast.streamer.common import limits
from countcast.streamer.events.decoder import Decoder, encode_event
from countcast.streamer.events.event import Event
from countcast.streamer.settings.mapping import MappingSettings

SENT_S = 1_800_000_000.0
NINE_S = datetime(2026, 3, 2, 9, 0, 7, tzinfo=UTC).timestamp()
GOOD = b'{"series":"good"}'


def decode(*messages, lines=False, sent_s=SENT_S, **mapping):
    return Decoder(MappingSettings(**mapping)).decode(messages, [sent_s] * len(messages), lines)


def as_json(value):
    return json.dumps(value).encode()


def nested(levels):
    return {"a": nested(levels - 1)} if levels else 1


@pytest.mark.parametrize("pack", [as_json, msgpack.packb])
def test_every_field_of_an_event_is_read(pack):
    fields = {"count": 4, "exposure": 2.5, "covariates": {"promo": 1}, "history": True}
    message = pack({"series": "support", "timestamp": "2026-03-02T09:00:07Z", **fields})
    assert decode(message).events == [Event("support", NINE_S, sent_s=SENT_S, **fields)]


def test_a_bare_event_is_one_arrival_at_the_time_of_its_message():
    assert decode(GOOD).events == [Event("good", SENT_S, 1.0, implied=True, sent_s=SENT_S)]


@pytest.mark.parametrize(
    ("timestamp", "time_s", "naive"),
    [
        ("2026-03-02T10:00:07+01:00", NINE_S, False),
        ("2026-03-02T04:00:07.25-0500", NINE_S + 0.25, False),
        ("20260302T090007Z", NINE_S, False),
        ("2026-03-02 09:00:07", NINE_S, True),
        ("2026-03-02T09:00", NINE_S - 7, True),
        ("1969-12-31", -86_400, True),
        ("1970-01-01T00:00:00Z", 0, False),
        (int(NINE_S), NINE_S, False),
        (int(NINE_S) * 1000 + 500, NINE_S + 0.5, False),
        (int(NINE_S) * 10**6 + 250_000, NINE_S + 0.25, False),
        (int(NINE_S) * 10**9, NINE_S, False),
        (str(int(NINE_S) * 10**6), NINE_S, False),
        (2 * 10**14, 2e11, False),
        (str(int(NINE_S)), NINE_S, False),
        (None, SENT_S, False),
    ],
)
def test_a_timestamp_is_iso_or_an_epoch_time_in_a_unit_told_by_its_size(timestamp, time_s, naive):
    (event,) = decode(as_json({"series": "a", "timestamp": timestamp})).events
    assert (event.time_s, event.naive) == (time_s, naive)


def test_msgpack_timestamps_are_read_alone_and_in_a_list():
    event = {"series": "a", "timestamp": msgpack.Timestamp(int(NINE_S))}
    decoded = decode(msgpack.packb(event), msgpack.packb([event]))
    assert [event.time_s for event in decoded.events] == [NINE_S, NINE_S]


@pytest.mark.parametrize(("written", "count"), [(3, 3), (3.0, 3), ("3", 3), (None, None), (0, 0)])
def test_a_count_may_be_written_as_a_float_or_as_text(written, count):
    (event,) = decode(as_json({"series": "a", "count": written})).events
    assert (event.count, event.implied) == (count, False)


BAD_ITEMS = [
    ({"count": math.nan}, "nan"),
    ({"count": "NaN"}, "nan"),
    ({"covariates": {"x": math.nan}}, "nan"),
    ({"count": math.inf}, "infinity"),
    ({"exposure": -math.inf}, "infinity"),
    ({"count": -1}, "negative_count"),
    ({"count": True}, "boolean"),
    ({"timestamp": False}, "boolean"),
    ({"count": "three"}, "bad_count"),
    ({"count": "1_000"}, "bad_count"),
    ({"count": 1e20}, "count_too_large"),
    ({"timestamp": 0}, "nonpositive_timestamp"),
    ({"timestamp": -1}, "nonpositive_timestamp"),
    ({"timestamp": "-1"}, "nonpositive_timestamp"),
    ({"timestamp": "03/02/2026"}, "bad_timestamp"),
    ({"timestamp": "0001-01-01T00:00:00Z"}, "bad_timestamp"),
    ({"timestamp": NINE_S * 1e12}, "bad_timestamp"),
    ({"exposure": 0}, "bad_exposure"),
    ({"covariates": [1]}, "bad_covariate"),
    ({"covariates": {str(n): 1 for n in range(limits.MAX_COVARIATES + 1)}}, "too_many_covariates"),
    ({"labels": {"a": {}}}, "bad_labels"),
    ({"history": "yes"}, "bad_history"),
    ({"series": ""}, "bad_series"),
    ({"series": ["a"]}, "bad_series"),
    ({"series": "x" * (limits.MAX_NAME_CHARS + 1)}, "name_too_long"),
    ({"unread": nested(limits.MAX_NESTING)}, "too_deep"),
]


@pytest.mark.parametrize("pack", [as_json, msgpack.packb])
@pytest.mark.parametrize(("fields", "reason"), BAD_ITEMS)
def test_a_bad_event_has_its_own_reason_and_spoils_no_neighbour(pack, fields, reason):
    good, bad = {"series": "good"}, {"series": "bad", **fields}
    decoded = decode(pack(good), pack(bad), pack([good, bad, good]))
    assert [each[:3] for each in decoded.rejections] == [(1, None, reason), (2, 1, reason)]
    assert [event.series for event in decoded.events] == ["good"] * 3
    assert list(decoded.origins) == [0, 2, 2]
    assert [decoded.item(position) for position in range(3)] == [None, 0, 2]


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (b"", "malformed"),
        (b'{"series":"a"', "malformed"),
        (GOOD + b"," + GOOD, "malformed"),
        (GOOD + b"\n" + GOOD, "malformed"),
        (b"\x81\xa6series", "malformed"),
        (b"\xdd\xff\xff\xff\xff", "malformed"),
        (b'{"series":"\xff"}', "bad_utf8"),
        (b'{"series":"a","unread":"\xff"}', "bad_utf8"),
        (b'{"series":"\\ud800"}', "bad_utf8"),
        (b"\x81\xa6series\xa1\xff", "bad_utf8"),
        (GOOD.decode().encode("utf-16"), "bad_utf8"),
        (b"42", "not_an_event"),
        (b"{}", "missing_series"),
        (b'{"series":"a","count":1e999}', "infinity"),
        (b'{"series":"a","count":' + b"9" * 5000 + b"}", "infinity"),
        (b"[" * 100_000, "too_deep"),
        (b"\x91" * 100_000, "too_deep"),
        (GOOD + b" " * limits.MAX_MESSAGE_BYTES, "too_large"),
        (b"[" + b"0," * limits.MAX_MESSAGE_EVENTS + b"0]", "too_many_events"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_message_has_its_own_reason_and_spoils_no_neighbour(message, reason):
    decoded = decode(GOOD, message, GOOD)
    assert [each[:3] for each in decoded.rejections] == [(1, None, reason)]
    assert list(decoded.origins) == [0, 2]


def test_bad_utf8_in_one_item_leaves_the_rest_of_its_list():
    decoded = decode(b"[" + GOOD + b',{"series":"\xff"},' + GOOD + b"]")
    assert [each[1:3] for each in decoded.rejections] == [(1, "bad_utf8")]
    assert len(decoded.events) == 2


def test_input_at_each_limit_is_accepted():
    event = {
        "series": "é" * limits.MAX_NAME_CHARS,
        "covariates": {str(n): 1 for n in range(limits.MAX_COVARIATES)},
        "unread": nested(limits.MAX_NESTING - 1),
    }
    assert len(decode(as_json(event).ljust(limits.MAX_MESSAGE_BYTES)).events) == 1


@pytest.mark.parametrize("sent_s", [-0.001, 0.0])
def test_a_message_with_no_time_needs_a_timestamp(sent_s):
    decoded = decode(GOOD, b'{"series":"a","timestamp":5}', sent_s=sent_s)
    assert [each.reason for each in decoded.rejections] == ["nonpositive_timestamp"]
    assert [event.sent_s for event in decoded.events] == [math.inf]


def test_json_lines_are_numbered_with_a_bad_line_in_its_place():
    decoded = decode(b"\xef\xbb\xbf" + GOOD + b"\r\n\r\n{oops\r\n" + GOOD + b"\r\n", lines=True)
    assert [each[1:3] for each in decoded.rejections] == [(1, "malformed")]
    assert [decoded.item(0), decoded.item(1)] == [0, 2]


def test_no_part_of_a_broken_list_passes_for_json_lines():
    decoded = decode(b"[\n" + GOOD + b",\n" + GOOD + b"\n", lines=True)
    assert (decoded.events, len(decoded.rejections)) == ([], 1)


@pytest.mark.parametrize(
    "event",
    [
        Event("a", -31_536_000.0, 12.0, naive=True, history=True),
        Event('a"b\n<script>', NINE_S + 0.125, implied=True, labels={"site": "x"}),
        Event("007", NINE_S, None, exposure=0.5, covariates={"promo": 0.0}),
        Event("bytes", NINE_S, 1e18 + 0.5),
    ],
)
def test_an_encoded_event_decodes_to_itself(event):
    assert decode(encode_event(event), sent_s=math.inf).events == [event]


ORDER = {"shop": {"region": "eu", "id": 7}, "at": NINE_S, "items": [{"qty": 3}], "a.b": 0.5}


def test_a_mapping_reads_dotted_paths_and_makes_labels():
    paths = {"timestamp": "at", "count": "items.0.qty", "covariates": ["a.b"]}
    (event,) = decode(as_json(ORDER), series=["shop.region", "shop.id"], **paths).events
    assert (event.series, event.labels) == ("eu:7", {"shop_region": "eu", "shop_id": "7"})
    assert (event.time_s, event.count, event.covariates) == (NINE_S, 3, {"a.b": 0.5})


def test_a_mapping_can_count_a_whole_topic_as_one_series():
    (event,) = decode(as_json(ORDER | {"count": "n/a"}), series=[], name="orders", count="").events
    assert (event.series, event.implied) == ("orders", True)


def test_different_parts_never_join_into_the_same_name():
    pairs = [("a:b", "c"), ("a", "b:c"), ("a\\", "b:c"), ("a\\:b", "c")]
    decoded = decode(as_json([{"x": x, "y": y} for x, y in pairs]), series=["x", "y"])
    assert len({event.series for event in decoded.events}) == len(pairs)


def test_a_missing_mapped_field_is_named():
    (rejection,) = decode(as_json(ORDER), series="shop.city").rejections
    assert rejection.reason == "missing_series"
    assert "shop.city" in rejection.detail


def test_standard_events_pass_through_a_mapping():
    event = Event("eu:7", NINE_S, 3.0, history=True, sent_s=SENT_S)
    assert decode(encode_event(event), series=["shop.region"], timestamp="at").events == [event]
