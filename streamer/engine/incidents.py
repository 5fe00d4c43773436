"""The alert records of an incident."""

import hashlib
import re
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import msgspec

from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.engine.series import Series
from countcast.streamer.records import Alert

BACK_TO_NORMAL = "Back to normal"
_OVER = {"up": "Spike over", "down": "Drop over"}
_LOSS = re.compile(r"[\d,]+ (?:extra|missing)(?= since )")
_KEPT = 20
_KEPT_BYTES = 200_000  # Each has the labels, and all must fit in one Kafka record with the model.


class Sighting(NamedTuple):
    """The bucket in which an incident fired or ended, beside its normal."""

    timestamp: str
    count: int  # type: ignore[assignment]
    exposure: float
    normal: float
    low: int
    high: int
    excess: int
    """Since the incident began."""


def identify(name: str, timestamp: str, direction: str) -> str:
    identity = "\0".join((name, timestamp, direction))
    return hashlib.blake2b(identity.encode(), digest_size=8).hexdigest()


def fire(
    series: Series, seen: Sighting, up: bool, began: str, surprise: float, plain: bool
) -> Alert:
    direction = "up" if up else "down"
    what = "Spike" if up else "Drop" if seen.count else "Silence"
    settings = series.settings.alerts
    alert = Alert(
        id=identify(series.name, seen.timestamp, direction),
        series=series.name,
        labels=series.labels | settings.labels,
        timestamp=seen.timestamp,
        state="firing",
        direction=direction,
        count=seen.count,
        mean=seen.normal,
        surprise=surprise,
        since=seen.timestamp,
        summary=_summary(what, series, seen, direction, began),
        low=seen.low,
        high=seen.high,
        began=began,
        excess=seen.excess,
        plain=plain,
        severity=settings.severity.of(plain),
        annotations=settings.annotations or None,
    )
    return record(series, alert)


def resolve(series: Series, firing: Alert, seen: Sighting, what: str) -> Alert:
    if what == BACK_TO_NORMAL and not seen.low <= seen.count <= seen.high:
        what = _OVER[firing.direction]
    alert = msgspec.structs.replace(
        firing,
        timestamp=seen.timestamp,
        state="resolved",
        count=seen.count,
        mean=seen.normal,
        summary=_summary(what, series, seen, firing.direction, firing.began or firing.since),
        low=seen.low,
        high=seen.high,
        excess=seen.excess,
    )
    return record(series, alert)


def abandon(series: Series, why: str) -> list[Alert]:
    """Resolve the incident, if any, of a series that will not be judged as it was."""
    if series.incident is None or series.latest is None:
        return []
    bucket = series.latest.previous
    alert = msgspec.structs.replace(
        series.incident,
        timestamp=bucket.timestamp,
        state="resolved",
        count=bucket.count,
        mean=bucket.mean,
        summary=f"Closed: {why}.",
        low=None,
        high=None,
        excess=None,
    )
    return [record(series, alert)]


def so_far(firing: Alert, excess: float) -> Alert:
    """An open incident's record, with its counts over normal up to now."""
    if not _agrees(round(excess), firing.direction):
        return firing
    summary = _LOSS.sub(_loss(round(excess)), firing.summary, count=1)
    return msgspec.structs.replace(firing, excess=round(excess), summary=summary)


def record(series: Series, alert: Alert) -> Alert:
    series.incidents = [*series.incidents[1 - _KEPT :], alert]
    while len(msgspec.msgpack.encode(series.incidents)) > _KEPT_BYTES:
        del series.incidents[0]
    return alert


def _summary(what: str, series: Series, seen: Sighting, direction: str, began: str) -> str:
    if series.share:
        count, normal, low, high = (
            f"{min(100 * each / seen.exposure, 100):.3g}%"
            for each in (seen.count, seen.normal, seen.low, seen.high)
        )
        came = f"{count} where about {normal} was expected (normal is {low} to {high})"
    else:
        about = f"{seen.normal:,.0f}" if seen.normal >= 10 else f"{round(seen.normal, 2):.2g}"
        came = f"{seen.count:,} came where about {about} were expected"
        came += f" (normal is {seen.low:,} to {seen.high:,})"
    if not _agrees(seen.excess, direction):  # A backlog has since made up for it.
        return f"{what}: {came}. It began {_when(series, began)}."
    return f"{what}: {came}. {_loss(seen.excess)} since {_when(series, began)}."


def _agrees(excess: int, direction: str) -> bool:
    return excess > 0 if direction == "up" else excess < 0


def _loss(excess: int) -> str:
    return f"{abs(excess):,} {'extra' if excess > 0 else 'missing'}"


def _when(series: Series, stamp: str) -> str:
    if series.calendar.interval.seconds >= DAY_S:
        return stamp[:10]
    local = datetime.fromisoformat(stamp).astimezone(ZoneInfo(series.settings.timezone))
    return f"{stamp[:10]} {stamp[11:16]} {local.tzname()}"
