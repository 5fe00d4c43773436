"""Apicurio Registry, a real schema registry for the tests. Running this module fetches it."""

import fcntl
import subprocess
import tarfile
import tempfile
from pathlib import Path

from tools.kafka.jars import CACHE, program

VERSION = "2.3.1.Final"
_COPY = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy"


def fetch_registry() -> Path:
    """The path of its jar, which Maven fetches once."""
    folder = CACHE.with_name("apicurio") / VERSION
    folder.parent.mkdir(parents=True, exist_ok=True)
    with (folder.parent / "fetch.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            _unpack_to(folder)
    return folder / f"apicurio-registry-app-{VERSION}-runner.jar"


def _unpack_to(folder: Path) -> None:
    artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        command = [program("mvn"), "-B", "-q", _COPY, artifact, f"-DoutputDirectory={scratch}"]
        subprocess.run(command, check=True, cwd=scratch)
        with tarfile.open(next(Path(scratch).glob("*.tar.gz"))) as archive:
            archive.extractall(Path(scratch, "whole"), filter="data")
        Path(scratch, "whole").rename(folder)


if __name__ == "__main__":
    fetch_registry()
