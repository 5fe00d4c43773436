"""An event's timestamp, as seconds since 1970."""

from datetime import UTC, datetime, timedelta

from countcast.streamer.common.limits import MAX_TIME_S

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
NAIVE_EPOCH = datetime(1970, 1, 1)
MILLISECONDS_FROM = 1e11
"""As seconds this would be the year 5138; as milliseconds it is 1973."""
MAX_MILLISECONDS = 1000 * MAX_TIME_S
"""As microseconds this is 1977."""
MAX_MICROSECONDS = 1000 * MAX_MILLISECONDS
MAX_NANOSECONDS = 2.0**63


def from_epoch(number: float) -> float:
    """Seconds, or milli-, micro- or nanoseconds, by size. Past them all, it is out of range."""
    if number < MILLISECONDS_FROM:
        return number
    if MAX_MILLISECONDS <= number < MAX_NANOSECONDS:
        return number / (1e6 if number < MAX_MICROSECONDS else 1e9)
    return number / 1000


def from_datetime(moment: datetime) -> tuple[float, bool]:
    """Its seconds, and whether it is naive. A naive time counts from 1970 on its own clock."""
    naive = moment.tzinfo is None
    return (moment - (NAIVE_EPOCH if naive else EPOCH)).total_seconds(), naive


def to_iso(time_s: float, naive: bool) -> str:
    return (NAIVE_EPOCH + timedelta(seconds=time_s)).isoformat() + ("" if naive else "Z")
