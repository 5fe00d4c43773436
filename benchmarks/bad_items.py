"""How long one message of 200,000 bad items holds the event loop, on each way into the daemon."""

import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import msgspec

from benchmarks.harness import Row
from benchmarks.kafka import with_defaults
from benchmarks.kafka.close import answer_times
from countcast.streamer.limits import MAX_MESSAGE_BYTES, MAX_MESSAGE_EVENTS
from tests.support.daemon import Daemon, until
from tools.kafka.broker import FULL_SPEED, Broker

TARGET_MS = 250
BAD = {
    "not_an_event": 0,
    "missing_series": {},
    "future": {"series": "a", "timestamp": 4e9},
}
"""By reason. The engine refuses the last, of which fewer fit in a message."""
_LISTED = 2  # The brackets.


def run(quick: bool) -> Iterator[Row]:
    items = MAX_MESSAGE_EVENTS // (10 if quick else 1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with Daemon(folder / "embedded") as daemon:
            post = partial(daemon.request, "/v1/events")
            yield _row("over HTTP", daemon, post, items, most_bytes=8 * MAX_MESSAGE_BYTES)
        with Broker(folder / "broker", jvm=FULL_SPEED) as broker:
            for way, repartition in (("on Kafka", False), ("behind a router", True)):
                site = with_defaults(folder, broker.bootstrap)(
                    {"kafka.repartition": repartition}, 1
                )
                with site.worker() as worker:
                    yield _row(way, worker, lambda body, to=site: to.send([body]), items, 10**6)


def _row(
    way: str, daemon: Daemon, send: Callable[[bytes], object], items: int, most_bytes: int
) -> Row:
    slowest_ms = {}
    for reason, item in BAD.items():
        count = min(items, (most_bytes - _LISTED) // (len(msgspec.json.encode(item)) + 1))
        body, done = msgspec.json.encode([item] * count), threading.Event()
        sample = f'countcast_rejected_total{{reason="{reason}"}}'
        with ThreadPoolExecutor() as pool:
            pinging = pool.submit(answer_times, daemon, "/healthz", 0.005, done)
            try:
                send(body)
                until(lambda sample=sample, count=count: daemon.metric(sample) == count)
            finally:
                done.set()
        slowest_ms[f"{count:,} {reason}"] = 1000 * max(pinging.result())
    worst = max(slowest_ms.values())
    each = "; ".join(f"{what}: {ms:.0f} ms" for what, ms in slowest_ms.items())
    work = f"The slowest /healthz while a list of bad items is rejected {way}"
    return Row(work, f"{worst:.0f} ms", each, target=f"{TARGET_MS} ms", met=worst <= TARGET_MS)
