"""One number for all of an engine's records, which `meta` holds.

A record's own checksum cannot show that it is gone, or that an older version has taken its place.
The digest is a sum of a term for each record, so a commit costs only the records that it changes.
"""

import zlib
from collections.abc import Iterable

HEADER_BYTES = 7  # Reaches past the format and the checksum, which stands for the body.


def note(terms: dict[str, int], key: str, value: bytes | None) -> int:
    """Keep a record's term, or drop it for None. Gives the change in the digest."""
    before = terms.pop(key, 0)
    if value is None:
        return -before
    terms[key] = _term(key, value)
    return terms[key] - before


def digest_of(records: Iterable[tuple[str, bytes]]) -> int:
    return sum(_term(key, value) for key, value in records)


def _term(key: str, value: bytes) -> int:
    return zlib.crc32(value[:HEADER_BYTES], zlib.crc32(key.encode()))
