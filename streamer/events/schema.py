"""The event format, in full: what is accepted, and the reason for all that is not."""

import contextlib
import math
import re
import reprlib
from datetime import datetime
from typing import Annotated, NamedTuple

import msgspec
from pydantic import BaseModel, PlainValidator, ValidationError

from countcast.streamer.common import limits
from countcast.streamer.events import times
from countcast.streamer.events.event import FORGET, Event, Fault, Reason, forgetting

_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.I | re.A)
_COMPACT_DATE = re.compile(r"(19|20)\d{6}")


class _Time(NamedTuple):
    seconds: float
    naive: bool


def _shown(value: object) -> str:
    """Short, and with no control characters: it goes to logs and headers."""
    return reprlib.repr(value)


def _number(value: object, field: str, otherwise: Reason) -> float:
    if isinstance(value, bool):
        raise Fault(Reason.BOOLEAN, f"{field} is {str(value).lower()}; it must be a number")
    if not (isinstance(value, int | float) or (isinstance(value, str) and _is_number(value))):
        raise Fault(otherwise, f"{field} is {_shown(value)}; it must be a number")
    try:
        number = float(value.strip() if isinstance(value, str) else value)
    except OverflowError:
        number = math.inf
    if math.isnan(number):
        raise Fault(Reason.NAN, f"{field} is NaN; send null where there is no value")
    if math.isinf(number):
        raise Fault(Reason.INFINITY, f"{field} is infinite; it must be a finite number")
    return number


def _is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text.strip()) is not None


def _name(value: object, field: str, otherwise: Reason) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or value == "":
        raise Fault(otherwise, f"{field} is {_shown(value)}; it must be text, and not empty")
    if len(name := str(value)) > limits.MAX_NAME_CHARS:
        raise Fault(
            Reason.NAME_TOO_LONG,
            f"{field} has {len(name)} characters; the limit is {limits.MAX_NAME_CHARS}",
        )
    return name


def _series(value: object) -> str:
    return _name(value, "series", Reason.BAD_SERIES)


def read_timestamp(value: object) -> _Time | None:
    if value is None:
        return None
    if isinstance(value, str) and (_COMPACT_DATE.fullmatch(value) or not _is_number(value)):
        time = _Time(*times.from_datetime(_iso(value)))
    else:
        number = _number(value, "timestamp", Reason.BAD_TIMESTAMP)
        if number <= 0:
            raise Fault(
                Reason.NONPOSITIVE_TIMESTAMP,
                f"timestamp is {number:g}; epoch times must be above 0, so write old dates as text",
            )
        time = _Time(times.from_epoch(number), naive=False)
    if not limits.MIN_TIME_S <= time.seconds < limits.MAX_TIME_S:
        raise Fault(
            Reason.BAD_TIMESTAMP,
            f"timestamp {_shown(value)} is outside the years 1600 to 8999; "
            "epoch times must be in seconds, or in milli-, micro- or nanoseconds",
        )
    return time


def _iso(text: str) -> datetime:
    # The fast path's parser goes first, so that both round nanoseconds alike.
    with contextlib.suppress(msgspec.ValidationError):
        return msgspec.convert(text, datetime)
    with contextlib.suppress(ValueError):
        return datetime.fromisoformat(text.strip().upper())
    raise Fault(
        Reason.BAD_TIMESTAMP,
        f"timestamp is {_shown(text)}; write it as 2026-03-02T09:00:07Z or as epoch seconds",
    )


def _count(value: object) -> float | None:
    if value is None:
        return None
    count = _number(value, "count", Reason.BAD_COUNT)
    if count < 0:
        raise Fault(
            Reason.NEGATIVE_COUNT, f"count is {count:g}; counts must be whole numbers from 0 up"
        )
    if count > limits.MAX_COUNTER_READING:
        raise Fault(
            Reason.COUNT_TOO_LARGE,
            f"count is {count:g}; the limit is {limits.MAX_COUNT:g}, or 2^64 for a counter",
        )
    return count


def _exposure(value: object) -> float | None:
    if value is None:
        return None
    exposure = _number(value, "exposure", Reason.BAD_EXPOSURE)
    if not limits.MIN_EXPOSURE <= exposure <= limits.MAX_EXPOSURE:
        raise Fault(
            Reason.BAD_EXPOSURE,
            f"exposure is {exposure:g}; "
            f"it must be from {limits.MIN_EXPOSURE:g} to {limits.MAX_EXPOSURE:g}",
        )
    return exposure


