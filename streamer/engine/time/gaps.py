"""Dropping the gaps that no bucket can still fall in, since each close searches them all."""

from collections.abc import Iterable

from countcast.streamer.clock.interval import Interval
from countcast.streamer.common.limits import MAX_SILENT_BUCKETS
from countcast.streamer.engine.series.series import Series
from countcast.streamer.engine.time.watermark import Watermark
from countcast.streamer.settings.schema import Settings


def drop_old_gaps(mark: Watermark, members: Iterable[Series], settings: Settings) -> bool:
    """Says whether any were dropped."""
    needed_s = mark.closing_s - _reach_s(settings)
    if all(gap.open or gap.end_s > needed_s for gap in mark.gaps):
        return False
    for series in members:
        if (index := _earliest_to_close(series)) is not None:
            needed_s = min(needed_s, series.calendar.start_s(index))
    before, mark.gaps = mark.gaps, [gap for gap in mark.gaps if gap.open or gap.end_s > needed_s]
    return len(mark.gaps) < len(before)


def _reach_s(settings: Settings) -> float:
    """How far behind the watermark the bucket of an event yet to come can start."""
    waits = [rule.lateness or 0.0 for rule in settings.rules]
    lengths = [Interval.parse(each.interval).seconds for each in settings.all_series_settings()]
    # Twice, because a month, or a day on which the clocks change, can outlast its nominal length.
    return max(settings.stream.lateness, settings.stream.max_lateness, *waits) + 2 * max(lengths)


def _earliest_to_close(series: Series) -> int | None:
    """Among its buckets that a gap would make missing or mute."""
    if series.kind != "arrivals" or not series.live:
        return None
    if series.closed is None or series.share or series.zeros >= MAX_SILENT_BUCKETS:
        return min(series.open, default=None)
    return series.closed + 1
