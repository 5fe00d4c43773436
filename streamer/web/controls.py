"""The operator's routes: exclusions, adjustments, verdicts and deletion. docs/api.md has them."""

import asyncio
import logging
from operator import attrgetter

from aiohttp import web
from aiohttp.typedefs import Handler

from countcast.streamer.common.errors import UserError
from countcast.streamer.common.limits import MAX_COMMAND_BYTES, MAX_EXCLUSIONS
from countcast.streamer.engine.commands.commands import (
    Command,
    Exclude,
    Forget,
    Include,
    Outcome,
    subject,
)
from countcast.streamer.engine.commands.exclusions import Exclusion
from countcast.streamer.service.service import Service
from countcast.streamer.web import auth, dispatch, documents, peers, query
from countcast.streamer.web.answers import answer, no_such_series, refusal, refusing
from countcast.streamer.web.api import ONE_SERIES, PREFIX
from countcast.streamer.web.command_bodies import read_adjustment, read_exclusion, read_verdict
from countcast.streamer.web.dispatch import EXCLUSIONS, Report

_log = logging.getLogger("countcast.controls")
_READ_WITHIN_S = 60
_ADJUSTMENTS = "/v1/adjustments"


def routes(service: Service) -> list[web.AbstractRouteDef]:
    controls = _Controls(service)
    return [
        *(
            route
            for path in (EXCLUSIONS, _ADJUSTMENTS)
            for route in (
                web.get(path, refusing(controls.list_exclusions), allow_head=False),
                web.post(path, _guarded(controls.exclude)),
                web.delete(path, _guarded(controls.include)),
                web.delete(path + "/{id}", _guarded(controls.include)),
            )
        ),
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


def _noun(request: web.Request) -> str:
    return "adjustment" if request.path.startswith(_ADJUSTMENTS) else "exclusion"


def _held(request: web.Request, report: Report) -> dict[str, tuple[Exclusion, set[int]]]:
    """Those of the kind that the request is about."""
    adjusts = request.path.startswith(_ADJUSTMENTS)
    return {id: each for id, each in report.exclusions.items() if bool(each[0].effect) == adjusts}


def _no_such_id(request: web.Request) -> web.Response:
    noun = _noun(request)
    return refusal(404, f"there is no {noun} with that id; GET /v1/{noun}s lists them")


class _Controls:
    """An engine holds an adjustment as an exclusion that has an effect, so they share handlers."""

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
        noun, found = _noun(request), _held(request, report)
        warnings = [doubt] if doubt else []
        warnings += [
            f"{noun} {id} has reached only some partitions; add it again, or delete it"
            for id, (_, holders) in found.items()
            if holders != report.outcomes.keys()
        ]
        held = sorted((each for each, _ in found.values()), key=attrgetter("start_s", "id"))
        return answer({f"{noun}s": list(map(documents.exclusion, held)), "warnings": warnings})

    async def exclude(self, request: web.Request) -> web.Response:
        query.allow_only(request.query)
        read = read_adjustment if _noun(request) == "adjustment" else read_exclusion
        exclusion = read(await request.read())
        return await self._give(request, Exclude(exclusion), documents.exclusion(exclusion))

    async def include(self, request: web.Request) -> web.Response:
        query.allow_only(request.query, "id")
        if not (id := request.match_info.get("id") or request.query.get("id")):
            raise UserError(f"the id is missing; send DELETE /v1/{_noun(request)}s/ID")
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
        if subject(command) is None:
            survey = await dispatch.survey(service, request)
            if doubt := survey.doubt(service):
                return refusal(503, f"nothing was changed, since {doubt}; try again")
            if isinstance(command, Include) and command.id not in _held(request, survey):
                return _no_such_id(request)
        report = await dispatch.carry_out(service, request, command)
        if refused := self._refusal(request, command, report):
            return refused
        _log.info("Carried out %s %s: %r", request.method, request.rel_url.raw_path, done)
        return answer(done)

    def _refusal(
        self, request: web.Request, command: Command, report: Report
    ) -> web.Response | None:
        name = subject(command)
        if report.has(Outcome.FULL):
            limit = f"{MAX_EXCLUSIONS:,} exclusions and adjustments"
            return refusal(409, f"the limit is {limit}; delete old ones")
        if report.has(Outcome.NO_INCIDENT):
            return refusal(404, f"{name!r} has no recent incident with that id; see its incidents")
        if name is not None and report.has(Outcome.DONE):
            return None
        if doubt := report.doubt(self._service):
            return refusal(503, f"this may not have taken effect, since {doubt}; send it again")
        if name is not None:
            return no_such_series(name)
        if not report.has(Outcome.DONE):
            return _no_such_id(request)
        return None


def _name_and_view(request: web.Request, *views: str) -> tuple[str, str]:
    query.allow_only(request.query, "name")
    return query.name_and_view(request.rel_url.raw_path.removeprefix(PREFIX), request.query, views)
