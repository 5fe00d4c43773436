"""Restoring mature series from the embedded daemon's store, beside the first release.

Each release writes the same stream in its own format and reads it back, in a process of its own.
Run as a module this is that process, so it uses only names that both releases have.
"""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import ROOT, Row
from countcast.streamer.embedded.store import Store
from countcast.streamer.events.event import Event
from countcast.streamer.settings.schema import Settings
from countcast.streamer.warm import warm_stream
from tools import released

try:
    from countcast.streamer.daemon.run import calm_the_collector
    from countcast.streamer.service.service import Service
except ImportError:  # The first release has these modules at the top.
    from countcast.streamer.daemon import calm_the_collector
    from countcast.streamer.service import Service

TARGET = 4
_START_S = 1_772_409_600
_SETTINGS = Settings(refit={"enabled": False})


def run(quick: bool) -> Iterator[Row]:
    series, minutes, turns = (100, 200, 1) if quick else (1000, 1500, 5)
    work = f"Restoring {series:,} series of {minutes:,} buckets"
    if not released.is_in_history(released.FIRST):
        yield Row(work, f"not run: git has no commit {released.FIRST} here")
        return
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        releases = ((ours, {}), (theirs, released.environment(released.FIRST)))
        for folder, variables in releases:
            _in_a_process(variables, "write", folder, series, minutes)
        # By turns, since a shared machine's speed drifts. Each keeps its best.
        times = [
            [float(_in_a_process(variables, "read", folder)) for folder, variables in releases]
            for _ in range(turns)
        ]
    ours_s, theirs_s = np.min(times, axis=0).tolist()
    yield Row(
        work,
        f"{ours_s * 1e3:.2f} ms a series",
        f"{released.FIRST}: {theirs_s * 1e3:.2f} ms",
        theirs_s / ours_s,
        f"{TARGET} times faster",
        theirs_s / ours_s >= TARGET,
    )


def _in_a_process(variables: dict[str, str], *arguments: object) -> str:
    call = [sys.executable, "-m", "benchmarks.restore", *map(str, arguments)]
    return subprocess.check_output(call, cwd=ROOT, env=os.environ | variables, text=True)


def _write(folder: Path, series: int, minutes: int) -> None:
    """With a commit each minute, so that the journal is as long as a live stream leaves it."""
    engine, random = Service(_SETTINGS).new_engine(), np.random.default_rng(0)
    names, levels = [f"series-{n}" for n in range(series)], random.lognormal(3.5, 1, series)
    stored: dict[str, bytes | None] = {}
    for minute in range(minutes):
        counts = random.poisson(levels * np.exp(0.5 * np.sin(minute * np.pi / 720))).tolist()
        time_s = _START_S + 60.0 * minute + 30
        events = [Event(name, time_s, float(n)) for name, n in zip(names, counts, strict=True)]
        engine.ingest(events, math.inf)
        while engine.busy:
            engine.advance()
        stored.update(engine.checkpoint())
    with Store(folder) as store:
        store.write(stored.items())


def _read(folder: Path) -> float:
    """Seconds for each series."""
    warm_stream(_SETTINGS)
    calm_the_collector()
    engine = Service(_SETTINGS).new_engine()
    with Store(folder) as store:
        began_s = time.perf_counter()
        for _ in engine.restore(store.records()):
            pass
        return (time.perf_counter() - began_s) / len(engine.series)


if __name__ == "__main__":
    if sys.argv[1] == "write":
        _write(Path(sys.argv[2]), *map(int, sys.argv[3:]))
    else:
        print(_read(Path(sys.argv[2])))
