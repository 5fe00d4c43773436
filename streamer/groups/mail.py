"""What engines send each other about groups."""

import msgspec
import numpy as np

from countcast.streamer.common.records import Alert
from countcast.streamer.settings.groups import Edges

HOME = 0
"""The partition that holds every group."""
UNDECIDED = ""
"""The `parent` of an incident until the home has ruled on it. No published record has it."""

ROW = np.dtype(
    [
        ("index", "<i8"),
        ("count", "<f8"),
        ("exposure", "<f8"),
        ("factor", "<f8"),  # Of its adjustments, which its normal has.
        ("normal", "<f4"),
        ("least", "<f4"),  # The range of normal.
        ("most", "<f4"),
        ("slot", "<i4"),  # The member's number, which the home fills in.
        ("past", "?"),  # It is history.
        ("unfit", "?"),  # It is excluded or may be short, so it is as good as missing.
    ]
)
"""A member's closed bucket."""


class Kin(msgspec.Struct, array_like=True, frozen=True):
    """What series must have in common to be added up."""

    table: str
    """The name of their `[[groups]]`."""
    edges: Edges
    share: bool


class Introduction(msgspec.Struct, array_like=True, gc=False):
    series: str
    kin: Kin
    labels: dict[str, str]
    source: str
    """Who can say that its buckets up to some time are all in."""


class Report(msgspec.Struct, array_like=True, tag=1):
    """To the home. A member is introduced before it is named, and again after a restart."""

    forgotten: list[str] = []
    introduced: list[Introduction] = []
    names: list[str] = []
    rows: bytes = b""
    """A `ROW` for each of the names."""
    wait_s: float = 0.0
    """The longest that any of them keeps a bucket open for late events."""
    alerts: list[Alert] = []


class Rulings(msgspec.Struct, array_like=True, tag=2):
    """From the home to every engine: records as they now stand, for their series to keep."""

    alerts: list[Alert]


Mail = Report | Rulings
