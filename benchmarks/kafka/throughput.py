"""Arrivals of 1,000 series, one JSON event to a message, from a backlog to the last commit."""

import asyncio
import contextlib
import time
from collections.abc import Iterator

from benchmarks.harness import Row, run_peer
from benchmarks.kafka.clients import Deploy, Message, consumer, message, producer, publish, receive
from countcast.streamer.kafka.client.clients import admin_client
from countcast.streamer.settings.kafka import KafkaSettings
from tests.support.daemon import until
from tests.support.kafka import Site

SERIES = 1000
EVENTS_IN_A_BUCKET = 100
ROUNDS = 2


def beside_peers(deploy: Deploy, quick: bool) -> Iterator[Row]:
    messages = arrivals(quick)
    ours = bare = 0.0
    for _ in range(1 if quick else ROUNDS):
        site = deploy({}, 1)
        ours = max(ours, workers_rate(site, 1, messages))
        for max_records in (1000, 5000):
            bare = max(bare, asyncio.run(bare_rate(site, len(messages), max_records)))
    quix = run_peer(
        "quix",
        "quix_windows.py",
        bootstrap=site.bootstrap,
        topic=site.topic("events"),
        folder=str(site.folder / "quix"),
        messages=len(messages) // 10,
    )
    work = "Kafka arrivals, end to end with transactions, 1,000 series"
    for peer, rate, target in (("bare getmany loop", bare, 0.8), ("Quix Streams", quix, 4)):
        ratio = ours / rate
        yield Row(
            work,
            per_second(ours),
            f"{peer}: {per_second(rate)}",
            ratio,
            f"{target}",
            ratio >= target,
        )


def two_beside_one(deploy: Deploy, quick: bool) -> Row:
    messages = arrivals(quick)
    one, two = (workers_rate(deploy({}, 4), workers, messages) for workers in (1, 2))
    return Row(
        "The same on 4 partitions, two workers",
        per_second(two),
        f"one: {per_second(one)}",
        two / one,
    )


def arrivals(quick: bool) -> list[Message]:
    count, step_ms = 200_000 if quick else 2_000_000, 60_000 / (SERIES * EVENTS_IN_A_BUCKET)
    start_ms = 1000 * time.time() - count * step_ms
    return [message(f"queue-{n % SERIES}", int(start_ms + n * step_ms)) for n in range(count)]


def workers_rate(site: Site, count: int, messages: list[Message], events_each: int = 1) -> float:
    """Messages a second, until the engines have committed the events that they make."""
    with contextlib.ExitStack() as stack:
        workers = [stack.enter_context(site.worker()) for _ in range(count)]

        def shares() -> list[int]:
            return [each.text("/metrics").count("\ncountcast_consumer_lag") for each in workers]

        def counted() -> float:
            return sum(each.metric("countcast_events_total") for each in workers)

        until(lambda: len(set(shares())) == 1)
        started = asyncio.run(_release_and_await(site, messages))
        read = time.perf_counter()
        until(lambda: counted() == events_each * len(messages))
        # Behind routers, the group's offsets show only what has been forwarded.
        ended = read if events_each == 1 else time.perf_counter()
    return len(messages) / (ended - started)


async def _release_and_await(site: Site, messages: list[Message]) -> float:
    """The backlog is one transaction, so it appears at once and its producer is then quiet.

    Gives the time at which it appeared, once the group has committed all of it.
    """
    kafka, topic = KafkaSettings(bootstrap=site.bootstrap), site.topic("events")
    async with producer(site, transactional_id=site.name) as client, admin_client(kafka) as admin:
        async with client.transaction():
            await publish(client, site, messages)
            started = time.perf_counter()
        async with asyncio.timeout(300):
            while True:
                offsets = await admin.list_consumer_group_offsets(site.name)
                if sum(at.offset for tp, at in offsets.items() if tp.topic == topic) >= len(
                    messages
                ):
                    return started
                await asyncio.sleep(0.05)


async def bare_rate(site: Site, count: int, max_records: int) -> float:
    async with consumer(site, "events", max_partition_fetch_bytes=2 << 20) as client:
        started = time.perf_counter()
        await receive(client, count, max_records)
        return count / (time.perf_counter() - started)


def per_second(rate: float) -> str:
    return f"{rate / 1000:,.1f}k events/s"
