"""The releases, taken from this repository's history, for tests and benchmarks to run."""

import fcntl
import io
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

COMMITS = {1: "13dbb7c", 2: "1d7df02"}
"""By the format of the state that each stores."""
FIRST, LATEST = COMMITS[1], COMMITS[2]
_ROOT = Path(__file__).resolve().parents[1]


def is_in_history(commit: str) -> bool:
    """It is not in a shallow clone, or in a copy without `.git`."""
    if not shutil.which("git"):
        return False
    probe = ["git", "cat-file", "-e", f"{commit}^{{commit}}"]
    return subprocess.run(probe, cwd=_ROOT, capture_output=True).returncode == 0


def unpack(commit: str, folder: Path) -> None:
    packed = subprocess.check_output(["git", "archive", commit], cwd=_ROOT)
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder, filter="data")


def environment(commit: str) -> dict[str, str]:
    """Variables under which `countcast` is that release. Its kernels are cached with it."""
    return {"PYTHONPATH": str(checkout(commit).parent)}


def checkout(commit: str) -> Path:
    """The release's files, with its own tests and benchmarks."""
    folder = _ROOT / ".cache" / "released" / commit
    folder.parent.mkdir(parents=True, exist_ok=True)
    with (folder.parent / "unpack.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
                unpack(commit, Path(scratch, "whole", "countcast"))
                Path(scratch, "whole").rename(folder)
        # Or it is a namespace package, and the installed one comes first wherever it is.
        (folder / "countcast" / "__init__.py").touch()
    return folder / "countcast"
