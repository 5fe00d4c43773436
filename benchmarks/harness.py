"""What every benchmark shares: its result row, and peers run in environments of their own."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
PEERS = ROOT / "benchmarks" / "peers"


@dataclass(frozen=True)
class Row:
    """One line of the report. `met` is None where there is no target."""

    work: str
    ours: str
    beside: str = ""
    ratio: float | None = None
    target: str = ""
    met: bool | None = None


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of several runs, which is the one that the machine disturbed least."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def resident_bytes(pid: int) -> int:
    return 1024 * int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)]))


def run_command(*arguments: object, cores: int | None = None) -> None:
    """`countcast` as a whole process."""
    chosen = sorted(os.sched_getaffinity(0))[:cores]
    subprocess.run(
        [Path(sys.executable).with_name("countcast"), *map(str, arguments)],
        check=True,
        capture_output=True,
        preexec_fn=lambda: os.sched_setaffinity(0, chosen),
    )


def peer_python(environment: str) -> Path:
    """The interpreter of an environment made from `peers/<environment>.txt`."""
    pins = PEERS / f"{environment}.txt"
    folder = ROOT / ".cache" / "peers" / environment
    python, installed = folder / "bin" / "python", folder / "installed.txt"
    if not installed.exists() or installed.read_text() != pins.read_text():
        print(f"Installing the peers in {pins.name}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", "-r", pins], check=True)
        installed.write_text(pins.read_text())
    return python


def run_peer(environment: str, script: str, **arguments: Any) -> Any:
    """Run `peers/<script>` with JSON on standard input, and read the JSON on its last line."""
    done = subprocess.run(
        [peer_python(environment), PEERS / script],
        input=json.dumps(arguments),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])
