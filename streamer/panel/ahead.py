"""A panel's forecasts and sample paths, from the schedules that `countcast forecast` makes."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from countcast.models import nbinom
from countcast.models.arrays import Floats, Ints
from countcast.streamer.clock.calendar import Bucket
from countcast.streamer.common.precompile import cores
from countcast.streamer.common.terminal import progress_bar
from countcast.streamer.engine.adjustments.factors import doubts, exposed, factors
from countcast.streamer.engine.forecasts.multistep import Ahead, Snapshot
from countcast.streamer.engine.series.model_group import seed_of
from countcast.streamer.engine.series.series import Series
from countcast.streamer.files.sheet import listed
from countcast.streamer.panel.answers import Answer, Stamps
from countcast.streamer.panel.learner import Learner
from countcast.streamer.planning.explanation import NAMES
from countcast.streamer.planning.outcome import cautions
from countcast.streamer.planning.question import Question
from countcast.streamer.planning.schedule import Schedule
from countcast.streamer.planning.totals import Part, Totals

MAX_ROWS = 100_000_000
_LOTS = 32
_MAX_QUANTILE = 2.0**53
_log = logging.getLogger("countcast.panel")


def forecasts(
    learner: Learner, question: Question, from_s: int | None = None
) -> Iterator[tuple[str, list[Ahead]]]:
    """Each series' rows, and then those of their total if it is asked for."""
    members = _ready(learner, question, 1)
    summed = [series.name for series in members] if question.total else []
    totals = Totals(summed, {}, learner.engine.settings)
    from_s = max(totals.starts(members).values(), default=from_s)
    for series, schedule in _schedules(learner, members, question, from_s, "Forecasting"):
        yield series.name, (rows := schedule.rows())
        if summed:
            totals.add(Part(series, schedule, rows, *learner.past.of(series.name)))
    yield from ((name, total.rows) for name, total in totals)


def tabled(
    found: Iterable[tuple[str, list[Ahead]]], levels: Sequence[float], is_adjusted: bool
) -> Answer:
    names, stamps, figures = [], [], [np.empty((0, 5))]
    described: list[Ahead] = []
    for name, rows in found:
        names.append(name)
        stamps += [row.timestamp for row in rows]
        described += rows if is_adjusted or (rows and rows[0].factors) else ()
        cells = [
            (row.mean, row.size, row.quantiles.low, row.quantiles.median, row.quantiles.high)
            for row in rows
        ]
        figures.append(np.array(cells, np.float64).reshape(-1, 5))
    mean, size, *usual = np.concatenate(figures).T.copy()
    columns: dict[str, Any] = {"mean": mean, "size": size}
    for name, counts in zip(("lower", "median", "upper"), usual, strict=True):
        columns[name] = counts.astype(np.int64)
    with ThreadPoolExecutor(cores()) as threads:
        found_quantiles = threads.map(lambda level: _quantile(level, mean, size), levels)
        columns |= zip((f"q{level}" for level in levels), found_quantiles, strict=True)
    if is_adjusted:
        columns["baseline"] = np.array([row.baseline for row in described], np.float64)
        columns["note"] = [row.note for row in described]
    for name in NAMES if described and described[0].factors else ():
        columns[name] = np.array([getattr(row.factors, name) for row in described], np.float64)
    series = np.repeat(np.arange(len(names)), np.array(list(map(len, figures[1:])), np.int64))
    return Answer(names, series, Stamps.of(stamps), columns)


