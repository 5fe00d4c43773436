import json
import math
import random
from datetime import datetime

import msgpack
import pytest

from countcast.streamer.common import limits
from countcast.streamer.events import fast, schema
from countcast.streamer.events.decoder import Decoder
from countcast.streamer.events.event import Fault
from countcast.streamer.settings.mapping import MappingSettings

SENT_S = 1_800_000_000.0
ODD = [None, True, -1, 0, -0.0, 2.5, "3", "", "x" * 513, 1e13, 2**64 - 1, 1e300, math.nan, [], {}]
USUAL = {
    "series": ["a", "007", "é" * 512, 'a"b\n'],
    "timestamp": [
        *(1e11 - 1, 1e11, 1_772_442_007, 1_772_442_007_123, limits.MAX_TIME_S * 1000),
        *("2026-03-02T09:00:59.9999996Z", "2026-03-02 09:00:07", "2026-03-02t09:00:07-23:59"),
        *("1599-12-31T23:59:59Z", "1600-01-01T00:00:00Z", "9999-12-31T23:59:59-01:00"),
    ],
    "count": [0, 1, 3.0, 10**12],
    "exposure": [1e-12, 1, 1e12],
    "covariates": [{}, {"a": 1, "b": -1e12}, {"a": None}, {"a": True}, {"": 1}],
    "labels": [{}, {"a": "b"}, {"a": ""}, {"a": 1}],
    "history": [True, False],
    "unread": ["x", {"y": [1]}],
}


def random_event(rng):
    return {
        field: rng.choice(ODD if rng.random() < 0.08 else values)
        for field, values in USUAL.items()
        if rng.random() < (0.97 if field == "series" else 0.4)
    }


def packed(rng, value):
    return msgpack.packb(value) if rng.random() < 0.5 else json.dumps(value).encode()


def by_pydantic_alone(value):
    try:
        return schema.validate(value, SENT_S)
    except Fault as fault:
        return fault.reason


def test_the_fast_path_agrees_with_pydantic():
    rng, decoder, taken = random.Random(1), Decoder(MappingSettings()), 0
    for _ in range(5_000):
        value = random_event(rng)
        single = packed(rng, value)
        taken += any(fast.to_events(fast.read_singles([single]), [SENT_S]))
        decoded = decoder.decode([single, packed(rng, [value])], [SENT_S] * 2)
        outcomes = decoded.events + [each.reason for each in decoded.rejections]
        assert outcomes == [by_pydantic_alone(value)] * 2, value
    assert 1_000 < taken < 4_000


def mutated(rng, message):
    data = bytearray(message)
    for _ in range(rng.randrange(4)):
        at = rng.randrange(len(data) + 1)
        junk = rng.choice(
            [b"", rng.randbytes(1), bytes([rng.choice(b'[]{},:"\\\n-e\xc7\xd6\xdd')])]
        )
        data[at : at + rng.choice([0, 1, 1, 5])] = junk
    return bytes(data)


def test_damaged_messages_fare_alike_without_the_fast_path(monkeypatch):
    rng, decoder = random.Random(3), Decoder(MappingSettings())
    texts = [json.dumps(random_event(rng)).encode() for _ in range(6_000)]
    texts += [b"\n".join(rng.sample(texts, 2)) for _ in range(1_000)]
    texts += [packed(rng, [random_event(rng)][: rng.randrange(9)]) for _ in range(1_000)]
    texts += [msgpack.packb(random_event(rng)) for _ in range(2_000)]
    messages = [mutated(rng, text) for text in texts]
    quick = decoder.decode(messages, [SENT_S] * len(messages), lines=True)
    monkeypatch.setattr(fast, "to_events", lambda plains, sent_s: [None for _ in plains])
    assert quick == decoder.decode(messages, [SENT_S] * len(messages), lines=True)


