"""Marking the buckets that late data may have left incomplete, on their way to the models."""

import logging
import math
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from countcast.streamer.common.records import Alert
from countcast.streamer.engine.changes import Changes
from countcast.streamer.engine.commands import corrections
from countcast.streamer.engine.series.closes import Close, Closes
from countcast.streamer.engine.series.series import Series
from countcast.streamer.engine.time.delay import EXCLUDED_BUCKETS, MUTED_BUCKETS, Doubt
from countcast.streamer.engine.time.pauses import awaited_share

_log = logging.getLogger("countcast.engine")
_LEAST_LOSS = 3
_LEAST_LOST_SHARE = 0.02
_EXPLAINED = 0.75  # Of the forecast's 5% point, which the count and the loss must reach together.
_SPIKE = 1.25  # Times its 95% point.
_DROP_SPREAD = 0.1
_UNLEARNED_BUCKETS = 15
_LOG_EVERY_S = 600


class _Usual(NamedTuple):
    mean: float
    low: float
    high: float


class Incomplete:
    def __init__(self, changes: Changes, doubts: dict[tuple[Series, int], Doubt]) -> None:
        """The sweep adds to `doubts` as it closes buckets."""
        self._changes, self._doubts = changes, doubts
        self._logged_s = -math.inf

    def screen(self, closes: Closes, alerts: list[Alert]) -> Iterator[Closes]:
        """Gives the buckets in runs, each to be stepped before the next is asked for.

        A run ends before a doubtful bucket's forecast is needed, if that is yet to be made.
        """
        known, start = self._changes.registry.series, 0
        uptime_s = self._changes.registry.uptime_s
        heeds_pauses = self._changes.watermark.stream.idle_watermark
        waiting: set[Series] = set()
        paused = {
            series
            for series in (closes.members if heeds_pauses else ())
            if uptime_s - series.heard_s > series.wait.least_s
        }
        chosen = [series.wait.delay or series in paused for series in closes.members]
        for position, close in closes.of_members(chosen):
            series = known[close.series]
            doubt = self._doubts.pop((series, close.index), None) if self._doubts else None
            if doubt and series in waiting:
                yield closes[start:position]
                start, waiting = position, set()
            if self._doubts:
                waiting.add(series)
            if close.count and series in paused:
                close.muted |= _may_be_held_back(series, close, uptime_s)
            if delay := series.wait.delay:
                self._changes.touched.add(series)
                if doubt and _stands(doubt, series, close):
                    delay.doubted = self._mark(series, close, doubt, delay.doubted, alerts)
                else:
                    delay.doubted = 0
                end_s = series.calendar.bucket(close.index).end_s
                if close.index == series.closed and delay.is_spent(end_s):
                    series.wait.delay = None
            closes.muted[position], closes.excluded[position] = close.muted, close.excluded
        yield closes[start:]

    def _mark(
        self, series: Series, close: Close, doubt: Doubt, before: int, alerts: list[Alert]
    ) -> int:
        """Gives the length of the run of incomplete buckets, which was `before`."""
        if not _could_be_late(series, close.count, doubt):
            return before if before > MUTED_BUCKETS else 0
        if not before:
            self._take_back(series, close, doubt, alerts)
            self._tell(series, close)
        if before == MUTED_BUCKETS and not series.incident:
            # The detector has followed the loss in silence, and must not announce it now.
            series.model_group.detector.accept(series.row)
            self._changes.reshaped(series)
        close.excluded |= before < EXCLUDED_BUCKETS
        close.muted |= before < MUTED_BUCKETS
        return before + 1

    def _take_back(self, series: Series, close: Close, doubt: Doubt, alerts: list[Alert]) -> None:
        """Undo what came of buckets that closed before anything showed them to be short."""
        short = [
            index
            for index, lost in doubt.losses.items()
            if 0 < close.index - index <= _UNLEARNED_BUCKETS and _matters(lost, series, close)
        ]
        if not short:
            return
        if (drop := _drop(series)) and _was_only_late(series, drop, doubt):
            alerts += corrections.dismiss(series, "its events had only been delayed")
        corrections.unlearn(series, min(short), close.index - 1)
        self._changes.reshaped(series)

    def _tell(self, series: Series, close: Close) -> None:
        if self._changes.registry.uptime_s >= self._logged_s + _LOG_EVERY_S:
            self._logged_s = self._changes.registry.uptime_s
            _log.warning(
                "The bucket of %r at %s may be incomplete, since events come late, have only "
                "just begun or have a wrong clock, so it is not judged. The series waits %.0f s. "
                "countcast_incomplete shows all such series.",
                series.name,
                series.calendar.bucket(close.index).stamp,
                series.wait_s,
            )


def _drop(series: Series) -> Alert | None:
    return series.incident if series.incident and series.incident.direction == "down" else None


def _usual(series: Series) -> _Usual | None:
    if drop := _drop(series):  # The forecast may have followed it down.
        spread = 2 * math.sqrt(drop.mean) + _DROP_SPREAD * drop.mean
        return _Usual(drop.mean, drop.mean - spread, drop.mean + spread)
    if series.latest is None or series.warming_up:
        return None
    return _Usual(series.latest.mean, series.latest.quantiles.low, series.latest.quantiles.high)


def _stands(doubt: Doubt, series: Series, close: Close) -> bool:
    usual = _usual(series)
    short = series.incomplete or (usual is not None and close.count < usual.low)
    return (doubt.skipped and short) or doubt.unsettled or _matters(doubt.lost, series, close)


def _matters(lost: float, series: Series, close: Close) -> bool:
    """Whether a loss stands out from the noise of a count."""
    mean = usual.mean if (usual := _usual(series)) else close.count
    return lost >= max(_LEAST_LOSS, math.sqrt(mean), _LEAST_LOST_SHARE * mean)


def _could_be_late(series: Series, count: float, doubt: Doubt) -> bool:
    """False for a spike, and for a drop that the late arrivals are too few to explain."""
    if (usual := _usual(series)) is None:
        return True
    if doubt.unsettled or doubt.skipped:  # A clock that is set back counts some time twice.
        return count <= 2 * usual.high
    return _EXPLAINED * usual.low - doubt.lost <= count <= _SPIKE * usual.high


def _may_be_held_back(series: Series, close: Close, uptime_s: float) -> bool:
    """Whether it is short by just what a new pause took. In an outage, the next bucket pages."""
    if series.kind != "arrivals" or series.share or not series.wait.learns:
        return False
    share, usual = (
        awaited_share(series, series.calendar.bucket(close.index), uptime_s),
        _usual(series),
    )
    if not share or usual is None:
        return False
    return _EXPLAINED * usual.low - share * usual.mean <= close.count < usual.low


def _was_only_late(series: Series, drop: Alert, doubt: Doubt) -> bool:
    """Whether the bucket that fired has since been made up by its own late arrivals."""
    index = series.calendar.index(datetime.fromisoformat(drop.timestamp).timestamp())
    usual, lost = _usual(series), doubt.losses.get(index, 0.0)
    return usual is not None and lost > 0 and drop.count + lost >= _EXPLAINED * usual.low
