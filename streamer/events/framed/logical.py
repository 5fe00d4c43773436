"""Logical types, as the plain values that a JSON message would have in their place."""

from datetime import timedelta

from countcast.streamer.common.limits import MAX_TIME_S, MIN_TIME_S
from countcast.streamer.events.times import MILLISECONDS_FROM, NAIVE_EPOCH

CONNECT_DATES = ("io.debezium.time.Date", "org.apache.kafka.connect.data.Date")
"""Kafka Connect's names for days since 1970. Its timestamps are known by their size."""
CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"
DEBEZIUM_DECIMAL = "io.debezium.data.VariableScaleDecimal"
"""A record of `scale` and `value`, for a column that declares no scale."""
_LONGEST_DECIMAL_BYTES = 64
_LARGEST_SCALE = 200
_OUT_OF_RANGE = "a time outside the years 1600 to 8999"
"""Such a value spoils its message only if it is the timestamp."""


def instant(seconds: float) -> float | str:
    """Epoch seconds, or text where so large a number would be taken for milliseconds."""
    if seconds < MILLISECONDS_FROM:
        return seconds
    return f"{wall_time(seconds)}Z" if seconds < MAX_TIME_S else _OUT_OF_RANGE


def wall_time(seconds: float) -> str:
    if not MIN_TIME_S <= seconds < MAX_TIME_S:
        return _OUT_OF_RANGE
    return (NAIVE_EPOCH + timedelta(seconds=seconds)).isoformat()


def date(days: int) -> str:
    return wall_time(days * 86_400).removesuffix("T00:00:00")


def decimal(unscaled: bytes, scale: int) -> float | bytes:
    """From big-endian two's complement. One of an absurd size stays bytes, which no field takes."""
    if abs(scale) > _LARGEST_SCALE or len(unscaled) > _LONGEST_DECIMAL_BYTES:
        return unscaled
    whole = int.from_bytes(unscaled, "big", signed=True)
    number: float = whole / 10**scale if scale > 0 else whole * 10**-scale
    return number
