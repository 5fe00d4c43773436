"""Forecasts from a running daemon, through its API."""

import logging
from typing import TypeVar

import msgspec
import numpy as np

from countcast.streamer.clock.interval import Interval
from countcast.streamer.common.terminal import progress_bar
from countcast.streamer.engine.forecasts.multistep import Ahead
from countcast.streamer.planning.notes import Applied
from countcast.streamer.planning.outcome import Outcome, check_size, matching
from countcast.streamer.planning.question import Question
from countcast.streamer.sending.client import NAMED, SERIES, Client, connected, daemon_url
from countcast.streamer.settings.schema import Settings
from countcast.streamer.settings.series import SeriesSettings

_log = logging.getLogger("countcast.forecast")
_Answer = TypeVar("_Answer")


class _Listed(msgspec.Struct):
    series: str


class _Page(msgspec.Struct):
    series: list[_Listed]
    next: str | None
    warnings: list[str]


class _Detail(msgspec.Struct):
    interval: str
    timezone: str
    opening_hours: list[str]
    staffing: dict[str, float | None] | None


class _Forecasts(msgspec.Struct):
    forecasts: list[Ahead]
    notes: list[str] = []
    adjustments: list[Applied] = []


class _History(msgspec.Struct):
    start_s: list[int]
    count: list[float]


async def forecast_daemon(
    url: str, settings: Settings, question: Question, glob: str | None
) -> list[Outcome]:
    address = daemon_url(url)
    async with connected(address, settings) as client:
        names = matching(await _names(client), glob, str(address.with_user(None)))
        details = {name: await _get(client, "", name, {}, _Detail) for name in names}
        check_size(question, (Interval.parse(each.interval) for each in details.values()))
        outcomes = []
        with progress_bar("Forecasting") as progress:
            for name, detail in details.items():
                outcomes.append(await _outcome(client, name, detail, question))
                progress(len(outcomes) / len(names))
    return outcomes


async def _names(client: Client) -> list[str]:
    names: list[str] = []
    after: str | None = ""
    while after is not None:
        page = await client.get(SERIES, {"order": "name", "after": after}, _Page)
        if page is None:
            raise client.unexpected(404, b"")
        for warning in page.warnings:
            _log.warning("Series may be missing: %s.", warning)
        names += (each.series for each in page.series)
        after = page.next
    return names


async def _outcome(client: Client, name: str, detail: _Detail, question: Question) -> Outcome:
    settings = SeriesSettings.model_validate(msgspec.structs.asdict(detail))
    staffing, interval = question.staffed(settings.staffing), Interval.parse(detail.interval)
    query = {"horizon": question.horizon(interval), **question.staffing}
    query |= {"every": question.every} if question.every else {}
    query |= {"explain": "true"} if question.explain else {}
    answer = await _get(client, "/forecast", name, query, _Forecasts)
    past = await _get(client, "/history", name, {}, _History)
    return Outcome(
        name,
        settings.model_copy(update={"staffing": staffing}),
        question.period(interval),
        answer.forecasts,
        answer.notes,
        np.array(past.start_s, np.int64),
        np.array(past.count, np.float64),
        question.in_one_row,
        answer.adjustments,
    )


async def _get(
    client: Client, view: str, name: str, query: dict[str, str], form: type[_Answer]
) -> _Answer:
    answer = await client.get(NAMED + view, {"name": name, **query}, form)
    if answer is None:
        raise client.error(f"the series {name!r} has just been forgotten; run this again")
    return answer
