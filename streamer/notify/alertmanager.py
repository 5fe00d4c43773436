"""Incidents as Alertmanager's alerts, which it forgets unless they are sent again and again."""

import asyncio
import time
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Any

import msgspec

from countcast.streamer.common.records import Alert
from countcast.streamer.monitoring.labels import valid_labels
from countcast.streamer.monitoring.outgoing import RequestError, Target
from countcast.streamer.monitoring.pacing import in_chunks
from countcast.streamer.notify.formats import link_to
from countcast.streamer.notify.undelivered import POLL_S, Undelivered
from countcast.streamer.service.service import Service
from countcast.streamer.settings.monitoring import NotifySettings

_ALERTS_A_REQUEST = 500
_RESENDS_MISSED = 5
"""Alertmanager resolves an incident by itself after this many re-sends fail to come."""
_CLOCKS_DIFFER_BY_S = 20
"""A resolution is dated this long ago. One in Alertmanager's future would not take effect."""


async def deliver(service: Service, undelivered: Undelivered, target: Target) -> None:
    settings = service.settings.notify
    resend_at, owned = 0.0, _owned(service)
    while True:
        try:
            # The outbox is drained first, or an old entry could undo a newer incident.
            if entries := undelivered.waiting(target.name, _ALERTS_A_REQUEST):
                await _post(target, [entry.alert for entry in entries], settings)
                undelivered.record(target.name, entries)
            elif time.monotonic() >= resend_at or owned != _owned(service):
                resend_at, owned = time.monotonic() + settings.resend_every, _owned(service)
                pages = await service.firing(pages_only=True)
                async for firing in in_chunks(pages, _ALERTS_A_REQUEST):
                    await _post(target, firing, settings)
            else:
                await asyncio.sleep(POLL_S)
        except RequestError as error:
            resend_at = 0.0  # It may come back with no memory of what is firing.
            await target.back_off(error)


def _owned(service: Service) -> dict[int, int]:
    return {partition: id(engine) for partition, engine in service.engines.items()}


async def _post(target: Target, alerts: Iterable[Alert], settings: NotifySettings) -> None:
    now, latest = datetime.now(UTC), {}
    for alert in alerts:
        forms = [alert]
        if former := alert.former_severity:
            forms.insert(0, msgspec.structs.replace(alert, state="resolved", severity=former))
        for posted in (_as_posted(form, settings, now) for form in forms):
            # Alertmanager knows an alert by its labels alone, and stamps a request's alerts alike.
            latest[frozenset(posted["labels"].items())] = posted
    try:
        await target.post_json("/api/v2/alerts", msgspec.json.encode([*latest.values()]))
    except RequestError as error:
        if not error.is_final:
            raise
        target.give_up(error, len(latest))


def _as_posted(alert: Alert, settings: NotifySettings, now: datetime) -> dict[str, Any]:
    own = {
        "alertname": "CountcastNoData" if alert.no_data else "CountcastIncident",
        **({"severity": alert.severity} if alert.severity else {}),
        **settings.labels,
        "series": alert.series,
        "direction": alert.direction,
    }
    firing = alert.state == "firing"
    ends = now + timedelta(
        seconds=_RESENDS_MISSED * settings.resend_every if firing else -_CLOCKS_DIFFER_BY_S
    )
    posted = {
        "labels": own | valid_labels(alert.labels, frozenset(own)),
        "annotations": {
            **(alert.annotations or {}),
            "summary": alert.summary,
            "id": alert.id,
            "since": alert.since,
            "count": str(alert.count),
            "expected": f"{alert.mean:.6g}",
            "surprise": f"{alert.surprise:.3g}",
        },
        # Not the bucket's time: Alertmanager skips its group_wait for an alert that began longer
        # ago than that, and would page for the first few of a thousand.
        "startsAt": min(now, ends),
        "endsAt": ends,
    }
    if settings.dashboard_url:
        posted["generatorURL"] = link_to(alert, settings.dashboard_url)
    return posted