def test_batches_of_bare_events_fare_alike_without_the_fast_path(monkeypatch):
    rng, decoder = random.Random(4), Decoder(MappingSettings())
    stamps = ["2026-03-02T09:00:00.25+01:00"] * 30 + ["1599-01-01T00:00:00Z", "2026-03-02T09:00:00"]
    counts = [{}, {"count": 3}] * 15 + [{"count": each} for each in (None, -1, -1.0, 0.5, True)]

    def message():
        event = {"series": "a", "timestamp": rng.choice(stamps), **rng.choice(counts)}
        text = json.dumps(event).encode()
        return rng.choices([text, mutated(rng, text), text + b"," + text], [30, 3, 1])[0]

    batches = [([message() for _ in range(3)], [SENT_S] * 3) for _ in range(1000)]
    batches.append((batches[0][0], [SENT_S, 0.0, SENT_S]))
    assert sum(bool(fast.read_bare(*each)) for each in batches if all(each[0])) > 200
    quick = [decoder.decode(*each) for each in batches]
    monkeypatch.setattr(fast, "read_bare", lambda messages, sent_s: [])
    monkeypatch.setattr(fast, "to_events", lambda plains, sent_s: [None for _ in plains])
    for each, found in zip(batches, quick, strict=True):
        slow = decoder.decode(*each)
        assert (found.events, found.rejections) == (slow.events, slow.rejections)


@pytest.mark.parametrize("size", [100, 70_000])
@pytest.mark.parametrize(
    "odd",
    [
        "2026-03-02T09:00:00Z",
        "2026-03-02T09:00:00.999999-03:30",
        "1969-12-31T23:59:59.999999Z",
        "1969-07-20T20:17:40.1Z",
        "2400-01-01T00:00:00.000001Z",
        "8000-01-01T00:00:00.5Z",
    ],
)
def test_a_large_batch_of_bare_events_has_pythons_own_times(odd, size):
    rng = random.Random(5)
    stamps = [f"2026-03-02T09:00:07.{rng.randrange(999_999):06}+01:00" for _ in range(100)]
    stamps = [*stamps * (size // 100), odd, stamps[0]]
    messages = [b'{"series": "a", "timestamp": "%b"}' % each.encode() for each in stamps]
    found = [each.time_s for each in fast.read_bare(messages, [SENT_S] * len(stamps))]
    assert found == [datetime.fromisoformat(each).timestamp() for each in stamps]


@pytest.mark.parametrize("odd", ["1599-01-01T00:00:00Z", "9999-12-31T23:59:59.999999Z"])
def test_a_large_batch_with_a_time_out_of_range_is_declined(odd):
    stamps = ["2026-03-02T09:00:00Z"] * 100 + [odd]
    messages = [b'{"series": "a", "timestamp": "%b"}' % each.encode() for each in stamps]
    assert fast.read_bare(messages, [SENT_S] * len(stamps)) == []


@pytest.mark.parametrize("mapping", [{}, {"series": ["series", "labels.a"], "count": "unread.y.0"}])
def test_any_bytes_give_valid_events_or_reasons_whatever_their_neighbours(mapping):
    rng, decoder = random.Random(2), Decoder(MappingSettings(**mapping))
    for _ in range(300):
        values = [
            random_event(rng) if rng.random() < 0.7 else [random_event(rng) for _ in range(2)]
            for _ in range(20)
        ]
        messages, lines = [mutated(rng, packed(rng, each)) for each in values], rng.random() < 0.5
        together = decoder.decode(messages, [SENT_S] * len(messages), lines)
        alone = [decoder.decode([message], [SENT_S], lines) for message in messages]
        assert together.events == [event for each in alone for event in each.events]
        assert {*together.origins, *(each.message for each in together.rejections)} == {*range(20)}
        for event in together.events:
            assert 0 < len(event.series.encode().decode()) <= limits.MAX_NAME_CHARS
            assert limits.MIN_TIME_S <= event.time_s < limits.MAX_TIME_S
            assert event.count is None or 0 <= event.count <= limits.MAX_COUNTER_READING
            assert all(map(math.isfinite, (event.covariates or {}).values()))
        for rejection in together.rejections:
            assert rejection.detail.isprintable()
            assert len(rejection.detail) < 400
