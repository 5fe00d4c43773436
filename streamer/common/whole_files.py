"""Writing a file whole or not at all."""

import contextlib
import errno
import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path

from countcast.streamer.common.errors import UserError

_STANDARD_OUTPUTS = (1, 2)


@contextlib.contextmanager
def output(path: Path, failure: type[UserError] = UserError) -> Iterator[Path]:
    """As `replacing`, for a file that the user named. A failure is explained."""
    try:
        with replacing(path) as draft:
            yield draft
    except OSError as error:
        raise failure(f"{path}: cannot be written: {error.strerror or error}") from None


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a draft with the same suffix, which takes the file's place if the block succeeds."""
    if _is_a_stream(path):
        yield path
        return
    target = path.resolve()  # A symbolic link stays one.
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    is_beside = os.access(target.parent, os.W_OK) or not target.exists()
    folder = target.parent if is_beside else Path(tempfile.gettempdir())
    draft = folder / f".countcast-{secrets.token_hex(6)}{path.suffix}"
    draft.touch(0o600 if target.exists() else 0o666, exist_ok=False)
    try:
        yield draft
        _sync(draft)
        _put_in_place(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _is_a_stream(path: Path) -> bool:
    """A pipe, a device or our own output, none of which can be replaced."""
    try:
        found = path.stat()
    except FileNotFoundError:
        return False
    for descriptor in _STANDARD_OUTPUTS:
        with contextlib.suppress(OSError):
            if os.path.samestat(found, os.fstat(descriptor)):
                return True
    return not stat.S_ISREG(found.st_mode)


def _put_in_place(draft: Path, target: Path) -> None:
    if target.exists():
        shutil.copymode(target, draft)
        with contextlib.suppress(PermissionError):
            os.chown(draft, target.stat().st_uid, target.stat().st_gid)
    try:
        draft.replace(target)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EBUSY, errno.EXDEV):
            raise
        # Only its content may change, as with a single file mounted into a container.
        shutil.copyfile(draft, target)
    else:
        with contextlib.suppress(OSError):  # Not every file system can sync a folder.
            _sync(target.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
