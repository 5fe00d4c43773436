"""The number of the last commit, kept outside SQLite.

SQLite takes a log that is cut or damaged for one that a crash left unfinished, and opens at an
earlier commit without a word. This mark is written after each commit, so it is never ahead of a
database that is whole. It needs no sync of its own: after a power cut it can only be behind.
"""

import logging
import os
import struct
import zlib
from pathlib import Path

from countcast.streamer.common.errors import StateError
from countcast.streamer.common.whole_files import replacing

_log = logging.getLogger("countcast.state")
_NUMBER = struct.Struct(">Q")


class CommitMark:
    def __init__(self, folder: Path) -> None:
        self.path = folder / "last-commit"
        self._failing = False

    def read(self) -> int:
        """Zero if there is no mark, as in the folder of a release before format 3."""
        try:
            content = self.path.read_bytes()
        except FileNotFoundError:
            return 0
        number = int.from_bytes(content[: _NUMBER.size])
        if content != _packed(number):
            raise StateError(
                f"{self.path}: this file is damaged, so a loss of the last commits cannot be ruled "
                "out. Nothing was changed. Restore a backup, or delete the file to go on unchecked"
            )
        return number

    def write(self, number: int) -> None:
        """The commit is durable by now, so a failure here must not be taken for its failure."""
        try:
            if self.path.exists():
                descriptor = os.open(self.path, os.O_WRONLY)
                try:
                    os.write(descriptor, _packed(number))  # In place, and within one sector.
                finally:
                    os.close(descriptor)
            else:
                with replacing(self.path) as draft:
                    draft.write_bytes(_packed(number))
        except OSError as error:
            if not self._failing:
                _log.warning(
                    "%s cannot be written (%s), so damage to the last commits may go unnoticed.",
                    self.path,
                    error.strerror,
                )
            self._failing = True
        else:
            self._failing = False


def _packed(number: int) -> bytes:
    body = _NUMBER.pack(number)
    return body + zlib.crc32(body).to_bytes(4)
