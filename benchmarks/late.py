"""Producers that are slow, fast or batched, in real time against each daemon at its defaults."""

import asyncio
import json
import math
import random
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from aiokafka import AIOKafkaProducer

from benchmarks.harness import Row, best_seconds
from countcast.streamer.engine.engine import Engine
from countcast.streamer.events.event import Event
from countcast.streamer.kafka.client.clients import running
from countcast.streamer.settings.schema import Settings
from tests.support.daemon import Daemon
from tests.support.engine import T0
from tests.support.kafka import Site, event
from tests.support.producers import produced

PAIRS = {
    "punctual": ({}, {}),
    **{f"slow-{off_s}": ({}, {"clock_s": -off_s}) for off_s in (30, 60, 90)},
    "fast-90": ({}, {"clock_s": 90}),
    "one-flushes": ({}, {"flush_s": 60}),
    "both-flush": ({"flush_s": 60, "flush_at_s": 14},) * 2,
}
"""Each series' two producers, of 60 arrivals a minute each."""
SETTLED_MINUTE = 5
MOST_LOST = 0.01
_LONGEST_WAIT_MINUTES = 3


def run(quick: bool) -> Iterator[Row]:
    yield from _intake(20_000 if quick else 100_000)
    with tempfile.TemporaryDirectory() as folder:
        yield from _live(Path(folder), 1 if quick else 4)


def _intake(count: int) -> Iterator[Row]:
    def seconds(lag_s: float, **stream: float) -> float:
        events = [
            Event(f"s{n // 2 % 100}", T0 + 200.001 + n / 1000 - lag_s * (n % 2))
            for n in range(count)
        ]
        return best_seconds(lambda: Engine(Settings(stream=stream)).ingest(events, math.inf))

    for work, lag_s in [("Punctual arrivals", 0), ("Arrivals of which half lag by 60 s", 60)]:
        learned_s, fixed_s = seconds(lag_s), seconds(lag_s, lateness=100)
        yield Row(
            f"{work}, into the engine",
            f"{count / learned_s:,.0f} a second",
            f"With a fixed lateness: {count / fixed_s:,.0f}",
            fixed_s / learned_s,
        )


def _live(folder: Path, judged_minutes: int) -> Iterator[Row]:
    minutes = SETTLED_MINUTE + judged_minutes + _LONGEST_WAIT_MINUTES
    defaults = {"stream.idle_watermark": True}
    keyed, routed = (Site(folder, defaults, partitions=count) for count in (1, 2))
    routed.rules = '[[views]]\nname = "all"\n'
    with ExitStack() as stack:
        daemons = {
            "Embedded": stack.enter_context(Daemon(folder, config="refit.enabled = false")),
            "Kafka": stack.enter_context(keyed.worker()),
            "Kafka, with routers and a view": stack.enter_context(routed.worker()),
        }
        start_s = 60 * math.ceil((time.time() + 10) / 60)
        past = _history(start_s - 120)
        daemons["Embedded"].post(past)
        for site in (keyed, routed):
            site.send(past, partition=lambda _: 0)
        sent = _schedule(start_s, minutes)
        asyncio.run(_produce(sent, daemons["Embedded"], [keyed, routed]))
        judged = [start_s + 60 * (SETTLED_MINUTE + n) for n in range(judged_minutes)]
        truth = Counter((each.series, each.time_s // 60 * 60) for _, each, _ in sent)
        for name, daemon in daemons.items():
            yield _outcome(name, daemon, truth, judged)


def _history(end_s: int) -> list[dict]:
    """So that each series can alert from its first live bucket."""
    rng = random.Random(0)
    return [
        event(name, at_s, round(rng.gauss(120, 11)), history=True)
        for at_s in range(end_s - 7200, end_s, 60)
        for name in PAIRS
    ]


def _schedule(start_s: int, minutes: int) -> list[tuple[float, Event, int]]:
    """When each event is sent, and by which of its series' producers."""
    producers = [
        [(*each, n) for each in produced(minutes, name, start_s=start_s, seed=seed + n, **fault)]
        for seed, (name, pair) in zip(range(0, 100, 2), PAIRS.items(), strict=False)
        for n, fault in enumerate(pair)
    ]
    due = [each for sent in producers for each in sent if each[0] < start_s + 60 * minutes]
    return sorted(due, key=lambda each: (each[0], each[1].time_s))


async def _produce(sent: list[tuple[float, Event, int]], daemon: Daemon, sites: list[Site]) -> None:
    async with running(AIOKafkaProducer(bootstrap_servers=sites[0].bootstrap)) as producer:
        position = 0
        while position < len(sent):
            await asyncio.sleep(0.2)
            values = []
            while position < len(sent) and sent[position][0] <= time.time():
                _, each, number = sent[position]
                values.append(value := event(each.series, each.time_s))
                for partitions, site in enumerate(sites, 1):
                    await producer.send(
                        site.topic("events"),
                        json.dumps(value).encode(),
                        partition=number % partitions,
                        timestamp_ms=round(1000 * each.sent_s),
                    )
                position += 1
            if values:
                await asyncio.to_thread(daemon.post, values)


def _outcome(name: str, daemon: Daemon, truth: Counter, judged: list[int]) -> Row:
    lost, drops, waits = 0.0, 0, []
    for series in PAIRS:
        shown, past = (daemon.get(f"/v1/series/{series}{part}") for part in ("", "/history"))
        closed = dict(zip(past["start_s"], past["count"], strict=True))
        missed = sum(abs(truth[series, at_s] - closed.get(at_s, 0)) for at_s in judged)
        lost = max(lost, missed / sum(truth[series, at_s] for at_s in judged))
        drops += len({each["id"] for each in shown["incidents"] if each["direction"] == "down"})
        waits.append(f"{series} {shown['wait_s']:.0f} s")
    return Row(
        f"{name}: the worst series' loss after {SETTLED_MINUTE} minutes, and all drop alerts",
        f"{lost:.2%} and {drops}",
        f"Waits: {', '.join(waits)}",
        target=f"under {MOST_LOST:.0%}, and none",
        met=lost < MOST_LOST and not drops,
    )
