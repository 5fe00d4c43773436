"""What the commands that work through a file share: a progress bar, and a check of outputs."""

import contextlib
import logging
import os
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from countcast.streamer.common.errors import UserError

_log = logging.getLogger("countcast.progress")
_PLAIN_PROGRESS_EVERY_S = 5


def check_destinations(file: Path | None, outputs: Iterable[Path | None]) -> None:
    """Refuse now what would otherwise fail after the work, or overwrite the input."""
    taken = {file.resolve()} if file else set()
    for path in filter(None, outputs):
        if path.resolve() in taken and path.resolve() != Path(os.devnull):
            raise UserError(f"{path}: it is the input or another output; choose another name")
        taken.add(path.resolve())
        if path.is_dir() or not path.parent.is_dir():
            why = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
            raise UserError(f"{path}: cannot be written: {why}")


@contextlib.contextmanager
def progress_bar(what: str) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal; elsewhere, a line now and then. Tell it the share done."""
    console = Console(stderr=True)
    if console.is_terminal:
        with Progress(console=console, transient=True) as bar:
            task = bar.add_task(what, total=1)
            yield lambda share: bar.update(task, completed=share)
        return
    shown_s = time.monotonic()

    def show(share: float) -> None:
        nonlocal shown_s
        if time.monotonic() > shown_s + _PLAIN_PROGRESS_EVERY_S:
            shown_s = time.monotonic()
            _log.info("%s: %.0f%%", what, 100 * share)

    yield show
