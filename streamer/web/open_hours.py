"""When a series is open: by its settings or, failing those, by when it has had counts."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from countcast.models.arrays import Ints
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.clock.usual import usual_hours
from countcast.streamer.common.records import Alert

_SAMPLES = 500


class OpenHours:
    def __init__(self, calendar: Calendar, observed: Ints) -> None:
        """`observed` numbers its past buckets."""
        self._calendar, self._usual = calendar, usual_hours(observed, calendar)

    def describe(self, closed: int | None, alerts: Iterable[Alert]) -> dict[str, Any]:
        """`closed` numbers its last bucket."""
        resolved = (alert for alert in alerts if alert.state == "resolved")
        return {
            "closed_hours": self._usual is not None,
            "opens": self._opens(closed),
            "lasted_s": {alert.id: self._lasted_s(alert) for alert in resolved},
        }

    def _opens(self, closed: int | None) -> str | None:
        if self._usual is None or closed is None:
            return None
        following = opening = closed + 1
        while not self._is_open(opening):
            opening += 1
        return self._calendar.stamp(opening) if opening > following else None

    def _lasted_s(self, alert: Alert) -> int:
        """How long a resolved incident took, less the hours that were closed."""
        from_s, to_s = (
            datetime.fromisoformat(stamp).timestamp()
            for stamp in (alert.began or alert.since, alert.timestamp)
        )
        buckets = range(self._calendar.index(from_s), self._calendar.index(to_s))
        if not buckets or (self._usual is None and self._calendar.always_open):
            return round(to_s - from_s)
        number = min(len(buckets), _SAMPLES)
        found = sum(self._is_open(buckets[len(buckets) * at // number]) for at in range(number))
        return round((to_s - from_s) * found / number)

    def _is_open(self, index: int) -> bool:
        if self._usual:
            return self._usual.include(self._calendar.bucket(index))
        return self._calendar.open_from(index) == index
