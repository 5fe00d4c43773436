"""The alert records of an incident."""

import hashlib
import re
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import msgspec

from countcast.streamer.clock.interval import DAY_S, Interval
from countcast.streamer.common.records import BACK_TO_NORMAL, DATA_AGAIN, OVER, Alert
from countcast.streamer.engine.commands.commands import Lost
from countcast.streamer.engine.series.closes import Close
from countcast.streamer.engine.series.series import Series
from countcast.streamer.settings.series import SeriesSettings

_FIRINGS = ("Spike", "Drop", "Silence")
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
        summary=_summary(_kind(direction, seen), series, seen, direction, began),
        low=seen.low,
        high=seen.high,
        began=began,
        excess=seen.excess,
        plain=plain,
        severity=settings.severity.of(plain),
        annotations=settings.annotations or None,
    )
    return record(series, alert)


def escalate(series: Series, seen: Sighting) -> list[Alert]:
    """A doubtful incident has become plain. That is a page again, but no further record."""
    if not (firing := series.incident) or firing.plain or not firing.severity:
        return []
    severity = series.settings.alerts.severity.plain
    graver = msgspec.structs.replace(
        firing, plain=True, severity=severity, former_severity=firing.severity
    )
    amend(series, graver)
    return [_as_of(seen, _kind(firing.direction, seen), series, graver)]


def resolve(series: Series, firing: Alert, seen: Sighting, what: str) -> Alert:
    if what == BACK_TO_NORMAL and not seen.low <= seen.count <= seen.high:
        what = OVER[firing.direction]
    alert = _as_of(seen, what, series, firing)
    alert.state = "resolved"
    return record(series, alert)


def _as_of(seen: Sighting, what: str, series: Series, firing: Alert) -> Alert:
    return msgspec.structs.replace(
        firing,
        timestamp=seen.timestamp,
        count=seen.count,
        mean=seen.normal,
        summary=_summary(what, series, seen, firing.direction, firing.began or firing.since),
        low=seen.low,
        high=seen.high,
        excess=seen.excess,
    )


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


def no_data(series: Series) -> list[Alert]:
    """Unless it is firing already."""
    if series.incident or series.closed is None:
        return []
    since = series.calendar.stamp(series.calendar.open_from(series.closed + 1))
    summary = f"No data: nothing has come since {_when(series.settings, since)}."
    return [record(series, _no_data(series.name, series.labels, series.settings, since, summary))]


def data_again(series: Series, close: Close) -> list[Alert]:
    if not (firing := series.incident) or not firing.no_data:
        return []
    summary = f"{DATA_AGAIN}: {close.count:,} came."
    return [record(series, ended(firing, series.calendar.stamp(close.index), close.count, summary))]


def outage(lost: Lost, settings: SeriesSettings) -> Alert:
    """Its `count` and `mean` are numbers of series."""
    since, stopped = stamp(lost.since_s, settings), lost.usual - lost.answering
    summary = f"No data: {stopped:,} of its {lost.usual:,} series have given nothing since"
    alert = _no_data(lost.source, {}, settings, since, f"{summary} {_when(settings, since)}.")
    id = identify(lost.source, since, "source")
    return msgspec.structs.replace(alert, id=id, count=lost.answering, mean=float(lost.usual))


def ended(firing: Alert, timestamp: str, count: int, summary: str) -> Alert:
    changes = {"timestamp": timestamp, "count": count, "summary": summary}
    return msgspec.structs.replace(firing, state="resolved", **changes)


def stamp(time_s: float, settings: SeriesSettings) -> str:
    return datetime.fromtimestamp(int(time_s), ZoneInfo(settings.timezone)).isoformat()


def amend(series: Series, alert: Alert) -> bool:
    """Replace a record by its later form. Says whether the series still had it."""
    later = [alert if (a.id, a.state) == (alert.id, alert.state) else a for a in series.incidents]
    series.incidents = later
    return any(each is alert for each in later)


def so_far(firing: Alert, excess: float) -> Alert:
    """An open incident's record, with its counts over normal up to now."""
    if firing.no_data or not _agrees(round(excess), firing.direction):
        return firing
    summary = _LOSS.sub(_loss(round(excess)), firing.summary, count=1)
    return msgspec.structs.replace(firing, excess=round(excess), summary=summary)


def record(series: Series, alert: Alert) -> Alert:
    series.incidents = [*series.incidents[1 - _KEPT :], alert]
    while len(msgspec.msgpack.encode(series.incidents)) > _KEPT_BYTES:
        del series.incidents[0]
    return alert


def _no_data(
    name: str, labels: dict[str, str], settings: SeriesSettings, since: str, summary: str
) -> Alert:
    return Alert(
        id=identify(name, since, "none"),
        series=name,
        labels=labels | settings.alerts.labels,
        timestamp=since,
        state="firing",
        direction="down",
        count=0,
        mean=0.0,
        surprise=0.0,
        since=since,
        summary=summary,
        began=since,
        plain=True,
        severity=settings.alerts.severity.plain,
        annotations=settings.alerts.annotations or None,
        no_data=True,
    )


def _kind(direction: str, seen: Sighting) -> str:
    return "Spike" if direction == "up" else "Drop" if seen.count else "Silence"


def _summary(what: str, series: Series, seen: Sighting, direction: str, began: str) -> str:
    if series.share:
        count, normal, low, high = (
            f"{min(100 * each / seen.exposure, 100):.3g}%"
            for each in (seen.count, seen.normal, seen.low, seen.high)
        )
        came, usual = f"{count} where about {normal} was expected", f"{low} to {high}"
    else:
        about = f"{seen.normal:,.0f}" if seen.normal >= 10 else f"{round(seen.normal, 2):.2g}"
        came = f"{seen.count:,} came where about {about} were expected"
        usual = f"{seen.low:,} to {seen.high:,}"
    # A run of counts can make an incident though each is within the range.
    if what not in _FIRINGS or not seen.low <= seen.count <= seen.high:
        came += f" (normal is {usual})"
    if not _agrees(seen.excess, direction):  # A backlog has since made up for it.
        return f"{what}: {came}. It began {_when(series.settings, began)}."
    return f"{what}: {came}. {_loss(seen.excess)} since {_when(series.settings, began)}."


def _agrees(excess: int, direction: str) -> bool:
    return excess > 0 if direction == "up" else excess < 0


def _loss(excess: int) -> str:
    return f"{abs(excess):,} {'extra' if excess > 0 else 'missing'}"


def _when(settings: SeriesSettings, stamp: str) -> str:
    if Interval.parse(settings.interval).seconds >= DAY_S:
        return stamp[:10]
    local = datetime.fromisoformat(stamp).astimezone(ZoneInfo(settings.timezone))
    return f"{stamp[:10]} {stamp[11:16]} {local.tzname()}"
