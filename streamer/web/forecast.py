"""GET /v1/series/{name}/forecast."""

import asyncio
import contextlib
from collections.abc import Iterator

from aiohttp import web

from countcast.streamer.engine.series.series import Series
from countcast.streamer.planning.columns import Columns
from countcast.streamer.planning.outcome import cautions
from countcast.streamer.planning.question import STAFFING_KEYS, Question
from countcast.streamer.planning.schedule import Schedule
from countcast.streamer.web import query
from countcast.streamer.web.answers import CSV_HEADERS, JSON_HEADERS, encode
from countcast.streamer.web.turns import Turns

PARAMETERS = ("horizon", "every", "format", "closed", "explain", *STAFFING_KEYS)
DEFAULT_HORIZON = "12"
_FAR_BUCKETS = 10_080


class Forecasts:
    def __init__(self) -> None:
        # In turn, so that many clients at once take no more memory than one.
        self._looking_far = Turns(1)

    async def answer(self, request: web.Request, series: Series, stale: bool) -> web.StreamResponse:
        asked = request.query
        as_csv = query.choice(asked, "format", ("json", "csv")) == "csv"
        staffing = {key: asked[key] for key in STAFFING_KEYS if key in asked}
        horizon, every = asked.get("horizon", DEFAULT_HORIZON), asked.get("every")
        explain = query.choice(asked, "explain", ("false", "true")) == "true"
        question = Question(horizon, every, staffing, explain=explain)
        skip_closed = query.choice(asked, "closed", ("count", "skip")) == "skip"
        observed = series.model_group.bank.history(series.row).index
        schedule = Schedule(series, question, observed, skip_closed=skip_closed)
        notes = [*cautions(stale, series.warming_up), *schedule.notes]
        about: dict[str, object] = {"series": series.name, "labels": series.labels, "notes": notes}
        is_far = question.buckets(series.calendar.interval) > _FAR_BUCKETS
        turns = self._looking_far if is_far else None
        async with turns.take() if turns else contextlib.nullcontext():
            if as_csv:
                return await _send(request, CSV_HEADERS, _csv(series.name, schedule), turns)
            return await _send(request, JSON_HEADERS, _json(about, schedule), turns)


def _json(about: dict[str, object], schedule: Schedule) -> Iterator[bytes]:
    yield encode(about | {"forecasts": []}).removesuffix(b"]}")
    for number, rows in enumerate(schedule.slices()):
        yield b"," * bool(number) + encode(rows)[1:-1]
    yield b'],"adjustments":' + encode(schedule.adjustments) + b"}"


def _csv(name: str, schedule: Schedule) -> Iterator[bytes]:
    columns = Columns(schedule.staffing is not None, schedule.explains)
    yield columns.csv_header().encode()
    for rows in schedule.slices():
        yield columns.csv_rows(name, rows).encode()


async def _send(
    request: web.Request, headers: dict[str, str], pieces: Iterator[bytes], turns: Turns | None
) -> web.StreamResponse:
    """Made and sent in pieces, since a week of one-second buckets at once would hold the loop."""
    response = web.StreamResponse(headers=headers)
    try:
        await response.prepare(request)
        while piece := await asyncio.to_thread(next, pieces, None):
            await (turns.promptly(response.write(piece)) if turns else response.write(piece))
        await (turns.promptly(response.write_eof()) if turns else response.write_eof())
    except TimeoutError:
        if request.transport:  # An orderly end would pass off a part of the rows as all of them.
            request.transport.abort()
    except ConnectionError:
        pass  # The client has left.
    return response
