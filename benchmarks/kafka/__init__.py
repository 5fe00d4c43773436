"""Real workers on a real broker: throughput, latency, and a close of 100,000 series."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row
from benchmarks.kafka import close, latency, throughput, views
from benchmarks.kafka.clients import Deploy
from tests.support.kafka import EXACT, Site
from tools.kafka.broker import FULL_SPEED, Broker


def run(quick: bool) -> Iterator[Row]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Broker(Path(folder) / "broker", jvm=FULL_SPEED) as broker,
    ):
        deploy = with_defaults(Path(folder), broker.bootstrap)
        yield from throughput.beside_peers(deploy, quick)
        yield throughput.two_beside_one(deploy, quick)
        yield from views.measure(deploy, quick)
        yield latency.measure(deploy, quick)
        yield from close.measure(deploy, quick)


def with_defaults(folder: Path, bootstrap: str) -> Deploy:
    """Tests switch off refits and the idle watermark. Here they are on, as users have them."""
    defaults = dict.fromkeys(EXACT, True)
    return lambda settings, partitions: Site(folder, defaults | settings, partitions, bootstrap)
