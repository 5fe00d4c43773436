"""GET /metrics."""

import asyncio
import gzip
import logging
import time
from collections import defaultdict
from collections.abc import Iterator

from aiohttp import web
from prometheus_client import disable_created_metrics, generate_latest

from countcast.streamer.monitoring.ahead import Leads
from countcast.streamer.monitoring.census import Census, take_census
from countcast.streamer.monitoring.pacing import in_chunks
from countcast.streamer.monitoring.series_metrics import (
    Family,
    Lines,
    ahead_lines,
    incident_lines,
    series_lines,
)
from countcast.streamer.service.service import Service

log = logging.getLogger("countcast.metrics")

_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_SERIES_A_CHUNK = 200
_FORECASTS_A_CHUNK = 10


def routes(service: Service) -> list[web.AbstractRouteDef]:
    disable_created_metrics()  # type: ignore[no-untyped-call]
    return [web.get("/metrics", _Scraper(service).answer)]


class _Scraper:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._one_at_a_time = asyncio.Lock()
        self._told_of_cap = False
        self._leads = Leads()

    async def answer(self, request: web.Request) -> web.Response:
        headers = {"Content-Type": _CONTENT_TYPE, "Vary": "Accept-Encoding"}
        async with self._one_at_a_time:
            with self._service.meters.seconds.labels("scrape").time():
                body = await self._render()
        if "gzip" in request.headers.get("Accept-Encoding", ""):
            body = await asyncio.to_thread(gzip.compress, body, 1)
            headers["Content-Encoding"] = "gzip"
        return web.Response(body=body, headers=headers)

    async def _render(self) -> bytes:
        census = await take_census(self._service)
        self._tell_of_cap(census)
        await asyncio.sleep(0)  # Or the last turn of one walk would run on into the next.
        # The format wants all of a family's lines together, so each gathers its own parts.
        parts: defaultdict[Family, list[bytes]] = defaultdict(list)

        def add(*families: Lines) -> None:
            for family, lines in families:
                if lines:
                    parts[family].append("".join(lines).encode(errors="replace"))

        add(*_totals(census, self._service))
        async for shown in in_chunks(census.shown, _SERIES_A_CHUNK):
            add(*series_lines(shown, time.time()))
        self._leads.next_scrape()
        if self._service.settings.metrics.ahead:
            async for shown in in_chunks(census.shown, _FORECASTS_A_CHUNK):
                add(ahead_lines(shown, self._leads, time.time()))
        cap = self._service.settings.metrics.max_series
        async for incidents in in_chunks(census.incidents[:cap], _SERIES_A_CHUNK):
            add(incident_lines(incidents))
        page = [generate_latest(self._service.meters.registry)]
        for family, chunks in parts.items():
            page += [family.header.encode(), *chunks]
        return await asyncio.to_thread(b"".join, page)

    def _tell_of_cap(self, census: Census) -> None:
        if census.over_cap and not self._told_of_cap:
            self._told_of_cap = True
            log.warning(
                "/metrics shows %d series and leaves out %d; raise metrics.max_series, "
                "or choose the series with metrics.include",
                len(census.shown),
                census.over_cap,
            )


def _totals(census: Census, service: Service) -> Iterator[Lines]:
    left_out = {'{reason="cap"}': census.over_cap, '{reason="include"}': census.not_included}
    failing = {f'{{query="{name}"}}': int(is_so) for name, is_so in service.failing_queries.items()}
    for name, about, samples in [
        ("ready", "1 while /readyz passes.", {"": int(service.not_ready is None)}),
        ("series", "Series held by this worker.", {"": census.series}),
        ("series_limit", "The most it will hold.", {"": service.settings.stream.max_series}),
        ("series_firing", "Series with a firing incident.", {"": len(census.incidents)}),
        ("series_left_out", "Series with no metrics of their own.", left_out),
        ("query_failing", "1 while a Prometheus query fails or gives bad values.", failing),
    ]:
        family = Family(f"countcast_{name}", about)
        yield family, [f"{family.name}{labels} {value}\n" for labels, value in samples.items()]
