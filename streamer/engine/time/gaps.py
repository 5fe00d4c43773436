"""Dropping the gaps that no bucket can still fall in, since each close searches them all."""

from collections.abc import Iterable

from countcast.streamer.common.limits import MAX_SILENT_BUCKETS
from countcast.streamer.engine.series.series import Series
from countcast.streamer.engine.time.lateness import reach_back_s
from countcast.streamer.engine.time.watermark import Watermark
from countcast.streamer.settings.schema import Settings


def drop_old_gaps(mark: Watermark, members: Iterable[Series], settings: Settings) -> bool:
    """Says whether any were dropped."""
    needed_s = mark.closing_s - reach_back_s(settings)
    if all(gap.open or gap.end_s > needed_s for gap in mark.gaps):
        return False
    for series in members:
        if (index := _earliest_to_close(series)) is not None:
            needed_s = min(needed_s, series.calendar.start_s(index))
    before, mark.gaps = mark.gaps, [gap for gap in mark.gaps if gap.open or gap.end_s > needed_s]
    return len(mark.gaps) < len(before)


def _earliest_to_close(series: Series) -> int | None:
    """Among its buckets that a gap would make missing or mute."""
    if series.kind != "arrivals" or not series.live:
        return None
    if series.closed is None or series.share or series.zeros >= MAX_SILENT_BUCKETS:
        return min(series.arrivals.open, default=None)
    return series.closed + 1
