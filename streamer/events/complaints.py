"""Log lines about a stream that is being misread, which would otherwise show only in metrics."""

import asyncio
import logging
import math
import time
from collections.abc import Callable

from countcast.streamer.events.decoder import Decoded
from countcast.streamer.events.event import Reason
from countcast.streamer.settings.mapping import MappingSettings

log = logging.getLogger(__name__)

PATIENCE_S = 60.0
_REMIND_S = 600.0
_EXAMPLE_BYTES = 200


class _Streak:
    """Logs a line once it has lasted a minute, even if no more messages come."""

    def __init__(self) -> None:
        self._timer: asyncio.TimerHandle | None = None
        self._logged_at = -math.inf

    @property
    def can_begin(self) -> bool:
        return self._timer is None and time.monotonic() - self._logged_at > _REMIND_S

    def begin(self, line: str) -> None:
        if self.can_begin:
            self._timer = asyncio.get_running_loop().call_later(PATIENCE_S, self._say, line)

    def end(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _say(self, line: str) -> None:
        log.warning("%s", line)
        self._timer, self._logged_at = None, time.monotonic()


class Complaints:
    def __init__(self, place: str, mapping: MappingSettings) -> None:
        self._place = place
        self._time_path = mapping.own_timestamp
        self._rejected, self._untimed, self._skipped = _Streak(), _Streak(), _Streak()

    def note_kept(self) -> None:
        """Something was counted, or skipped."""
        self._rejected.end()

    def note_rejected(
        self, reason: Reason, detail: str, origin: str, message: bytes | None
    ) -> None:
        """For a batch of which nothing was kept."""
        self._rejected.begin(
            f"{self._place}: every message has been rejected for a minute. For example, {origin}, "
            f"as {reason}: {detail}. It starts {(message or b'')[:_EXAMPLE_BYTES]!r}"
        )

    def note_wanted(self) -> None:
        """Something fed a series."""
        self._skipped.end()

    def note_skipped(self, origin: str, example: Callable[[], str]) -> None:
        """For a batch of which nothing fed a series."""
        if self._skipped.can_begin:
            self._skipped.begin(
                f"{self._place}: every message has been skipped for a minute, so nothing is "
                "counted; if that is not meant, check the paths in mapping and the views. "
                f"For example, {origin} is {example()}"
            )

    def note_times(self, decoded: Decoded, untimed: Callable[[int], str | None]) -> None:
        """`untimed` shows the message at a position, if it has nothing at `mapping.timestamp`."""
        if not (self._time_path and decoded.events):
            return
        # An event with no time has its message's, but a producer may also make the two the same.
        timed = any(event.time_s != event.sent_s for event in decoded.events)
        if timed or (example := untimed(decoded.origins[0])) is None:
            self._untimed.end()
        else:
            self._untimed.begin(
                f"{self._place}: for a minute no message has had {self._time_path}, which "
                "mapping.timestamp names, so each counts at the time that it was sent. "
                f"The first is {example}"
            )
