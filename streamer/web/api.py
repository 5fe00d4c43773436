"""The series API. docs/api.md describes it."""

import asyncio
import time

from aiohttp import web

from countcast.streamer.engine.series import views
from countcast.streamer.engine.series.series import Series
from countcast.streamer.service.service import Service
from countcast.streamer.web import documents, forecast, listing, peers, query
from countcast.streamer.web.answers import answer, no_such_series, refusal, refusing
from countcast.streamer.web.season import season
from countcast.streamer.web.today import Today

PREFIX = "/v1/series/"
# A name may hold slashes and line breaks, so each handler splits the path itself.
ONE_SERIES = PREFIX + r"{tail:[\s\S]+}"


def routes(service: Service) -> list[web.AbstractRouteDef]:
    api = _Api(service)
    return [
        web.get("/v1/series", refusing(api.list_series), allow_head=False),
        web.get(PREFIX, refusing(api.list_series), allow_head=False),
        web.get(ONE_SERIES, refusing(api.one_series), allow_head=False),
    ]


class _Api:
    def __init__(self, service: Service) -> None:
        self._service = service
        # In turn, so that many clients at once take no more of the loop, or of memory, than one.
        self._scanning = asyncio.Lock()
        self._forecasts = forecast.Forecasts()

    async def list_series(self, request: web.Request) -> web.Response:
        selection = listing.Selection.parse(request.query)
        own, replies = await asyncio.gather(
            self._own_page(selection), peers.lists(self._service, request, listing.Page)
        )
        others = [reply for reply in replies if isinstance(reply, listing.Page)]
        page = listing.merged([own, *others], selection) if others else own
        if reason := self._service.not_ready:
            page.warnings.append(f"the worker is not ready ({reason})")
        for reply in replies:
            page.warnings += reply.warnings if isinstance(reply, listing.Page) else [str(reply)]
        return answer(page)

    async def _own_page(self, selection: listing.Selection) -> listing.Page:
        async with self._scanning:
            return await listing.local_page(self._service, selection)

    async def one_series(self, request: web.Request) -> web.StreamResponse:
        tail = request.rel_url.raw_path.removeprefix(PREFIX)
        name, view = query.name_and_view(tail, request.query)
        query.allow_only(
            request.query, *(forecast.PARAMETERS if view == "forecast" else ()), "name"
        )
        if not (found := self._service.find(name)):
            return await self._elsewhere(request, name, view)
        engine, series = found
        now_s = time.time()
        stale = engine.is_stale(series, now_s)
        if view == "forecast":
            return await self._forecasts.answer(request, series, stale)
        if view == "history":
            return await _history(series)
        excluded = engine.is_excluded(series)
        held = {
            "exclusions": engine.exclusions.of(name),
            "adjustments": engine.adjustments.of(name),
        }
        spans = {kind: documents.exclusions_of(series, each) for kind, each in held.items()}
        return answer(documents.detail(series, stale, now_s, excluded) | spans)

    async def _elsewhere(self, request: web.Request, name: str, view: str) -> web.StreamResponse:
        reply = await peers.forward(self._service, request, name, view)
        if isinstance(reply, web.StreamResponse):
            return reply
        doubts = [str(silence) for silence in reply]
        if reason := self._service.not_ready:
            doubts.append(f"this worker is not ready ({reason})")
        if doubts:
            return refusal(503, f"{name!r} was not found, but {' and '.join(doubts)}; try again")
        return no_such_series(name)


async def _history(series: Series) -> web.Response:
    past = views.past(series)
    shape = season(series, past.start_s)
    columns = documents.exposures(series, past.start_s)
    today = await asyncio.to_thread(Today(series, past).document)
    columns |= await asyncio.to_thread(documents.history, past)
    return answer({"series": series.name, **columns, "season": shape, "today": today})
