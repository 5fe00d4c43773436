"""Parallel routers and the merge of what they send, with a list in place of the broker."""

import asyncio
import json
import random
from collections import Counter

import msgspec
import pytest
from aiokafka import TopicPartition

from countcast.streamer.common.errors import StateError
from countcast.streamer.events.decoder import Decoder
from countcast.streamer.kafka.client.message import Message
from countcast.streamer.kafka.routing import envelope, lanes
from countcast.streamer.kafka.routing.envelope import Envelope, seal
from countcast.streamer.kafka.routing.routed import RoutedFeed
from countcast.streamer.kafka.routing.summing import Clocks, Summing
from tests.support.engine import T0, Rig
from tests.support.kafka_views import THREE, calls
from tests.support.producers import beside_a_punctual_one, true_counts

NOW_S = T0 + 1e6
INPUT = TopicPartition("repartition", 0)
RULES = [
    {"match": "calls", "interval": "10s"},
    {"match": "queue:sales", "interval": "5m"},
    {"match": "total", "kind": "totals"},
]


class Log:
    """As much of a Reader as a feed uses."""

    def __init__(self, sent, offset=0):
        self.records = [Message(0, n, 0, b"%d" % key, value) for n, (key, value) in enumerate(sent)]
        self.offsets, self.lost = {INPUT: offset}, {}

    def seek(self, partition, offset):
        self.offsets[partition] = offset

    def lag(self, partition):
        return len(self.records) - self.offsets[partition]

    async def poll(self, wait_s):
        records = self.records[self.offsets[INPUT] :][:3]
        self.offsets[INPUT] += len(records)
        return {INPUT: records}


def as_messages(values):
    return [Message(0, 0, int(1000 * NOW_S), None, json.dumps(v).encode()) for v in values]


def read(decoder, messages):
    sent_s = [each.timestamp / 1000 for each in messages]
    return decoder.read([each.value for each in messages], sent_s, carriers=messages)


def routed(settings, values, size):
    """A router's envelopes for the one engine, the last saying that it is caught up."""
    decoder, clocks = Decoder(settings.mapping, settings.views), Clocks(settings)
    for start in range(0, len(values), size):
        found = read(decoder, messages := as_messages(values[start : start + size]))
        summed = Summing(clocks, 1, found, NOW_S)
        cover = Envelope(read_s=NOW_S, through_s=summed.through_s)
        yield from seal(cover, summed.parts[0], found, messages)
    yield pulse(empty_at_s=NOW_S + 5)


def pulse(**fields):
    return msgspec.msgpack.encode(Envelope(**fields))


def consume(rig, sent, sources, rng=None):
    """The count of each reason for refusal. With `rng`, it often starts again from its position."""
    refused, position = Counter(), (0, [])

    async def run():
        nonlocal position
        feed = RoutedFeed(Log(sent, position[0]), INPUT, position[1], lambda: sources)
        while position[0] < len(sent):
            for batch in await feed.poll(0):
                parts = [piece.part for piece in batch.pieces]
                for at, reason, _ in rig.engine.ingest([part.event for part in parts], NOW_S):
                    refused[reason] += parts[at].events
                rig.drain()
                position = batch.offsets[INPUT], batch.cursors
                if rng and parts and rng.random() < 0.3:
                    return

    while position[0] < len(sent):
        asyncio.run(run())
    return +refused


def directly(rig, values):
    decoder = Decoder(rig.settings.mapping, rig.settings.views)
    return Counter(rig.feed(read(decoder, as_messages(values)).expanded().events, NOW_S))


def outcome(rig):
    return {
        name: (rig.of(name), series.arrivals.open, series.open_exposure, series.labels)
        for name, series in rig.engine.series.items()
    }


@pytest.mark.parametrize("size", [1, 37, 5000])
@pytest.mark.parametrize("zone", ["UTC", "Asia/Tokyo"])
def test_summing_changes_no_count_and_no_verdict(size, zone):
    rng, values = random.Random(size), calls(T0, 12)
    oddities = [
        *({"series": name, "count": 2} for name in ("own", "own", "total")),
        {"series": "own", "exposure": 3, "labels": {"v": "2"}},
        {"series": "own", "count": None, "covariates": {"promo": 1}},
        {"count": 0.5},
        {"timestamp": NOW_S + 1000},
        {"timestamp": "2026-03-02T09:05:00" if zone != "UTC" else "2026-03-02T00:00:05"},
    ]
    for value in values:
        value["timestamp"] -= rng.choice([0] * 10 + [5, 15, 100])
        value["handling_seconds"] = rng.choice([None, 60, 300])
        value |= rng.choice(oddities) if rng.random() < 0.2 else {}
    plain, summed = (Rig(views=THREE, rules=RULES, timezone=zone) for _ in range(2))
    refused = directly(plain, values)
    assert consume(summed, [(0, e) for e in routed(summed.settings, values, size)], 1) == refused
    assert {"late", "future", "fractional_count"} <= refused.keys()
    assert outcome(summed) == outcome(plain)
    learned = [rig.engine.series["calls"].handling.by_hour() for rig in (summed, plain)]
    assert learned[0] == pytest.approx(learned[1])