def sample(learner: Learner, question: Question, paths: int, seed: int) -> Answer:
    """For the buckets that totals are made of. A series' paths depend on no other's."""
    members = _ready(learner, question, paths)
    whole, stamps, drawn = replace(question, every="all"), [], []
    for series, schedule in _schedules(learner, members, whole, None, "Sampling"):
        buckets = [each for period in schedule.periods() for each in period.buckets]
        stamps += [each.stamp for each in buckets]
        rng = np.random.default_rng([seed, seed_of(series.name)])
        drawn.append(_paths(schedule.snapshot, buckets, paths, rng))
    times, lengths = Stamps.of(stamps), np.array(list(map(len, drawn)))
    by_series = np.split(times.rows, np.cumsum(lengths)[:-1])
    return Answer(
        [series.name for series in members],
        np.repeat(np.arange(len(members)), lengths * paths),
        times._replace(rows=np.concatenate([np.tile(rows, paths) for rows in by_series])),
        {
            "path": np.concatenate([np.repeat(np.arange(paths), length) for length in lengths]),
            "count": np.concatenate([counts.T.ravel() for counts in drawn]),
        },
    )


def _paths(snapshot: Snapshot, buckets: list[Bucket], paths: int, rng: np.random.Generator) -> Ints:
    """Where an effect was learned, the paths are drawn in lots that each have their own."""
    (bank, row), ahead = snapshot.model, snapshot.arrays(buckets)
    factor = factors(snapshot.terms, ahead.index)
    unsure = list(doubts(snapshot.terms, ahead.index))
    lots = np.array_split(np.arange(paths), min(paths, _LOTS) if unsure else 1)
    points = [NormalDist().inv_cdf((lot + 0.5) / len(lots)) for lot in range(len(lots))]
    shifts = np.zeros((len(lots), len(buckets)))
    for deviations in unsure:
        shifts += np.outer(rng.permutation(points), deviations) - deviations**2 / 2
    drawn = (
        bank.sample(row, exposed(ahead, factor * np.exp(shift)), len(lot), rng)
        for lot, shift in zip(lots, shifts, strict=True)
    )
    counts: Ints = np.hstack(list(drawn)) * (factor > 0)[:, None]
    return counts


def _ready(learner: Learner, question: Question, repeats: int) -> list[Series]:
    if not (members := learner.ready()):
        raise ValueError("the panel has no counts to go by; give it some with update")
    rows = repeats * sum(question.rows(series.calendar.interval) for series in members)
    if rows > MAX_ROWS:
        raise ValueError(f"that is {rows:,} rows, and the limit is {MAX_ROWS:,}; ask for fewer")
    return members


def _schedules(
    learner: Learner, members: list[Series], question: Question, from_s: int | None, activity: str
) -> Iterator[tuple[Series, Schedule]]:
    about = defaultdict(list)
    with progress_bar(activity) as progress, learner.replay.pooled():
        for done, series in enumerate(members, 1):
            schedule = Schedule(series, question, learner.past.of(series.name)[0], from_s=from_s)
            for note in (*cautions(False, series.warming_up), *schedule.notes):
                about[note].append(series.name)
            yield series, schedule
            schedule.snapshot.drop_model()
            progress(done / len(members))
    for note, names in about.items():
        _log.info("%s: %s", listed(names), note)


def _quantile(level: float, mean: Floats, size: Floats) -> Ints:
    """The least count whose P(Y <= count) reaches the level, by doubling and then halving."""
    low, high = np.full(len(mean), -1.0), np.minimum(np.ceil(mean), _MAX_QUANTILE)

    def reaches(counts: Floats, rows: Ints) -> np.ndarray:
        below, above = np.empty((2, len(rows)))
        nbinom.fill_tails(counts, mean[rows], size[rows], below, above)
        return np.asarray((below >= level) | (counts >= _MAX_QUANTILE))

    rows = np.arange(len(mean))
    while len(rows := rows[~reaches(high[rows], rows)]):
        low[rows], high[rows] = high[rows], np.minimum(2 * high[rows] + 1, _MAX_QUANTILE)
    while len(rows := np.flatnonzero(high - low > 1)):
        middle = low[rows] + (high[rows] - low[rows]) // 2
        enough = reaches(middle, rows)
        high[rows[enough]], low[rows[~enough]] = middle[enough], middle[~enough]
    return high.astype(np.int64)
