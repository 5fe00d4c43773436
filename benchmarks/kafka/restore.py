"""A worker's start to ready on the state of many mature series, beside the latest release.

Each release makes the same series with its own `mature.export`, and stores them in its own format.
"""

import os
import subprocess
import sys
import time

from benchmarks.harness import ROOT, Row
from tests.support.daemon import Daemon
from tests.support.kafka import Site
from tools import released

TARGET = 0.5
_EXPORT = """
import pathlib, sys
from benchmarks.kafka import mature
mature.export(pathlib.Path(sys.argv[1]), *map(int, sys.argv[2:]))
"""


def import_mature(site: Site, series: int, end_s: int, commit: str | None = None) -> None:
    """As that release writes them, or else as the checkout does."""
    variables = released.environment(commit) if commit else {}
    folder, path = released.checkout(commit) if commit else ROOT, site.folder / "mature"
    call = [sys.executable, "-c", _EXPORT, path, str(series), str(end_s)]
    subprocess.run(call, cwd=folder, env=os.environ | variables, check=True)
    site.command("state", "import", path, env=variables).check_returncode()
    path.unlink()


def beside_the_release(ours: Site, theirs: Site, series: int, end_s: int, turns: int) -> Row:
    """`ours` holds the series already, and `theirs` is empty."""
    work, commit = (
        f"A start to ready, restoring {series:,} mature series from Kafka",
        released.LATEST,
    )
    if not released.is_in_history(commit):
        return Row(work, f"{_start_once(ours, {}):.1f} s", f"not run: git has no commit {commit}")
    import_mature(theirs, series, end_s, commit)
    # By turns, since a shared machine's speed drifts. Each keeps its best.
    releases = (ours, {}), (theirs, released.environment(commit))
    times = [[_start_once(*each) for each in releases] for _ in range(turns)]
    ours_s, theirs_s = map(min, zip(*times, strict=True))
    ratio, beside = ours_s / theirs_s, f"{commit}: {theirs_s:.1f} s"
    return Row(work, f"{ours_s:.1f} s", beside, ratio, f"at most {TARGET}", ratio <= TARGET)


def start_seconds(worker: Daemon) -> float:
    started = time.perf_counter()
    worker.start()
    return time.perf_counter() - started


def _start_once(site: Site, variables: dict[str, str]) -> float:
    worker = site.worker(env=variables)
    try:
        seconds = start_seconds(worker)
        worker.stop()  # So that it leaves its group, which would make the next one wait.
        return seconds
    finally:
        worker.kill()
