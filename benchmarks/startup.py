"""The time to `--help` and to ready with a warm kernel cache, and from a fresh clone to its demo.

The clone is of the last commit. pip keeps its own cache of downloads, and uv starts with none.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row, best_seconds
from tests.support.daemon import Daemon, countcast
from tests.support.needs import free_port
from tools import released

DEMO_TARGET = 0.5


def run(quick: bool) -> Iterator[Row]:
    repeats = 1 if quick else 5

    def beside(script: str) -> float:
        return best_seconds(lambda: subprocess.run([sys.executable, "-c", script]), repeats)

    def start() -> None:
        with tempfile.TemporaryDirectory() as folder, Daemon(folder):
            pass

    start()  # Fills the cache.
    for work, seconds, imports, target_s in (
        ("`--help`", best_seconds(lambda: countcast("--help"), repeats), "typer", 0.5),
        ("Start to ready", best_seconds(start, repeats), "numba, aiohttp.web, pydantic", 3),
    ):
        floor_s = beside(f"import {imports}")
        yield Row(
            work,
            f"{seconds:.2f} s",
            f"importing {imports}: {floor_s:.2f} s",
            seconds / floor_s,
            f"under {target_s} s",
            seconds < target_s,
        )
    if not quick:
        yield _fresh_demo()


def _fresh_demo() -> Row:
    work = "A fresh clone to a ready `make demo`"
    if not released.is_in_history(released.FIRST):
        return Row(work, f"not run: git has no commit {released.FIRST} here")
    # Ours goes first, so any downloads count against it.
    ours_s, theirs_s = _demo_seconds("HEAD"), _demo_seconds(released.FIRST)
    ratio, beside = ours_s / theirs_s, f"{released.FIRST}: {theirs_s:.0f} s"
    return Row(
        work, f"{ours_s:.0f} s", beside, ratio, f"at most {DEMO_TARGET}", ratio <= DEMO_TARGET
    )


def _demo_seconds(commit: str) -> float:
    """Until it gives the dashboard's address, which is when its series have their history."""
    variables = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    variables["COUNTCAST_LISTEN"] = f"127.0.0.1:{free_port()}"
    with tempfile.TemporaryDirectory() as folder:
        variables["UV_CACHE_DIR"] = f"{folder}/.cache/uv"
        released.unpack(commit, Path(folder))
        began_s, said = time.perf_counter(), []
        with subprocess.Popen(
            ["make", "demo"],
            cwd=folder,
            env=variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        ) as make:
            try:
                for line in make.stdout:
                    if "dashboard is at" in line:
                        return time.perf_counter() - began_s
                    said.append(line)
            finally:
                os.killpg(make.pid, signal.SIGTERM)
                make.stdout.read()  # It ends when the demo has.
    raise RuntimeError(f"make demo failed at {commit}:\n{''.join(said)}")