def test_a_total_is_forwarded_once_for_each_bucket_of_a_batch():
    sealed = next(routed(Rig(views=THREE[:1]).settings, calls(T0, 2, each_minute=1000), 5000))
    parts = msgspec.msgpack.decode(sealed, type=Envelope).parts
    assert [part.events > 0 for part in parts] == [True, True, False]
    assert sum(part.event.count for part in parts) == 2000
    assert len(sealed) < 500


def test_a_deletion_keeps_its_place_among_sums():
    rig, one = Rig(), {"series": "a", "timestamp": T0}
    values = [one, one, {"series": "a", "countcast_forget": True}, one]
    consume(rig, [(0, each) for each in routed(rig.settings, values, 10)], 1)
    assert list(rig.engine.series["a"].arrivals.open.values()) == [1]


@pytest.mark.parametrize("seed", range(4))
def test_routers_far_out_of_step_give_the_run_of_one_partition_through_restarts(seed, monkeypatch):
    monkeypatch.setattr(lanes, "HELD_BYTES", 3000)
    monkeypatch.setattr(envelope, "_MOST_BYTES", 1500)
    rng, values = random.Random(seed), calls(T0, 20)
    values += [{"timestamp": T0 + 1500, "queue": "sales"}]
    plain, merged = (Rig(views=THREE, rules=RULES) for _ in range(2))
    unsent = {n: list(routed(merged.settings, values[n::3], 25)) for n in range(3)}
    sent = []
    while any(unsent.values()):
        source, run = rng.randrange(3), rng.randrange(30)
        sent += [(source, each) for each in unsent[source][:run]]
        del unsent[source][:run]
    sent += [(source, pulse(empty_at_s=NOW_S + 5)) for source in range(3)]
    assert consume(merged, sent, 3, rng) == directly(plain, values) == {}
    assert outcome(merged) == outcome(plain)


def test_a_lane_that_waits_for_a_stopped_router_holds_a_bounded_number_of_events(monkeypatch):
    monkeypatch.setattr(lanes, "HELD_BYTES", 1)
    sent = [(0, each) for each in routed(Rig(views=THREE[:1]).settings, calls(T0, 10), 10)]
    feed = RoutedFeed(Log(sent), INPUT, [], lambda: 2)
    assert [b.pieces for _ in sent for b in asyncio.run(feed.poll(0)) if b.pieces] == []
    assert (feed.caught_up, feed.lag) == (True, 10)


def test_silence_counts_only_while_every_router_is_caught_up():
    def idle_s(sources):
        sent = [(source, pulse(idle_s=0.5)) for source in sources]
        feed = RoutedFeed(Log(sent), INPUT, [], lambda: 2)
        return sum(batch.idle_s for _ in sent for batch in asyncio.run(feed.poll(0)))

    assert (idle_s([0, 1] * 20), idle_s([0] * 40), idle_s([0] * 40 + [1] * 40)) == (10, 0, 2)


def test_a_record_that_no_router_wrote_stops_the_worker():
    with pytest.raises(StateError, match="offset 0 that countcast did not write"):
        list(asyncio.run(RoutedFeed(Log([(0, b"junk")]), INPUT, [], lambda: 1).poll(0)))


@pytest.mark.parametrize("size", [20, 5000])
@pytest.mark.parametrize("fault", [{"clock_s": -30}, {"clock_s": 90}, {"flush_s": 60}], ids=str)
def test_engines_behind_routers_learn_the_wait_that_sums_would_hide(fault, size):
    sent = beside_a_punctual_one(12, since=2, **fault)
    values = [{"timestamp": event.time_s, "queue": "sales"} for _, event in sent]
    plain, merged = (Rig(views=THREE[:2]) for _ in range(2))
    envelopes = [(n, each) for n in (0, 1) for each in routed(merged.settings, values[n::2], size)]
    directly(plain, values)
    assert consume(merged, envelopes, 2)["late"] < 2 * 120  # In its first minute, for two views.
    truth = true_counts(sent)
    for rig in (plain, merged):
        assert 30 < rig.engine.series["calls"].wait_s < 150
        assert [rig.by_minute("calls")[n] for n in range(5, 9)] == [truth[n] for n in range(5, 9)]


def test_a_router_leaves_unsummed_what_the_shortest_lateness_of_any_rule_may_refuse():
    settings = {"stream": {"lateness": 600}, "rules": [{"match": "a", "lateness": 0}]}
    rig, values = Rig(**settings), [{"series": "a", "timestamp": T0 + s} for s in (1, 61, 2)]
    assert consume(rig, [(0, each) for each in routed(rig.settings, values, 10)], 1) == {"late": 1}
