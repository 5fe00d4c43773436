"""What the source tells the engine: events, how far it has read, and the series that have gone."""

import logging
import math
from collections.abc import Awaitable, Callable, Sequence

from countcast.streamer.engine.commands.commands import Command, ReadTo
from countcast.streamer.events.event import Event, Reason, Refusal
from countcast.streamer.prometheus.presence import Presence
from countcast.streamer.service.service import Service

log = logging.getLogger("countcast.prometheus")

Submit = Callable[[Sequence[Event]], Awaitable[list[Refusal]]]

EVENTS_A_BATCH = 5_000


class Sink:
    def __init__(
        self, service: Service, submit: Submit, tell: Callable[[Command], Awaitable[None]]
    ) -> None:
        self._service, self._submit, self._tell = service, submit, tell
        self._reasons_logged: set[Reason] = set()

    async def send(self, batch: Sequence[Event]) -> None:
        for refusal in await self._submit(batch) if batch else ():
            if refusal.reason not in self._reasons_logged:
                self._reasons_logged.add(refusal.reason)
                log.warning(
                    "A reading of %r was rejected: %s. More like it are counted in "
                    "countcast_rejected_total",
                    batch[refusal.position].series,
                    refusal.detail,
                )

    def reject(self, reason: Reason) -> None:
        self._service.meters.rejected.labels(reason).inc()

    async def reached(self, presence: Presence, time_s: float, lag_s: float = 0.0) -> None:
        """All up to this time has been sent. A bucket may close `lag_s` after its end."""
        if self._service.settings.groups:
            await self._tell(ReadTo(presence.source, time_s - lag_s))
        for command in presence.review(time_s):
            await self._tell(command)


def reason_against(value: float) -> Reason:
    """Why a value that is out of range is no count."""
    if not math.isfinite(value):
        return Reason.NAN if math.isnan(value) else Reason.INFINITY
    return Reason.NEGATIVE_COUNT if value < 0 else Reason.COUNT_TOO_LARGE
