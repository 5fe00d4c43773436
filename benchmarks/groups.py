"""A close of many series with groups over them, beside the same close without."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row
from countcast.streamer.daemon.run import calm_the_collector
from countcast.streamer.events.event import Event
from countcast.streamer.settings.schema import Settings
from countcast.streamer.state.durable import DurableEngine

START_S = 1_772_409_600
GROUPS = [{"name": "requests", "match": "requests*", "by": [["region"], ["service"], []]}]
REGIONS, SERVICES = 10, 200
WARM, TIMED = 3, 7
SLICE = 250  # As the daemons drain.
TARGET = 1.2


def run(quick: bool) -> Iterator[Row]:
    series = 10_000 if quick else 100_000
    labels = [
        {"region": f"r{n % REGIONS}", "service": f"s{n // REGIONS % SERVICES}"}
        for n in range(series)
    ]
    engines = [DurableEngine(Settings(kind="totals", groups=groups)) for groups in ([], GROUPS)]
    rng, seconds = np.random.default_rng(1), []
    calm_the_collector()
    for minute in range(WARM + TIMED):
        counts = rng.poisson(100, series).astype(float).tolist()
        events = [
            Event(f"requests-{n}", START_S + 60.0 * minute, counts[n], labels=labels[n])
            for n in range(series)
        ]
        # By turns, since a shared machine's speed drifts.
        seconds.append([_close(engine, events) for engine in engines])
    total = engines[1].series["requests"]
    assert total.seen == WARM + TIMED
    assert total.last_count == sum(counts)
    plain, grouped = np.median(seconds[WARM:], axis=0).tolist()
    yield Row(
        f"A close of {series:,} series in {REGIONS + SERVICES + 1} groups",
        f"{grouped:.2f} s",
        f"without groups {plain:.2f} s",
        grouped / plain,
        f"under {TARGET}",
        grouped / plain < TARGET,
    )


def _close(engine: DurableEngine, events: list[Event]) -> float:
    """The seconds for the models, the records and the checkpoint, but not for the intake."""
    engine.ingest(events, events[0].time_s + 60)
    started = time.perf_counter()
    for _ in range(2):  # The groups' first bucket waits for wall time to pass.
        for _ in engine.drain(lambda: SLICE):
            pass
        engine.tick(30, events[0].time_s + 60)
    for _ in engine.checkpoint():
        pass
    return time.perf_counter() - started
