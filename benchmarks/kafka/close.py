"""100,000 series close a one-minute bucket at once on one worker, while it is scraped."""

import asyncio
import statistics
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from benchmarks.harness import Row, resident_bytes
from benchmarks.kafka import mature, restore
from benchmarks.kafka.clients import Deploy, consumer, message, producer, publish, receive
from countcast.streamer.clock.interval import DAY_S
from tests.support.daemon import Daemon, until
from tests.support.kafka import Site

MINUTES = 5
CLOSE_TARGET_S = 5
MIDNIGHT_TARGET = 1.15
MEMORY_TARGET_KB = 24
SCRAPE_REST_S = 15
"""As Prometheus scrapes, but with one scrape sure to begin just after each close."""


def measure(deploy: Deploy, quick: bool) -> Iterator[Row]:
    series, site = 10_000 if quick else 100_000, deploy({}, 1)
    first_s = (int(time.time()) // 60 - MINUTES - 1) * 60
    with site.worker() as worker:
        empty = resident_bytes(worker.process.pid)
        closes, *answers = asyncio.run(_minutes(site, worker, series, first_s, MINUTES))
        yield from _rows(f"{series:,} new series", max(closes), *answers)
        yield _memory(f"{MINUTES} buckets old", worker, empty, series)
        worker.stop()
        seconds = restore.start_seconds(worker)
        yield Row(
            f"A start to ready, restoring {series:,} new series from Kafka", f"{seconds:.1f} s"
        )

    # The last two of these minutes end a day and begin the next, which is when normal learns.
    site, first_s = deploy({}, 1), int(time.time()) // DAY_S * DAY_S - DAY_S - 60 * MINUTES
    restore.import_mature(site, series, first_s)
    yield restore.beside_the_release(site, deploy({}, 1), series, first_s, 1 if quick else 2)
    with site.worker() as worker:
        closes, *answers = asyncio.run(_minutes(site, worker, series, first_s, MINUTES + 1, series))
        *ordinary, midnight, later = closes
        yield from _rows(f"{series:,} mature series", max(ordinary), *answers)
        for when, close_s in (("at midnight", midnight), ("a minute later", later)):
            yield _midnight(when, close_s, statistics.median(ordinary))
        yield _memory("15 days old", worker, empty, series)


def _limited(work: str, value: float, unit: str, limit: float) -> Row:
    return Row(work, f"{value:.3g} {unit}", target=f"{limit} {unit}", met=value <= limit)


def _rows(who: str, close_s: float, scrapes: list[float], pings: list[float]) -> Iterator[Row]:
    yield _limited(f"{who} close a minute, to the last forecast read", close_s, "s", CLOSE_TARGET_S)
    yield _limited("A scrape of 10,000 series meanwhile, the slowest", max(scrapes), "s", 1)
    yield _limited("The event loop meanwhile: the slowest /healthz", 1000 * max(pings), "ms", 250)


def _memory(age: str, worker: Daemon, empty: int, series: int) -> Row:
    each_kb = (resident_bytes(worker.process.pid) - empty) / series / 1000
    return _limited(
        f"The worker's resident memory a series, {age}", each_kb, "KB", MEMORY_TARGET_KB
    )


def _midnight(when: str, close_s: float, ordinary_s: float) -> Row:
    ratio = close_s / ordinary_s
    return Row(
        f"The same close {when}",
        f"{close_s:.3g} s",
        f"The median of the ordinary ones: {ordinary_s:.3g} s",
        ratio,
        f"at most {MIDNIGHT_TARGET}, and {CLOSE_TARGET_S} s",
        ratio <= MIDNIGHT_TARGET and close_s <= CLOSE_TARGET_S,
    )


async def _minutes(
    site: Site, worker: Daemon, series: int, first_s: int, minutes: int, waiting: int = 0
) -> tuple[list[float], list[float], list[float]]:
    """Each minute's events are committed first. One later event then closes them all.

    The first events close the buckets of the series that were `waiting`.
    """
    closes, scrapes, pings, sent = [], [], [], 0
    async with producer(site) as sender, consumer(site, "forecasts") as reader:
        for minute in range(minutes):
            start_ms = 1000 * (first_s + 60 * minute)
            counts = enumerate(mature.counts(series, start_ms // 1000))
            events = [message(f"s{n}", start_ms + 20_000, count) for n, count in counts]
            # Time moves on in steps, as a live stream's does. After a leap nothing closes for 10 s.
            events += [message("s0", start_ms + ms, 0) for ms in range(26_500, 63_000, 9000)]
            await publish(sender, site, events)
            sent += len(events)
            await asyncio.to_thread(until, lambda n=sent: site.committed() == {0: n}, 300)
            await receive(reader, waiting * (minute == 0))
            done = threading.Event()
            with ThreadPoolExecutor() as pool:
                scraping = pool.submit(answer_times, worker, "/metrics", SCRAPE_REST_S, done)
                pinging = pool.submit(answer_times, worker, "/healthz", 0.02, done)
                started = time.perf_counter()
                try:
                    await publish(sender, site, [message("s0", start_ms + 71_500)])
                    await receive(reader, series)
                    closes.append(time.perf_counter() - started)
                finally:
                    done.set()
            sent += 1
            scrapes += scraping.result()
            pings += pinging.result()
    return closes, scrapes, pings


def answer_times(worker: Daemon, path: str, rest_s: float, done: threading.Event) -> list[float]:
    times: list[float] = []
    time.sleep(min(rest_s, 0.2))
    while not times or not done.wait(rest_s):
        started = time.perf_counter()
        worker.text(path)
        times.append(time.perf_counter() - started)
    return times
