"""The bytes of a file or of standard input, unpacked, within the limits on size."""

import gzip
import io
import re
import sys
import zlib
from pathlib import Path
from typing import IO

from countcast.streamer.common import limits
from countcast.streamer.common.errors import UserError

_BLOCK_BYTES = 4 << 20
_UNREADABLE = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as plain xlsx or CSV",
    rb"ARROW1": "an Arrow file; export it as Parquet or CSV",
    rb"%PDF-": "a PDF; export the table as CSV",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "packed, but not with gzip; unpack it first",
    rb"(?i)\s*<(\?xml|!doctype|html|table)": "HTML or XML; export the table as CSV",
    rb"\x1f\x8b": "packed with gzip twice; unpack it first",
}


def source_name(path: Path) -> str:
    return "stdin" if str(path) == "-" else str(path)


def read_bytes(path: Path) -> bytes:
    source = source_name(path)
    try:
        data = _read_file(path, source)
    except OSError as error:
        raise UserError(f"{source}: cannot read the file: {error.strerror}") from None
    if data.startswith(b"\x1f\x8b"):
        data = _gunzip(data, source)
    for signature, verdict in _UNREADABLE.items():
        if re.match(signature, data[:64]):
            raise UserError(f"{source}: this is {verdict}")
    return data


def unpacked_limit(packed_bytes: int) -> int:
    allowed = max(limits.FREE_UNPACKED_BYTES, limits.MAX_EXPANSION * packed_bytes)
    return min(allowed, limits.MAX_FILE_BYTES)


def too_large_unpacked(source: str, limit: int) -> UserError:
    return UserError(
        f"{source}: it unpacks to more than {limit >> 20} MiB, the limit for a file of its size; "
        "if it is genuine, unpack it or save it as CSV first"
    )


def _read_file(path: Path, source: str) -> bytes:
    if str(path) == "-":
        data = _read_within(sys.stdin.buffer, limits.MAX_FILE_BYTES)
    elif path.stat().st_size > limits.MAX_FILE_BYTES:
        data = None
    else:
        with path.open("rb") as file:
            data = _read_within(file, limits.MAX_FILE_BYTES)
    if data is None:
        raise UserError(
            f"{source}: a file is limited to {limits.MAX_FILE_BYTES >> 20} MiB; split it"
        )
    return data


def _gunzip(packed: bytes, source: str) -> bytes:
    limit = unpacked_limit(len(packed))
    try:
        data = _read_within(gzip.GzipFile(fileobj=io.BytesIO(packed)), limit)
    except (OSError, EOFError, zlib.error):
        raise UserError(f"{source}: the gzip is damaged or cut short; fetch it again") from None
    if data is None:
        raise too_large_unpacked(source, limit)
    return data


def _read_within(file: IO[bytes] | gzip.GzipFile, limit: int) -> bytes | None:
    buffer = io.BytesIO()
    while block := file.read(_BLOCK_BYTES):
        if buffer.tell() + len(block) > limit:
            return None
        buffer.write(block)
    return buffer.getvalue()
