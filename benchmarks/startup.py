"""The time to `--help` and to ready with a warm kernel cache, and from a fresh clone to first use.

The clone is of the last commit. pip keeps its own cache of downloads, and uv starts with none.
"""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.harness import Row, best_seconds
from tests.support.daemon import Daemon, countcast
from tests.support.needs import free_port
from tools import released

DEMO_TARGET = FORECAST_TARGET = 0.5
_FORECAST = (".venv/bin/countcast", "forecast", "examples/calls.csv")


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
        yield from _first_forecast()


def _first_forecast() -> Iterator[Row]:
    """`make install` compiles the kernels and pip cannot, so both ways are timed."""
    work, commit = "The first `countcast forecast` after `make install`", released.LATEST
    if not released.is_in_history(commit):
        yield Row(work, f"not run: git has no commit {commit} here")
        return
    with _clone("HEAD") as (folder, variables):
        install_s = _seconds(("make", "install"), folder, variables)
        first_s = _seconds(_FORECAST, folder, variables)
        cold_s = _seconds(_FORECAST, folder, variables | {"NUMBA_CACHE_DIR": f"{folder}/empty"})
    with _clone(commit) as (folder, variables):
        their_install_s = _seconds(("make", "install"), folder, variables)
        their_first_s = _seconds(_FORECAST, folder, variables)

    def row(work: str, ours_s: float, theirs_s: float, target: float | None = None) -> Row:
        ratio = ours_s / theirs_s
        verdict = (f"at most {target}", ratio <= target) if target else ()
        return Row(work, f"{ours_s:.1f} s", f"{commit}: {theirs_s:.1f} s", ratio, *verdict)

    yield row(work, first_s, their_first_s, FORECAST_TARGET)
    yield row("That `make install`, which compiles the kernels", install_s, their_install_s)
    yield row("The two together", install_s + first_s, their_install_s + their_first_s)
    cold = "The first forecast with no kernel compiled, as after `pip install`"
    yield row(cold, cold_s, their_first_s, FORECAST_TARGET)


@contextlib.contextmanager
def _clone(commit: str) -> Iterator[tuple[str, dict[str, str]]]:
    """Its folder, and variables that lead to no other's code or caches."""
    others = ("NUMBA_CACHE_DIR", "PYTHONPATH")
    variables = {name: value for name, value in os.environ.items() if name not in others}
    with tempfile.TemporaryDirectory() as folder:
        released.unpack(commit, Path(folder))
        yield folder, variables | {"UV_CACHE_DIR": f"{folder}/.cache/uv"}


def _seconds(call: Sequence[str], folder: str, variables: dict[str, str]) -> float:
    began_s = time.perf_counter()
    done = subprocess.run(call, cwd=folder, env=variables, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(call)} failed:\n{done.stdout}{done.stderr}")
    return time.perf_counter() - began_s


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
    with _clone(commit) as (folder, variables):
        variables["COUNTCAST_LISTEN"] = f"127.0.0.1:{free_port()}"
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
