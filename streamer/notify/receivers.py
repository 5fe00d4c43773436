"""Pages to a webhook, a chat service or PagerDuty."""

import asyncio
from http import HTTPStatus

import msgspec

from countcast.streamer.monitoring.outgoing import RequestError, Target
from countcast.streamer.notify.formats import body_for
from countcast.streamer.notify.routing import wants
from countcast.streamer.notify.undelivered import POLL_S, Undelivered
from countcast.streamer.service.service import Service
from countcast.streamer.settings.monitoring import ReceiverSettings

_PAGES_A_REQUEST = 10_000


async def deliver(
    receiver: ReceiverSettings, service: Service, undelivered: Undelivered, target: Target
) -> None:
    settings = service.settings.notify
    while True:
        while not undelivered.waiting(target.name, 1):
            await asyncio.sleep(POLL_S)
        if receiver.kind != "pagerduty":
            await asyncio.sleep(settings.group_wait)
        await _drain(receiver, undelivered, target, settings.dashboard_url)


async def _drain(
    receiver: ReceiverSettings, undelivered: Undelivered, target: Target, dashboard: str | None
) -> None:
    most = limit = 1 if receiver.kind == "pagerduty" else _PAGES_A_REQUEST
    while entries := undelivered.waiting(target.name, limit):
        try:
            if pages := [entry.alert for entry in entries if wants(receiver, entry.alert)]:
                body = msgspec.json.encode(body_for(receiver, pages, dashboard))
                await target.post_json("", body)
        except RequestError as error:
            if error.status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE and len(pages) > 1:
                limit = len(entries) // 2
                continue
            if not error.is_final:
                limit = most
                await target.back_off(error)
                continue
            target.give_up(error, len(pages))
        undelivered.record(target.name, entries)
        if len(entries) < limit:
            return  # What came during the request is the start of a new group.
        await asyncio.sleep(0)
