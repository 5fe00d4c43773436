"""GET /v1/series/{name}/forecast."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Iterator

from aiohttp import web
from aiohttp.typedefs import Handler

from countcast.streamer.engine.series import Series
from countcast.streamer.planning import columns
from countcast.streamer.planning.question import STAFFING_KEYS, Question
from countcast.streamer.planning.schedule import Schedule
from countcast.streamer.service import Service
from countcast.streamer.web import query
from countcast.streamer.web.answers import JSON_HEADERS, encode

_PREFIX = "/v1/series/"
_PATH = _PREFIX + r"{name:[\s\S]+}/forecast"
DEFAULT_HORIZON = "12"
_FAR_BUCKETS = 10_080
_CSV_HEADERS = JSON_HEADERS | {
    "Content-Type": "text/csv; charset=utf-8",
    "Content-Disposition": 'attachment; filename="forecast.csv"',
}

Elsewhere = Callable[[web.Request, str, str], Awaitable[web.StreamResponse]]
"""Answers for a series that this worker lacks, given its name and the view."""


def route(
    service: Service, refusing: Callable[[Handler], Handler], elsewhere: Elsewhere
) -> web.RouteDef:
    # In turn, so that many clients at once take no more memory than one.
    looking_far = asyncio.Lock()

    async def handle(request: web.Request) -> web.StreamResponse:
        asked = request.query
        name, view = query.name_and_view(request.rel_url.raw_path.removeprefix(_PREFIX), asked)
        query.allow_only(asked, "horizon", "every", "format", *STAFFING_KEYS, "name")
        as_csv = query.choice(asked, "format", ("json", "csv")) == "csv"
        if not (found := service.find(name)):
            return await elsewhere(request, name, view)
        series, staffing = found[1], {key: asked[key] for key in STAFFING_KEYS if key in asked}
        question = Question(asked.get("horizon", DEFAULT_HORIZON), asked.get("every"), staffing)
        schedule = Schedule(series, question, series.cohort.bank.history(series.row).index)
        is_far = question.buckets(series.calendar.interval) > _FAR_BUCKETS
        async with looking_far if is_far else contextlib.nullcontext():
            if as_csv:
                return await _send(request, _CSV_HEADERS, _csv(name, schedule))
            return await _send(request, JSON_HEADERS, _json(series, schedule))

    return web.get(_PATH, refusing(handle), allow_head=False)


def _json(series: Series, schedule: Schedule) -> Iterator[bytes]:
    about = {"series": series.name, "labels": series.labels, "notes": schedule.notes}
    yield encode(about | {"forecasts": []}).removesuffix(b"]}")
    for number, rows in enumerate(schedule.slices()):
        yield b"," * bool(number) + encode(rows)[1:-1]
    yield b"]}"


def _csv(name: str, schedule: Schedule) -> Iterator[bytes]:
    staffed = schedule.staffing is not None
    yield columns.csv_header(staffed).encode()
    for rows in schedule.slices():
        yield columns.csv_rows(name, rows, staffed).encode()


async def _send(
    request: web.Request, headers: dict[str, str], pieces: Iterator[bytes]
) -> web.StreamResponse:
    """Made and sent in pieces, since a week of one-second buckets at once would hold the loop."""
    response = web.StreamResponse(headers=headers)
    with contextlib.suppress(ConnectionResetError):  # The client has left.
        await response.prepare(request)
        while piece := await asyncio.to_thread(next, pieces, None):
            await response.write(piece)
        await response.write_eof()
    return response
