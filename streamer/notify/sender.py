"""The task that empties the engines' outboxes."""

import asyncio
from functools import partial

import aiohttp

from countcast.streamer.monitoring.outgoing import Target
from countcast.streamer.notify import alertmanager, heartbeat, receivers
from countcast.streamer.notify.undelivered import Undelivered
from countcast.streamer.service.service import Service
from countcast.streamer.settings.monitoring import NotifySettings

_TIMEOUT = aiohttp.ClientTimeout(total=15)


def has_work(settings: NotifySettings) -> bool:
    return bool(settings.enabled or settings.heartbeat)


async def run(service: Service) -> None:
    """Deliver until cancelled. Each target has its own task, so a dead one delays no other."""
    settings = service.settings.notify
    undelivered = Undelivered(
        service, [*settings.managers, *(each.name for each in settings.all_receivers)]
    )
    async with aiohttp.ClientSession(timeout=_TIMEOUT) as session, asyncio.TaskGroup() as tasks:
        reach = partial(Target, session=session, meters=service.meters)
        for name, url in settings.managers.items():
            target = reach(name, url, settings.alertmanager_headers)
            tasks.create_task(alertmanager.deliver(service, undelivered, target))
        for receiver in settings.all_receivers:
            target = reach(receiver.name, receiver.address, receiver.headers)
            tasks.create_task(receivers.deliver(receiver, service, undelivered, target))
        if settings.heartbeat:
            tasks.create_task(heartbeat.beat(service, reach("heartbeat", settings.heartbeat, {})))
