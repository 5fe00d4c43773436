"""What an operator can tell an engine. Giving a command twice is the same as giving it once."""

from enum import StrEnum
from typing import NamedTuple

from countcast.streamer.common.limits import MAX_EXCLUSIONS
from countcast.streamer.engine.commands.exclusions import Exclusion


class Exclude(NamedTuple):
    """Add an exclusion or an adjustment, unless there are `most` already."""

    exclusion: Exclusion
    most: int = MAX_EXCLUSIONS


class Include(NamedTuple):
    """Withdraw an exclusion or an adjustment."""

    id: str


class Verdict(NamedTuple):
    series: str
    id: str
    real: bool


class Forget(NamedTuple):
    series: str


class Abandon(NamedTuple):
    """Resolve the incident of a series that its source no longer has."""

    series: str


class NoData(NamedTuple):
    """Raise an incident for a series that has stopped reporting."""

    series: str


class Lost(NamedTuple):
    """Most of a source's series stopped reporting together."""

    source: str
    since_s: float
    answering: int
    usual: int


class Found(NamedTuple):
    """They are back."""

    source: str
    at_s: float
    answering: int


class ReadTo(NamedTuple):
    """A source has given every bucket that ends by this time, so groups need wait for no more."""

    source: str
    time_s: float


Correction = Exclude | Include | Verdict | Forget | Abandon
Command = Correction | NoData | Lost | Found | ReadTo


class Outcome(StrEnum):
    DONE = "done"
    ABSENT = "absent"
    """This engine has no such series, or no such exclusion."""
    NO_INCIDENT = "no_incident"
    FULL = "full"


def subject(command: Command) -> str | None:
    """The one series that a command concerns, or None if it concerns every partition."""
    return command.series if isinstance(command, Verdict | Forget | Abandon) else None
