"""GET /v1/incidents: incidents across series and workers, with members under their group.

A group and its members may be on different workers. So each worker gives its most urgent records
as they are, and the one that was asked puts them together.
"""

import asyncio
import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import msgspec
from aiohttp import web

from countcast.streamer.common.errors import UserError
from countcast.streamer.common.limits import MAX_LABELS
from countcast.streamer.common.records import Alert
from countcast.streamer.monitoring.pacing import in_chunks
from countcast.streamer.service.service import Service
from countcast.streamer.web import peers, query
from countcast.streamer.web.answers import answer, refusing

MOST_FROM_A_WORKER = 5_000
MOST_MEMBERS = 100
_USUAL_LIMIT, _MOST_LIMIT = 100, 1_000
_CHUNK = 1_000
_URGENCY: dict[str | None, int] = {"critical": 0, "warning": 2, "info": 3}
_OTHER_URGENCY = 1


def routes(service: Service) -> list[web.AbstractRouteDef]:
    scanning = asyncio.Lock()  # So that many clients at once take no more memory than one.

    async def own(wanted: Wanted) -> Found:
        async with scanning:
            return await _found_here(service, wanted)

    async def incidents(request: web.Request) -> web.Response:
        wanted = Wanted.parse(request)
        ours, replies = await asyncio.gather(own(wanted), peers.lists(service, request, Found))
        if peers.FORWARDED in request.headers:
            return answer(ours)
        found = [ours, *(each for each in replies if isinstance(each, Found))]
        silences = [str(each) for each in replies if not isinstance(each, Found)]
        pages = _pages([alert for each in found for alert in each.records], wanted)
        queries = {id for each in found for id in each.queries}
        entries = [
            _document(page, explained, wanted) | {"query": page.id in queries}
            for page, explained in pages[: wanted.limit]
        ]
        return answer(
            {
                "total": len(pages),
                "incidents": entries,
                "warnings": [warning for each in found for warning in each.warnings] + silences,
            }
        )

    return [web.get("/v1/incidents", refusing(incidents), allow_head=False)]


@dataclass(frozen=True)
class Wanted:
    state: str
    labels: tuple[tuple[str, str], ...]
    limit: int

    @classmethod
    def parse(cls, request: web.Request) -> Self:
        asked = request.query
        query.allow_only(asked, "state", "label", "limit")
        labels = [text.partition("=") for text in asked.getall("label", ())]
        for key, sign, value in labels:
            if not (key and sign):
                text = (key + sign + value)[:40]
                raise UserError(f"label is {text!r}; give a name and its value, as in region=eu")
        if len(labels) > MAX_LABELS:
            raise UserError(f"label is given {len(labels)} times; give up to {MAX_LABELS}")
        return cls(
            query.choice(asked, "state", ("firing", "resolved", "all")),
            tuple((key, value) for key, _, value in labels),
            query.whole_number(asked, "limit", _USUAL_LIMIT, _MOST_LIMIT),
        )

    def matches(self, alert: Alert) -> bool:
        return all(
            alert.labels.get(key, alert.severity if key == "severity" else None) == value
            for key, value in self.labels
        )


class Found(msgspec.Struct):
    """One worker's part: the latest record of each incident."""

    records: list[Alert]
    queries: set[str]
    """The ids of those that are of a Prometheus query, and so of no series."""
    warnings: list[str] = []


async def _found_here(service: Service, wanted: Wanted) -> Found:
    def need(alert: Alert) -> tuple[object, ...]:
        """One that does not match may yet explain one that does, so it goes if there is room."""
        return not (alert.members or wanted.matches(alert)), _rank(alert)

    records: list[Alert] = []
    matching = 0

    def consider(alerts: list[Alert]) -> None:
        nonlocal records, matching
        matching += sum(map(wanted.matches, alerts))
        records += alerts
        if len(records) > 2 * MOST_FROM_A_WORKER:
            records = heapq.nsmallest(MOST_FROM_A_WORKER, records, key=need)

    if wanted.state != "resolved":
        async for alerts in in_chunks(await service.firing(), _CHUNK):
            consider(alerts)
    if wanted.state != "firing":
        async for chunk in in_chunks(service.all_series(), _CHUNK):
            kept = (alert for _, series in chunk for alert in series.incidents)
            consider([alert for alert in kept if alert.state == "resolved"])
    found = Found(
        heapq.nsmallest(MOST_FROM_A_WORKER, records, key=need),
        {alert.id for alert in service.outages},
    )
    if matching > MOST_FROM_A_WORKER:
        found.warnings.append(
            f"the worker has {matching:,} such incidents, and gives the first "
            f"{MOST_FROM_A_WORKER:,}; narrow them by a label"
        )
    if service.not_ready:
        found.warnings.append(f"the worker is not ready ({service.not_ready})")
    return found


def _pages(records: Iterable[Alert], wanted: Wanted) -> list[tuple[Alert, list[Alert]]]:
    """Each incident that no other explains, with those that it does."""
    # During a rebalance, two workers may hold the same series for a moment.
    ranked = sorted({alert.id: alert for alert in records}.values(), key=_rank)
    heads: dict[str | None, list[Alert]] = defaultdict(list)
    for alert in ranked:
        if not alert.parent:
            heads[alert.series].append(alert)
    pages, explained = [], defaultdict(list)
    for alert in ranked:
        if parent := _parent(alert, heads.get(alert.parent, ())):
            if wanted.matches(parent) or wanted.matches(alert):
                explained[parent.id].append(alert)
        else:
            pages.append(alert)
    return [
        (page, explained[page.id]) for page in pages if explained[page.id] or wanted.matches(page)
    ]


def _parent(alert: Alert, named: Sequence[Alert]) -> Alert | None:
    """The named series' incident of the same time. One that has resolved hides none that fires."""
    start_s, end_s = _span(alert) if named else (0.0, 0.0)
    fitting = (
        each
        for each in named
        if (span := _span(each))[0] <= end_s
        and start_s <= span[1]
        and (each.state == "firing" or alert.state != "firing")
    )
    return min(fitting, key=lambda each: each.no_data != alert.no_data, default=None)


def _document(page: Alert, explained: list[Alert], wanted: Wanted) -> dict[str, Any]:
    """Members with the largest shares come first, whether or not they have an incident."""
    shares = {member.series: member.share for member in page.members or ()}
    own = {alert.series: alert for alert in reversed(explained)}
    named = [name for name in shares if name in own or wanted.matches(page)]
    names = list(dict.fromkeys([*named, *(alert.series for alert in explained)]))
    members = [
        {"series": name, "share": shares.get(name), "incident": own.get(name)}
        for name in names[:MOST_MEMBERS]
    ]
    document: dict[str, Any] = msgspec.to_builtins(page)
    return document | {"parent": page.parent or None, "members": members, "explains": len(own)}


def _rank(alert: Alert) -> tuple[float, bool, int, float, str]:
    """Those that fire by their urgency, and then the rest from the latest back."""
    urgency = _URGENCY.get(alert.severity, _OTHER_URGENCY)
    return -_span(alert)[1], bool(alert.parent), urgency, -alert.surprise, alert.id


def _span(alert: Alert) -> tuple[float, float]:
    start_s = datetime.fromisoformat(alert.began or alert.since).timestamp()
    if alert.state == "firing":
        return start_s, math.inf
    return start_s, datetime.fromisoformat(alert.timestamp).timestamp()
