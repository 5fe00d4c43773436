"""What a replay writes: its files of rows, and its table of scores."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from countcast.models import nbinom
from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.common.precompile import cores
from countcast.streamer.common.records import Alert
from countcast.streamer.common.whole_files import output
from countcast.streamer.engine.engine import Engine
from countcast.streamer.files.formats.writing import write_table
from countcast.streamer.planning.notes import name_of
from countcast.streamer.replay.driver import Replay
from countcast.streamer.replay.horizon import seen_in_time
from countcast.streamer.replay.observed import Observed
from countcast.streamer.replay.scores import score

_FORECAST_COLUMNS = "series timestamp count mean size p_value lower median upper"
_ALERT_COLUMNS = "series timestamp state direction id count mean surprise summary"
_NO_FORECAST = (
    math.nan,
    math.nan,
    math.nan,
    None,
    None,
    None,
)  # A reader of floats can take these.
_LISTED_SERIES = 20
_NAME_WIDTH = 32


def write_forecasts(
    path: Path, replay: Replay, forecasts: Mapping[str, Observed], horizon: int
) -> None:
    engine, is_adjusted = replay.engine, bool(replay.engine.adjustments.held)

    def rows() -> Iterator[tuple[Any, ...]]:
        for name, observed in forecasts.items():
            calendar = engine.series[name].calendar
            quantiles = nbinom.quantiles(observed.mean, observed.size)
            columns = [column.tolist() for column in (*observed[:5], *quantiles.T)]
            if horizon > 1:
                early = np.count_nonzero(seen_in_time(replay, name, horizon) == 0)
                for column, blank in zip(columns[2:], _NO_FORECAST, strict=True):
                    column[:early] = [blank] * early
            if is_adjusted:
                columns += _baselines_and_notes(replay, name, columns[2])
            for start_s, count, *rest in zip(*columns, strict=True):
                yield name, calendar.stamp(calendar.index(start_s)), int(count), *rest

    _write(path, engine, _FORECAST_COLUMNS + " baseline note" * is_adjusted, rows())


def _baselines_and_notes(replay: Replay, name: str, means: list[float]) -> list[list[Any]]:
    """A closed bucket's baseline was never worked out."""
    series, closes = replay.engine.series[name], replay.closes[name]
    notes = []
    for close in closes:
        names = [name_of(span.of) for span in replay.engine.adjustments.spans(series, close.index)]
        if (bucket := series.calendar.bucket(close.index)).holiday > 0:
            names += series.calendar.holiday_names(bucket.local_s // DAY_S)
        notes.append("; ".join(dict.fromkeys(names)) or None)
    pairs = zip(means, closes, strict=True)
    return [[mean / close.factor if close.factor else None for mean, close in pairs], notes]


def write_alerts(path: Path, engine: Engine, alerts: Sequence[Alert]) -> None:
    _write(path, engine, _ALERT_COLUMNS, map(attrgetter(*_ALERT_COLUMNS.split()), alerts))


def _write(path: Path, engine: Engine, columns: str, rows: Iterable[Sequence[Any]]) -> None:
    zones = (series.settings.timezone for series in engine.series.values())
    with output(path) as draft:
        write_table(draft, columns.split(), rows, zones)


def score_lines(engine: Engine, forecasts: Mapping[str, Observed], horizon: int) -> Iterator[str]:
    calendars = [engine.series[name].calendar for name in forecasts]
    with ThreadPoolExecutor(cores()) as pool:
        found = pool.map(score, forecasts.values(), calendars, repeat(horizon))
        scores = dict(zip(forecasts, found, strict=True))
    rows = [
        (_printable(name), len(forecasts[name].count), np.ravel(scores[name]))
        for name in list(scores)[:_LISTED_SERIES]
    ]
    if len(scores) > 1:
        buckets = sum(len(observed.count) for observed in forecasts.values())
        means = np.mean([np.ravel(pair) for pair in scores.values()], axis=0)
        rows.append((f"mean of {len(scores):,}", buckets, means))
    width = max(len("series"), *(len(name) for name, _, _ in rows))
    heads = f"{'log score':>11}{'MAE':>11}{'90% coverage':>14}"
    yield f"{'':{width}}{'':10}{'countcast':>36}{'seasonal naive':>36}"
    yield f"{'series':{width}}{'buckets':>10}{heads}{heads}"
    for name, buckets, figures in rows:
        cells = "{:11.3f}{:11.2f}{:14.1%}" * 2
        yield f"{name:{width}}{buckets:10,}{cells.format(*figures)}"
    ahead = "one bucket" if horizon == 1 else f"{horizon} buckets"
    yield f"Forecasts {ahead} ahead, over the last three quarters of each series."
    yield "Lower log scores and errors are better."


def _printable(name: str) -> str:
    text = name if name.isprintable() else repr(name)
    return text if len(text) <= _NAME_WIDTH else f"{text[: _NAME_WIDTH - 1]}…"