def _covariates(value: object) -> dict[str, float] | None:
    if value is None:
        return None
    if not isinstance(value, dict):
        raise Fault(
            Reason.BAD_COVARIATE, f'covariates is {_shown(value)}; write it as {{"promo": 1}}'
        )
    if len(value) > limits.MAX_COVARIATES:
        raise Fault(
            Reason.TOO_MANY_COVARIATES,
            f"there are {len(value)} covariates; the limit is {limits.MAX_COVARIATES}",
        )
    named = {_name(k, "a covariate's name", Reason.BAD_COVARIATE): v for k, v in value.items()}
    return {name: _covariate(name, v) for name, v in named.items() if v is not None} or None


def _covariate(name: str, value: object) -> float:
    if isinstance(value, bool):
        return float(value)
    field = f"covariate {_shown(name)}"
    number = _number(value, field, Reason.BAD_COVARIATE)
    if abs(number) > limits.MAX_COVARIATE:
        raise Fault(
            Reason.BAD_COVARIATE, f"{field} is {number:g}; the limit is {limits.MAX_COVARIATE:g}"
        )
    return number


def _labels(value: object) -> dict[str, str] | None:
    if value is None:
        return None
    if not isinstance(value, dict) or len(value) > limits.MAX_LABELS:
        raise Fault(
            Reason.BAD_LABELS, f"labels must be an object of at most {limits.MAX_LABELS} texts"
        )
    return {
        _name(key, "a label's name", Reason.BAD_LABELS): (
            "" if text == "" else _name(text, f"label {_shown(key)}", Reason.BAD_LABELS)
        )
        for key, text in value.items()
    } or None


def _history(value: object) -> bool:
    if value is None or isinstance(value, bool):
        return bool(value)
    raise Fault(Reason.BAD_HISTORY, f"history is {_shown(value)}; it must be true or false")


def _handling(value: object) -> float | None:
    if value is None:
        return None
    seconds = _number(value, "handling_seconds", Reason.BAD_HANDLING_TIME)
    if not 0 <= seconds <= limits.MAX_HANDLING_S:
        raise Fault(
            Reason.BAD_HANDLING_TIME,
            f"handling_seconds is {seconds:g}; it must be from 0 to {limits.MAX_HANDLING_S}",
        )
    return seconds


class _Fields(BaseModel):
    series: Annotated[str, PlainValidator(_series)]
    timestamp: Annotated[_Time | None, PlainValidator(read_timestamp)] = None
    count: Annotated[float | None, PlainValidator(_count)] = 1.0
    exposure: Annotated[float | None, PlainValidator(_exposure)] = None
    covariates: Annotated[dict[str, float] | None, PlainValidator(_covariates)] = None
    labels: Annotated[dict[str, str] | None, PlainValidator(_labels)] = None
    history: Annotated[bool, PlainValidator(_history)] = False
    handling_seconds: Annotated[float | None, PlainValidator(_handling)] = None


def validate(value: object, sent_s: float) -> Event:
    """The event that a plain value stands for, or a Fault."""
    if not isinstance(value, dict):
        raise Fault(
            Reason.NOT_AN_EVENT, f'{_shown(value)} is not an event such as {{"series": "calls"}}'
        )
    try:
        fields = _Fields.model_validate(value)
    except ValidationError:
        raise Fault(
            Reason.MISSING_SERIES, "there is no series; add it, or set mapping.series"
        ) from None
    if value.get(FORGET) is True:
        return forgetting(fields.series, sent_s)
    if not sent_s > 0 and fields.timestamp is None:
        raise Fault(Reason.NONPOSITIVE_TIMESTAMP, "neither the event nor its message has a time")
    time = fields.timestamp or _Time(sent_s, naive=False)
    return Event(
        series=fields.series,
        time_s=time.seconds,
        count=fields.count,
        implied="count" not in value,
        sent_s=sent_s if sent_s > 0 else math.inf,
        naive=time.naive,
        history=fields.history,
        exposure=fields.exposure,
        covariates=fields.covariates,
        labels=fields.labels,
        handling_s=fields.handling_seconds,
    )
