"""Calls keyed by their id and counted in three views, beside plain ingest keyed by series."""

import json
from collections.abc import Iterator

from benchmarks.harness import Row
from benchmarks.kafka.clients import Deploy, Message
from benchmarks.kafka.throughput import arrivals, per_second, workers_rate
from tests.support.kafka_views import VIEWS

PARTITIONS = 4
QUEUES = 20
_VIEWS = VIEWS.count("[[views]]")
_OUTCOMES = ["answered"] * 6 + ["abandoned"]


def measure(deploy: Deploy, quick: bool) -> Iterator[Row]:
    keyed = arrivals(quick)
    calls = [_call(number, message) for number, message in enumerate(keyed)]

    def viewed(workers: int) -> float:
        site = deploy({}, PARTITIONS)
        site.rules = VIEWS
        return workers_rate(site, workers, calls, events_each=_VIEWS)

    plain, one, two = workers_rate(deploy({}, PARTITIONS), 1, keyed), viewed(1), viewed(2)
    work = f"Three views of calls keyed by id, {QUEUES} queues, {PARTITIONS} partitions"
    beside = f"keyed by series: {per_second(plain)}"
    yield Row(work, per_second(one), beside, one / plain, "0.5", one >= 0.5 * plain)
    beside = f"one: {per_second(one)}"
    yield Row("The same, two workers", per_second(two), beside, two / one, "1", two > one)


def _call(number: int, message: Message) -> Message:
    _, time_ms, event = message
    call = {
        "id": f"c{number}",
        "timestamp": json.loads(event)["timestamp"],
        "queue": f"queue-{number % QUEUES}",
        "outcome": _OUTCOMES[number % len(_OUTCOMES)],
    }
    return call["id"], time_ms, json.dumps(call, separators=(",", ":")).encode()
