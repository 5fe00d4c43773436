"""How long one message of 200,000 bad items holds the event loop, on each way into the daemon."""

import io
import json
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import fastavro

from benchmarks.harness import Row
from benchmarks.kafka import with_defaults
from benchmarks.kafka.clients import Deploy
from benchmarks.kafka.close import answer_times
from countcast.streamer.common.limits import MAX_MESSAGE_EVENTS
from tests.support.daemon import Daemon, until
from tests.support.schemas import Front, head, record
from tools.kafka.broker import FULL_SPEED, Broker

TARGET_MS = 250
_ONE_SERIES = {"mapping.series": [], "mapping.name": "a"}
BAD: dict[str, tuple[object, dict[str, Any]]] = {
    "not_an_event": (0, {}),
    "missing_series": ({}, {}),
    "missing_count": ({}, _ONE_SERIES | {"kind": "totals"}),
    "closed": ({}, _ONE_SERIES | {"opening_hours": "sun 03:00-03:01"}),
}
"""By reason, an item and the settings. The engine refuses the last two; a router sums the last."""


def run(quick: bool) -> Iterator[Row]:
    items = MAX_MESSAGE_EVENTS // (10 if quick else 1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yield _row("over HTTP", partial(_over_http, folder), items)
        with Broker(folder / "broker", jvm=FULL_SPEED) as broker:
            deploy = with_defaults(folder, broker.bootstrap)
            yield _row("on Kafka", partial(_on_kafka, deploy, False), items)
            yield _row("behind a router", partial(_on_kafka, deploy, True), items)
            yield _row("as Avro", partial(_as_avro, deploy), items, ["missing_series"])


def _row(
    way: str, measure: Callable[[str, int], float], items: int, reasons: Iterable[str] = BAD
) -> Row:
    slowest_ms = {reason: 1000 * measure(reason, items) for reason in reasons}
    worst = max(slowest_ms.values())
    each = ", ".join(f"{reason}: {ms:.0f} ms" for reason, ms in slowest_ms.items())
    work = f"The slowest /healthz while a list of {items:,} bad items is rejected {way}"
    return Row(work, f"{worst:.0f} ms", each, target=f"{TARGET_MS} ms", met=worst <= TARGET_MS)


def _over_http(folder: Path, reason: str, items: int) -> float:
    config = "".join(f"{key} = {json.dumps(value)}\n" for key, value in BAD[reason][1].items())
    with Daemon(folder / reason, config=config) as daemon:
        post = partial(daemon.request, "/v1/events", _as_json(reason, items))
        return _slowest_s(daemon, post, reason, items)


def _on_kafka(deploy: Deploy, repartition: bool, reason: str, items: int) -> float:
    site = deploy(BAD[reason][1] | {"kafka.repartition": repartition}, 1)
    with site.worker() as worker:
        return _slowest_s(worker, partial(site.send, [_as_json(reason, items)]), reason, items)


def _as_avro(deploy: Deploy, reason: str, items: int) -> float:
    schema, body = {"type": "array", "items": record(count="int")}, io.BytesIO()
    fastavro.schemaless_writer(body, schema, [{"count": 1}] * items)
    with Front() as registry:
        registry.instead["*"] = 200, {"schema": json.dumps(schema)}
        site = deploy({"kafka.schema_registry.url": registry.url}, 1)
        with site.worker() as worker:
            send = partial(site.send, [head(1) + body.getvalue()])
            return _slowest_s(worker, send, reason, items)


def _as_json(reason: str, items: int) -> bytes:
    return json.dumps([BAD[reason][0]] * items).encode()


def _slowest_s(daemon: Daemon, send: Callable[[], object], reason: str, items: int) -> float:
    done = threading.Event()
    with ThreadPoolExecutor() as pool:
        pinging = pool.submit(answer_times, daemon, "/healthz", 0.005, done)
        try:
            send()
            until(lambda: daemon.metric(f'countcast_rejected_total{{reason="{reason}"}}') == items)
        finally:
            done.set()
    return max(pinging.result())
