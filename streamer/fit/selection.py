"""From a file's table to a model's request: the chosen series, on common buckets."""

import difflib
import re
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.sampling.posterior import Progress
from countcast.streamer.clock.calendar import (
    EARLIEST_S,
    EPOCH,
    FIRST_MONDAY_S,
    LATEST_S,
    Calendar,
)
from countcast.streamer.common.errors import UserError
from countcast.streamer.files.reading import in_buckets
from countcast.streamer.files.table import Table
from countcast.streamer.fit.buckets import Bucketed, into_buckets
from countcast.streamer.fit.request import Model, Options, Request, Series
from countcast.streamer.settings.schema import Settings

_NAMES_SHOWN = 8


class Selection(NamedTuple):
    series: tuple[str, ...]
    intervention: str | None
    exposure: bool


def make_request(
    table: Table,
    settings: Settings,
    selection: Selection,
    model: Model,
    options: Options,
    progress: Progress,
) -> Request:
    """What was assumed or passed over on the way is added to the table's notes."""
    names = _choose_series(table, selection.series, model.several)
    table, settings, doubts = in_buckets(table, settings)
    table.notes.extend(doubts)
    calendar = _common_calendar(table, settings, names)
    table = table.take(np.isin(table.series, [table.names.index(name) for name in names]))
    if not selection.exposure:
        table = replace(table, exposure=None)
    if table.covariates and not model.covariates:
        table.notes.append(f"{table.source}: this model takes no covariates, so they are left out")
        table = replace(table, covariates={})

    found = into_buckets(table, settings, calendar)
    for name in names:
        if name not in found:
            raise UserError(f"{table.source}: {name!r} has no counts, so there is nothing to fit")
    index = np.unique(np.concatenate([each.index for each in found.values()]))
    covariates = dict(found[names[0]].covariates)
    if selection.intervention is not None:
        if "intervention" in covariates:
            raise UserError("a covariate is called intervention too; rename it, or drop the flag")
        covariates["intervention"] = _step(selection.intervention, index, calendar)

    buckets = [calendar.bucket(number) for number in index.tolist()]
    since_monday_s = np.array([bucket.local_s for bucket in buckets]) - FIRST_MONDAY_S
    return Request(
        series={name: _spread(found[name], index) for name in names},
        index=index,
        clock=index if calendar.interval.months else since_monday_s // calendar.interval.seconds,
        starts=[datetime.fromisoformat(bucket.stamp) for bucket in buckets],
        interval_s=calendar.interval.seconds,
        covariates=covariates,
        options=options,
        progress=progress,
    )


def _choose_series(table: Table, wanted: tuple[str, ...], several: bool) -> list[str]:
    for name in wanted:
        if name not in table.names:
            near = difflib.get_close_matches(name, table.names, n=1)
            cure = f"did you mean {near[0]!r}?" if near else f"it has {_listed(table.names)}"
            raise UserError(f"{table.source}: no series is called {name!r}; {cure}")
    names = list(dict.fromkeys(wanted or table.names))
    if several and len(names) < 2:
        raise UserError(
            f"{table.source}: this model needs two or more series, and has only {_listed(names)}; "
            "for one, use --model gamma"
        )
    if not several and len(names) != 1:
        raise UserError(
            f"{table.source}: this model fits one series; choose it with --series from "
            f"{_listed(names)}"
        )
    return names


def _listed(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(map(repr, names[:_NAMES_SHOWN])) + (f" and {more:,} more" if more > 0 else "")


def _common_calendar(table: Table, settings: Settings, names: list[str]) -> Calendar:
    first = settings.for_series(names[0])
    for name in names:
        other = settings.for_series(name)
        for key in ("interval", "timezone", "offset"):
            if getattr(other, key) != getattr(first, key):
                raise UserError(
                    f"{table.source}: the {key} is {getattr(first, key)} for {names[0]!r} and "
                    f"{getattr(other, key)} for {name!r}; set one {key}, or choose other --series"
                )
    return Calendar(first)


def _spread(found: Bucketed, index: Ints) -> Series:
    """One series over the buckets of all."""
    counts = np.full(len(index), np.nan)
    counts[np.searchsorted(index, found.index)] = found.counts
    latest = np.maximum(np.searchsorted(found.index, index, side="right") - 1, 0)
    return Series(counts, found.exposure[latest])


def _step(text: str, index: Ints, calendar: Calendar) -> Floats:
    """Zero before the bucket that holds the date, and one from there on."""
    whole = text.strip() + ("-01" if re.fullmatch(r"\d{4}-\d\d", text.strip()) else "")
    try:
        moment = datetime.fromisoformat(whole)
    except ValueError:
        raise UserError(
            f"--intervention is {text!r}; write it as 2026-03-02 or 2026-03-02T09:00"
        ) from None
    time_s = moment.timestamp() if moment.tzinfo else (moment - EPOCH).total_seconds()
    time_s = min(max(time_s, EARLIEST_S), LATEST_S)
    first = calendar.index(time_s if moment.tzinfo else calendar.utc(time_s))
    if not index[0] < first <= index[-1]:
        raise UserError(
            f"--intervention is {text}, but the counts run from {calendar.stamp(int(index[0]))} "
            f"to {calendar.stamp(int(index[-1]))}; it needs counts both before and after it"
        )
    return (index >= first).astype(np.float64)
