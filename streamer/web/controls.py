"""The operator's routes: exclusions, verdicts and deleting a series. docs/api.md has them."""

import asyncio
import logging
from operator import attrgetter

from aiohttp import web
from aiohttp.typedefs import Handler

from countcast.streamer.engine.commands import Command, Exclude, Forget, Include, Outcome, subject
from countcast.streamer.errors import UserError
from countcast.streamer.limits import MAX_COMMAND_BYTES, MAX_EXCLUSIONS
from countcast.streamer.service import Service
from countcast.streamer.web import auth, dispatch, documents, peers, query
from countcast.streamer.web.answers import answer, no_such_series, refusal, refusing
from countcast.streamer.web.api import ONE_SERIES, PREFIX
from countcast.streamer.web.command_bodies import read_exclusion, read_verdict
from countcast.streamer.web.dispatch import EXCLUSIONS, Report

_log = logging.getLogger("countcast.controls")
_READ_WITHIN_S = 60


def routes(service: Service) -> list[web.AbstractRouteDef]:
    controls = _Controls(service)
    return [
        web.get(EXCLUSIONS, refusing(controls.list_exclusions), allow_head=False),
        web.post(EXCLUSIONS, _guarded(controls.exclude)),
        web.delete(EXCLUSIONS, _guarded(controls.include)),
        web.delete(EXCLUSIONS + "/{id}", _guarded(controls.include)),
        web.post(ONE_SERIES, _guarded(controls.judge)),
        web.delete(ONE_SERIES, _guarded(controls.forget)),
    ]


def _guarded(handler: Handler) -> Handler:
    async def handle(request: web.Request) -> web.StreamResponse:
        if auth.is_from_another_site(request):
            return refusal(403, "pages of other sites may not change anything here")
        try:
            async with asyncio.timeout(_READ_WITHIN_S):
                fits = len(await request.read()) <= MAX_COMMAND_BYTES
        except web.HTTPRequestEntityTooLarge:
            fits = False
        except (web.RequestPayloadError, ConnectionError, TimeoutError):
            return refusal(400, "the body did not arrive whole")
        if not fits:
            return refusal(413, f"the body can be {MAX_COMMAND_BYTES >> 10} KiB")
        return await handler(request)

    return refusing(handle)


class _Controls:
    def __init__(self, service: Service) -> None:
        self._service = service

    async def list_exclusions(self, request: web.Request) -> web.Response:
        query.allow_only(request.query)
        report = await dispatch.survey(self._service, request)
        if peers.FORWARDED in request.headers:
            return answer(report)
        doubt = report.doubt(self._service)
        if not report.outcomes:
            return refusal(503, f"{doubt}; try again")
        warnings = [doubt] if doubt else []
        warnings += [
            f"exclusion {id} has reached only some partitions; add it again, or delete it"
            for id, (_, holders) in report.exclusions.items()
            if holders != report.outcomes.keys()
        ]
        held = sorted(
            (each for each, _ in report.exclusions.values()), key=attrgetter("start_s", "id")
        )
        return answer({"exclusions": list(map(documents.exclusion, held)), "warnings": warnings})

    async def exclude(self, request: web.Request) -> web.Response:
        query.allow_only(request.query)
        exclusion = read_exclusion(await request.read())
        return await self._give(request, Exclude(exclusion), documents.exclusion(exclusion))

    async def include(self, request: web.Request) -> web.Response:
        query.allow_only(request.query, "id")
        if not (id := request.match_info.get("id") or request.query.get("id")):
            raise UserError(f"the id is missing; send DELETE {EXCLUSIONS}/ID")
        return await self._give(request, Include(id), {"id": id, "deleted": True})

    async def judge(self, request: web.Request) -> web.Response:
        name, view = _name_and_view(request, "verdict")
        if not view:
            return refusal(404, f"only a verdict can be posted here, to {PREFIX}NAME/verdict")
        verdict = read_verdict(name, await request.read())
        return await self._give(request, verdict, verdict._asdict())

    async def forget(self, request: web.Request) -> web.Response:
        name, _ = _name_and_view(request)
        return await self._give(request, Forget(name), {"series": name, "deleted": True})

    async def _give(self, request: web.Request, command: Command, done: object) -> web.Response:
        service = self._service
        if peers.FORWARDED in request.headers:
            return answer(await dispatch.carry_out(service, request, command))
        # Looking first keeps the partitions alike, unless one fails in the moment between.
        if subject(command) is None and (
            doubt := (await dispatch.survey(service, request)).doubt(service)
        ):
            return refusal(503, f"nothing was changed, since {doubt}; try again")
        report = await dispatch.carry_out(service, request, command)
        if refused := self._refusal(command, report):
            return refused
        _log.info("Carried out %s %s: %r", request.method, request.rel_url.raw_path, done)
        return answer(done)

    def _refusal(self, command: Command, report: Report) -> web.Response | None:
        name = subject(command)
        if report.has(Outcome.FULL):
            return refusal(409, f"the limit is {MAX_EXCLUSIONS:,} exclusions; delete old ones")
        if report.has(Outcome.NO_INCIDENT):
            return refusal(404, f"{name!r} has no recent incident with that id; see its incidents")
        if name is not None and report.has(Outcome.DONE):
            return None
        if doubt := report.doubt(self._service):
            return refusal(503, f"this may not have taken effect, since {doubt}; send it again")
        if name is not None:
            return no_such_series(name)
        if not report.has(Outcome.DONE):
            return refusal(404, f"there is no exclusion with that id; GET {EXCLUSIONS} lists them")
        return None


def _name_and_view(request: web.Request, *views: str) -> tuple[str, str]:
    query.allow_only(request.query, "name")
    return query.name_and_view(request.rel_url.raw_path.removeprefix(PREFIX), request.query, views)
