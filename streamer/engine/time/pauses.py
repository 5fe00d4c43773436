"""How long a series has been silent, counting only the time for which the driver is caught up.

Until its batch comes, a sender that has begun to hold events back looks like one that has stopped.
"""

from collections.abc import Iterable

from countcast.streamer.clock.calendar import Bucket
from countcast.streamer.engine.series.series import Series

_LONGEST_S = 65.0  # A flush each minute, and its delivery.
_FORGOTTEN_IN_S = 3600
_UNUSUAL = 2


def hear(members: Iterable[Series], uptime_s: float) -> None:
    """Each has had an event, which ends a pause."""
    for series in members:
        if pause_s := uptime_s - series.heard_s:
            faded_s = series.pause_s - pause_s * _LONGEST_S / _FORGOTTEN_IN_S
            series.heard_s, series.pause_s = uptime_s, min(max(pause_s, faded_s), _LONGEST_S)


def awaited_share(series: Series, bucket: Bucket, uptime_s: float) -> float:
    """How much of the closing bucket fell in a new pause, which may yet end in a batch."""
    pause_s = uptime_s - series.heard_s
    if not _UNUSUAL * series.pause_s < pause_s <= _LONGEST_S:
        return 0.0
    return min(max(pause_s - series.wait_s, 0.0) / (bucket.end_s - bucket.start_s), 1.0)
