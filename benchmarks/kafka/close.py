"""100,000 series close a one-minute bucket at once on one worker, while it is scraped."""

import asyncio
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from benchmarks.harness import Row, resident_bytes
from benchmarks.kafka.clients import Deploy, consumer, message, producer, publish, receive
from tests.support.daemon import Daemon, until
from tests.support.kafka import Site

MINUTES = 5
SCRAPE_REST_S = 15
"""As Prometheus scrapes, but with one scrape sure to begin just after each close."""


def measure(deploy: Deploy, quick: bool) -> Iterator[Row]:
    series, site = 10_000 if quick else 100_000, deploy({}, 1)
    with site.worker() as worker:
        empty = resident_bytes(worker.process.pid)
        closes, scrapes, pings = asyncio.run(_minutes(site, worker, series))
        each_kb = (resident_bytes(worker.process.pid) - empty) / series / 1000
        worker.stop()
        started = time.perf_counter()
        worker.start()
        restart_s = time.perf_counter() - started
    for work, value, unit, limit in (
        (f"{series:,} series close a minute, to the last forecast read", max(closes), "s", 5),
        ("A scrape of 10,000 series meanwhile, the slowest", max(scrapes), "s", 1),
        ("The event loop meanwhile: the slowest /healthz", 1000 * max(pings), "ms", 250),
        (f"The worker's resident memory a series, {MINUTES} buckets old", each_kb, "KB", 32),
    ):
        yield Row(work, f"{value:.3g} {unit}", target=f"{limit} {unit}", met=value <= limit)
    yield Row(f"A restart to ready, restoring {series:,} series from Kafka", f"{restart_s:.1f} s")


async def _minutes(
    site: Site, worker: Daemon, series: int
) -> tuple[list[float], list[float], list[float]]:
    """Each minute's events are committed first. One later event then closes them all."""
    closes, scrapes, pings, sent = [], [], [], 0
    first_ms = (int(time.time()) // 60 - MINUTES - 1) * 60_000
    async with producer(site) as sender, consumer(site, "forecasts") as reader:
        for minute in range(MINUTES):
            start_ms = first_ms + 60_000 * minute
            events = [message(f"s{n}", start_ms + 20_000, 5 + n % 50) for n in range(series)]
            await publish(sender, site, events)
            sent += series
            await asyncio.to_thread(until, lambda n=sent: site.committed() == {0: n}, 300)
            done = threading.Event()
            with ThreadPoolExecutor() as pool:
                scraping = pool.submit(answer_times, worker, "/metrics", SCRAPE_REST_S, done)
                pinging = pool.submit(answer_times, worker, "/healthz", 0.02, done)
                started = time.perf_counter()
                try:
                    await publish(sender, site, [message("s0", start_ms + 75_000)])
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
