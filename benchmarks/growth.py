"""Time and memory at ten times the series, the events and the file's length.

Each case runs in a process of its own, with refits off. Its memory is the rise of that process's
peak, and its time is CPU time, both counted from after the kernels are loaded. The better of two
runs counts.
"""

import contextlib
import io
import math
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row
from countcast.streamer.daemon.run import calm_the_collector
from countcast.streamer.events.event import Event
from countcast.streamer.files.options import FileOptions
from countcast.streamer.replay.command import Destinations, replay_file
from countcast.streamer.settings.schema import Settings
from countcast.streamer.state.durable import DurableEngine
from countcast.streamer.warm import warm_stream

_START_S = 1_772_409_600
_SETTINGS = Settings(refit={"enabled": False})
_MOST_GROWTH = 12  # Ten, and a margin for noise.
_NOISE_BYTES = 4 << 20


def _stream(series: int, events: int, minutes: int, stored: dict | None = None) -> None:
    """Arrivals spread evenly over some minutes, through the engine and its checkpoints."""
    engine, names = DurableEngine(_SETTINGS), [f"series-{number}" for number in range(series)]
    for first in range(0, events, 5000):
        numbers = range(first, min(first + 5000, events))
        batch = [Event(names[n % series], _START_S + 60 * minutes * n / events) for n in numbers]
        engine.ingest(batch, math.inf)
        while True:
            engine.advance()
            for key, value in engine.checkpoint():
                if stored is not None:
                    stored[key] = value
            if not engine.busy:
                break


def _series(size: int) -> Callable[[], None]:
    return lambda: _stream(size, events=6 * size, minutes=6)


def _events(size: int) -> Callable[[], None]:
    return lambda: _stream(1000, size, minutes=size // 200_000)


def _restore(minutes: int, series: int = 500) -> Callable[[], None]:
    stored: dict = {}
    _stream(series, series * minutes, minutes, stored)
    records = [(key, value) for key, value in stored.items() if value]
    return lambda: list(DurableEngine(_SETTINGS).restore(records)) and None


def _file(size: int) -> Callable[[], None]:
    folder, random = tempfile.TemporaryDirectory(), np.random.default_rng(0)
    path = Path(folder.name, "counts.csv")
    with path.open("w") as file:
        file.write("timestamp,count\n")
        file.writelines(f"{_START_S + 60 * row},{random.poisson(30)}\n" for row in range(size))

    def replay() -> None:
        with folder, contextlib.redirect_stdout(io.StringIO()):
            to = Destinations(path.with_name("out.csv"), None, None)
            replay_file(path, FileOptions(), _SETTINGS, 1, to)

    return replay


def _peak_bytes() -> int:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # Linux's getrusage starts from the peak of the parent process.
    return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])


def _measure(prepare: Callable[[int], Callable[[], None]], size: int) -> tuple[float, int]:
    warm_stream(_SETTINGS)
    calm_the_collector()
    work = prepare(size)
    began_s, before = time.process_time(), _peak_bytes()
    work()
    return time.process_time() - began_s, _peak_bytes() - before


def run(quick: bool) -> Iterator[Row]:
    for what, prepare, size, most in (
        ("series", _series, 10_000, _MOST_GROWTH),
        ("events", _events, 2_000_000, _MOST_GROWTH),
        ("rows of a file", _file, 100_000, _MOST_GROWTH),
        ("buckets before a restore of 500 series", _restore, 200, 1.5),
    ):
        sizes = [size // 10, size] if quick else [size, 10 * size]
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            turns = [[pool.apply(_measure, (prepare, n)) for n in sizes] for _ in range(2)]
        (small_s, small), (large_s, large) = np.min(turns, axis=0).tolist()
        work, beside = f"{sizes[1]:,} {what}", f"{sizes[0]:,}"
        ratio, target = large_s / small_s, f"at most {most}"
        yield Row(
            f"Time, {work}",
            f"{large_s:.2f} s",
            f"{beside}: {small_s:.2f} s",
            ratio,
            target,
            ratio <= most,
        )
        if prepare is not _restore:
            ratio = max(large, _NOISE_BYTES) / max(small, _NOISE_BYTES)
            yield Row(
                f"Memory, {work}",
                f"{large / 1e6:,.0f} MB",
                f"{beside}: {small / 1e6:,.0f} MB",
                ratio,
                target,
                ratio <= most,
            )
