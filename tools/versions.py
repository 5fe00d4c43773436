"""Runs the quick tests at each end of the versions that pyproject.toml declares.

`lowest` has every dependency at its lower bound, on this Python. `newest` has the latest of each,
on the newest Python for which they all have wheels. Each gets a copy of the checkout under .cache/,
so that its environment and its compiled kernels stay apart from those in use.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CACHE = ROOT / ".cache" / "versions"
QUICK = [
    "tests/test_versions.py",
    "tests/models/test_jit.py",
    "tests/models/test_nbinom.py",
    "tests/models/test_special.py",
    "tests/streamer/clock",
    "tests/streamer/embedded",
    "tests/streamer/events",
    "tests/streamer/files",
    "tests/streamer/fit/test_command.py",
    "tests/streamer/kafka/test_internals.py",
    "tests/streamer/kafka/test_security.py",
    "tests/streamer/monitoring",
    "tests/streamer/panel/test_frames.py",
    "tests/streamer/planning",
    "tests/streamer/prometheus/test_servers.py",
    "tests/streamer/replay/test_report.py",
    "tests/streamer/sending/test_send.py",
    "tests/streamer/settings",
    "tests/streamer/state/test_state.py",
    "tests/streamer/test_tls.py",
    "tests/streamer/web/test_series_api.py",
]
"""Between them they use every dependency."""
_BOUNDED = re.compile(r"([\w.-]+)(?:\[[\w,]+\])?>=([\w.]+)(?:,<[\w.]+)?")
_TOOLS = re.compile(r"^(?:hypothesis|pytest[\w-]*|uv)==.*", re.M)


def declared(pyproject: str) -> list[str]:
    """What users install: the dependencies, and every extra but `dev`."""
    project = tomllib.loads(pyproject)["project"]
    extras = [names for extra, names in project["optional-dependencies"].items() if extra != "dev"]
    return [each for names in (project["dependencies"], *extras) for each in names]


def lowest(requirement: str) -> str:
    """An exact pin, so that a bound which cannot be installed is an error."""
    if not (found := _BOUNDED.fullmatch(requirement)):
        raise ValueError(f"pyproject.toml: {requirement!r} has no lower bound; write NAME>=VERSION")
    return f"{found[1]}=={found[2]}"


def newest_version(requirements: list[str]) -> str:
    minor = sys.version_info.minor
    while _have_wheels(requirements, f"3.{minor + 1}"):
        minor += 1
    return f"3.{minor}"


def _have_wheels(requirements: list[str], version: str) -> bool:
    flags = ["--dry-run", "--no-deps", "--only-binary=:all:", f"--python-version={version}"]
    with tempfile.TemporaryDirectory() as unused:
        pip = [sys.executable, "-m", "pip", "install", "-q", f"--target={unused}", *flags]
        done = subprocess.run([*pip, *requirements], capture_output=True, text=True)
    if done.returncode:
        said = done.stderr.strip().rpartition("\n")[2]
        if "No matching distribution" not in said or "Retrying" in done.stderr:
            sys.exit(f"pip could not tell what Python {version} allows:\n{done.stderr}")
        print(f"Not on Python {version}: {said}", flush=True)
    return not done.returncode


def interpreter(version: str) -> str:
    """From PATH, or else from conda-forge."""
    prefix = CACHE / f"python{version}"
    own = str(prefix / "bin" / "python")
    for path in filter(None, map(shutil.which, (f"python{version}", own))):
        # pyenv leaves commands on PATH that only fail.
        if not subprocess.run([path, "-V"], capture_output=True).returncode:
            return path
    if not (conda := shutil.which("micromamba") or shutil.which("conda")):
        sys.exit(f"Python {version} is needed; put python{version} on PATH, or install micromamba")
    source = ["--override-channels", "-c", "conda-forge", f"python={version}"]
    subprocess.run([conda, "create", "-qy", "-p", prefix, *source], check=True)
    return own


def install(folder: Path, python: str, pins: list[str]) -> None:
    """What the dependencies themselves need is left free, as it is for a user."""
    shutil.rmtree(folder, ignore_errors=True)
    unwanted = shutil.ignore_patterns(".*", "__pycache__", "build", "dist", "*.egg-info", "*-state")
    shutil.copytree(ROOT, folder, ignore=unwanted)
    (folder / ".cache").symlink_to(CACHE.parent)  # Kafka and the registry are fetched once.
    tools = _TOOLS.findall((ROOT / "constraints.txt").read_text())
    (folder / "constraints.txt").write_text("\n".join([*pins, *tools, ""]))
    subprocess.run([python, "-m", "venv", "--without-pip", ".venv"], cwd=folder, check=True)
    variables = os.environ | {"PYTHON": sys.executable}
    subprocess.run(["tools/install", ".[dev]"], cwd=folder, env=variables, check=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("end", choices=["lowest", "newest"])
    parser.add_argument("tests", nargs=argparse.REMAINDER, help="for pytest, in place of the quick")
    chosen = parser.parse_args()
    requirements, folder = declared((ROOT / "pyproject.toml").read_text()), CACHE / chosen.end
    try:
        if chosen.end == "lowest":
            install(folder, sys.executable, list(map(lowest, requirements)))
        else:
            install(folder, interpreter(newest_version(requirements)), [])
    except (ValueError, subprocess.CalledProcessError) as error:
        sys.exit(f"The {chosen.end} versions were not installed: {error}")
    return subprocess.run([".venv/bin/pytest", *(chosen.tests or QUICK)], cwd=folder).returncode


if __name__ == "__main__":
    sys.exit(main())
