"""A periodic call that stops when input does, so that another service can page for that."""

import asyncio
import math
import time

from countcast.streamer.clock.interval import Interval
from countcast.streamer.monitoring.outgoing import RequestError, Target
from countcast.streamer.service.service import Service

EVERY_S = 60.0
_POLL_S = 1.0


async def beat(service: Service, target: Target) -> None:
    due_at = -math.inf
    while True:
        if time.monotonic() >= due_at and _input_flows(service):
            try:
                await target.call("GET")
            except RequestError as error:
                await target.back_off(error)
                continue
            due_at = time.monotonic() + EVERY_S
        await asyncio.sleep(min(_POLL_S, EVERY_S))


def _input_flows(service: Service) -> bool:
    """Whether events have been committed within two of the shortest buckets, and a beat."""
    every = service.settings.all_series_settings()
    patience_s = 2 * min(Interval.parse(each.interval).seconds for each in every) + EVERY_S
    return service.not_ready is None and time.monotonic() - service.input_at <= patience_s
