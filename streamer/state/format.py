"""The stored form of an engine: keyed records, each `[format, checksum, body]` in msgpack.

Later releases must read what is written here. Add fields at the end, with defaults; for any
other change, raise FORMAT and migrate in `upgrade`. docs/durability.md lists the keys.
"""

import functools
import zlib
from collections.abc import Hashable
from typing import Any, TypeVar, cast

import msgspec

from countcast.streamer.common.errors import StateError
from countcast.streamer.common.records import Alert, Forecast
from countcast.streamer.engine.adjustments.occasions import Occasion
from countcast.streamer.engine.series.counter import Counter
from countcast.streamer.engine.series.handling import Handling
from countcast.streamer.engine.series.inputs import Inputs
from countcast.streamer.engine.series.series import Opening, RefitRecord
from countcast.streamer.engine.time.delay import Delay
from countcast.streamer.engine.time.pace import Lead, Leap

FORMAT = 3
_KEYED_FROM = 3  # The first format whose checksums cover the key.
Body = TypeVar("Body")


class Meta(msgspec.Struct, array_like=True):
    newest_s: float
    uptime_s: float
    journal_start: int
    journal_end: int
    series: int
    snapshots: int
    exclusions: int = 0
    """These three counts show that no record has gone missing."""
    lead: Lead | None = None
    leap: Leap | None = None
    digest: int | None = None
    """Of all the other records but the drivers'. Formats 1 and 2 have none."""


class Head(msgspec.Struct, array_like=True, omit_defaults=True):
    """What a series' events have left that is not yet in its model."""

    setup: str
    born: int
    heard_s: float
    live_from: int | None
    open: dict[int, float] = {}
    refit: RefitRecord | None = None
    labels: dict[str, str] = {}
    counter: Counter | None = None
    is_counter: bool = False
    history: tuple[int | None, float] | None = None
    """Its last bucket, and the series' own clock."""
    inputs: tuple[list[str], Inputs] | None = None
    """The covariates' names, and the inputs of the last closed bucket."""
    verdicts: dict[str, bool] = {}
    handling: Handling | None = None
    view: str | None = None
    share: bool = False
    open_exposure: dict[int, float] = {}
    missing_to: int | None = None
    delay: Delay | None = None
    pause_s: float = 0.0
    opening: Opening | None = None
    whole_from_s: float | None = None
    is_group: bool = False
    occasions: dict[str, Occasion] = {}


class Snapshot(msgspec.Struct):
    journal_from: int
    """The first journal entry that it does not cover."""
    covariates: int
    closed: int | None
    zeros: int
    latest: Forecast | None
    incidents: list[Alert]
    model: dict[str, Any]
    detector: dict[str, Any] = {}
    exposures: bytes = b""
    judge: dict[str, Any] | None = None
    """Format 1's detector."""
    morning: bytes = b""


class Switch(msgspec.Struct):
    """A journal entry in place of buckets: from here on, these series lean on that prior."""

    prior: int
    series: list[str]


class _Envelope(msgspec.Struct, array_like=True):
    format: int
    checksum: int
    body: msgspec.Raw


_encode = msgspec.msgpack.Encoder().encode
_open = msgspec.msgpack.Decoder(_Envelope).decode
_decoder = functools.cache(msgspec.msgpack.Decoder)


def record(key: str, body: object) -> tuple[str, bytes]:
    """The key, and a value that is valid under no other."""
    packed = msgspec.Raw(_encode(body))
    return key, _encode(_Envelope(FORMAT, _checksum(FORMAT, key, packed), packed))


def decode(key: str, value: bytes, kind: type[Body]) -> Body:
    try:
        envelope = _open(value)
    except msgspec.DecodeError as error:
        _refuse_if_newer(value[1] if len(value) > 1 and value[0] >> 4 == 9 else 0)
        raise damaged(key, str(error)) from None
    if not 1 <= envelope.format <= FORMAT:
        if envelope.checksum != _checksum(FORMAT, key, envelope.body):
            _refuse_if_newer(envelope.format)
        raise damaged(key, "its format's number is wrong")
    if envelope.checksum != _checksum(envelope.format, key, envelope.body):
        raise damaged(key, "its checksum is wrong, so its key or its value has changed")
    try:
        return cast(Body, _decoder(cast(Hashable, kind)).decode(envelope.body))
    except msgspec.DecodeError as error:
        raise damaged(key, str(error)) from None


def format_of(value: bytes) -> int:
    """Of a record that `decode` has accepted."""
    return _open(value).format


def damaged(key: str, why: str) -> StateError:
    return StateError(
        f"the stored state is damaged at {key!r}: {why}. Nothing was changed. "
        "Import an export of it, or set it aside to start afresh"
    )


def _checksum(format: int, key: str, body: msgspec.Raw) -> int:
    return zlib.crc32(body, zlib.crc32(key.encode(), format) if format >= _KEYED_FROM else 0)


def _refuse_if_newer(format: int) -> None:
    if FORMAT < format < 128:
        raise StateError(
            f"the stored state is in format {format}, from a newer countcast; this one reads up "
            f"to format {FORMAT}. Nothing was changed. Upgrade countcast"
        )
