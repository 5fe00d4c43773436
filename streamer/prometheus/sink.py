"""What the source tells the engine: events, and the series that have gone."""

import logging
import math
from collections.abc import Awaitable, Callable, Sequence

from countcast.streamer.engine.commands import Abandon, Command
from countcast.streamer.engine.series import Series
from countcast.streamer.events.event import Event, Reason, Refusal
from countcast.streamer.monitoring.pacing import in_chunks
from countcast.streamer.service import Service

log = logging.getLogger("countcast.prometheus")

Submit = Callable[[Sequence[Event]], Awaitable[list[Refusal]]]

EVENTS_A_BATCH = 5_000
_GONE_AFTER_S = 300
"""As long as Prometheus itself looks back for a series' last sample."""
_GONE_AFTER_BUCKETS = 3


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

    async def resolve_stopped(self, is_read: Callable[[Series], bool], read_to_s: float) -> None:
        """End the incidents of series, such as a deleted pod's, that no bucket will come to end.

        It goes by how far they have been read, so an outage of Prometheus resolves nothing.
        """
        async for chunk in in_chunks(self._service.all_series(), 500):
            for _, series in chunk:
                if series.incident and is_read(series) and _gone_at_s(series) <= read_to_s:
                    await self._tell(Abandon(series.name))


def _gone_at_s(series: Series) -> float:
    if series.closed is None:
        return math.inf
    calendar = series.calendar
    awaited = calendar.open_from(series.closed + 1)
    return max(
        calendar.start_s(awaited + _GONE_AFTER_BUCKETS), calendar.start_s(awaited) + _GONE_AFTER_S
    )


def reason_against(value: float) -> Reason:
    """Why a value that is out of range is no count."""
    if not math.isfinite(value):
        return Reason.NAN if math.isnan(value) else Reason.INFINITY
    return Reason.NEGATIVE_COUNT if value < 0 else Reason.COUNT_TOO_LARGE
