"""Closed buckets through the models, and out as forecasts and alerts."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from countcast.models.alerting.incidents import ESCALATED, FIRED, LASTED, PASSED, WORSENED
from countcast.models.arrays import Floats, Ints
from countcast.models.online.bank import Step
from countcast.models.online.spec import DAY_S
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.common.records import BACK_TO_NORMAL, Alert, Forecast, Previous, Quantiles
from countcast.streamer.engine.alerts import incidents
from countcast.streamer.engine.series.closes import Close, Closes
from countcast.streamer.engine.series.inputs import CLOSED
from countcast.streamer.engine.series.model_group import ModelGroup
from countcast.streamer.engine.series.rehousing import widen
from countcast.streamer.engine.series.series import Series

_WORTH_A_THREAD = 32  # Buckets.
_PIECE = 2048  # Buckets in one job of a thread, so that the cores end together, and soon on Ctrl-C.
_ENDINGS = {
    PASSED: BACK_TO_NORMAL,
    LASTED: "Taken as the new normal",
    WORSENED: "Overtaken by a worse incident",
}


class Output(NamedTuple):
    forecasts: list[Forecast]
    alerts: list[Alert]
    steps: list[tuple[Closes, Step]]
    """The same buckets as the model saw them, in the order of `forecasts`."""
    pages: Sequence[Alert] = ()
    """What people are told of the alerts."""


class Stepped(NamedTuple):
    """What one call into a model group's model and detector gave."""

    model_group: ModelGroup
    closes: Closes
    step: Step
    changes: np.ndarray


class Figures(NamedTuple):
    """What forecast records take from a `Step`."""

    mean: Floats
    size: Floats
    p_value: Floats
    next_mean: Floats
    next_size: Floats
    next_quantiles: Ints

    @classmethod
    def of(cls, step: Step) -> "Figures":
        return cls._make(getattr(step, name) for name in cls._fields)


def forecast(closes: Closes, output: Output, publishes: bool = True, cores: int = 1) -> None:
    """Step the models, and add their records to `output`. Each series' keep their order.

    Unless it `publishes`, the only forecast records made are those that the series keep.
    """
    for model_group, group, step, changes in learn(closes, cores):
        if publishes:
            output.forecasts.extend(publish(model_group, group, Figures.of(step)))
        else:
            lasts = group.lasts
            figures = Figures.of(Step._make(column[lasts] for column in step))
            publish(model_group, group[lasts], figures)
        for change in changes:
            at = change["position"]
            series = group.members[group.member[at]]
            output.alerts.extend(_alerts(change, series, group[at], step.readings[at]))
        output.steps.append((group, step))


def learn(closes: Closes, cores: int = 1) -> Iterator[Stepped]:
    """Step the models and detectors, by model group, and make no records."""
    start = 0
    for position, series, width in closes.widenings():
        if closes.member[position] in closes.member[start:position]:
            yield from _by_model_group(closes[start:position], cores)
            start = position
        widen(series, width)
    yield from _by_model_group(closes[start:], cores)


def end_many_days(closes: Closes) -> bool:
    """Going by a sample. In a stream, only the learning of a day repays a second thread."""

    def learns(at: int) -> bool:
        series = closes.members[closes.member[at]]
        ends_day = series.calendar.bucket(closes[at].index).local_end_s % DAY_S == 0
        return ends_day and not series.model_group.bank.takes_turns

    return len(closes) >= 2 * _WORTH_A_THREAD and learns(0) and learns(-1)


def _by_model_group(closes: Closes, cores: int) -> Iterator[Stepped]:
    for model_group, positions in closes.by_model_group():
        yield _step(model_group, closes[positions], cores)


def _step(model_group: ModelGroup, closes: Closes, cores: int) -> Stepped:
    """A row at a time, so that its state stays in the cache. No row depends on another."""
    rows = np.array([series.row for series in closes.members], np.int64)[closes.member]
    threads = min(cores, len(closes.members), len(closes) // _WORTH_A_THREAD)
    if threads < 2 and len(closes.members) in (1, len(closes)):
        return Stepped(model_group, closes, *_step_rows(model_group, closes, rows, slice(None)))
    order = np.argsort(rows, kind="stable")
    count, ordered = max(threads, len(order) // _PIECE, 1), rows[order]
    cuts = np.searchsorted(ordered, ordered[np.arange(count) * len(order) // count])

    def work(positions: Ints) -> tuple[Step, np.ndarray]:
        step, changes = _step_rows(model_group, closes, rows, positions)
        changes["position"] = positions[changes["position"]]
        return step, changes

    with ThreadPoolExecutor(cores) as pool:  # The kernels release the GIL.
        each = pool.map if threads > 1 else map
        pieces = list(each(work, np.split(order, np.unique(cuts)[1:])))
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    steps, changed = zip(*pieces, strict=True)
    step = Step._make(_joined(column).take(back) for column in zip(*steps, strict=True))
    changes = _joined(changed)
    changes = changes.take(np.argsort(changes["position"], kind="stable"))
    return Stepped(model_group, closes, step, changes)


def _step_rows(
    model_group: ModelGroup, closes: Closes, rows: Ints, positions: Ints | slice
) -> tuple[Step, np.ndarray]:
    calendar, indices = model_group.setup.calendar, closes.indices[positions]
    step = model_group.bank.step(
        rows[positions],
        model_group.buckets(indices, closes.inputs[positions].tolist()),
        closes.counts[positions].astype(np.float64),
        model_group.buckets(
            calendar.each_open_from(indices + 1), closes.next_inputs[positions].tolist()
        ),
        closes.excluded[positions],
    )
    alerts = model_group.setup.settings.alerts
    muted = closes.muted[positions] | (not alerts.enabled)
    budget_s = alerts.pool_false_alert_every * closes.peers[positions].astype(np.float64)
    return step, model_group.detector.step(step.readings, muted, budget_s)


def _joined(pieces: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate(pieces, dtype=pieces[0].dtype) if len(pieces) > 1 else pieces[0]


def publish(model_group: ModelGroup, closes: Closes, figures: Figures) -> list[Forecast]:
    """The record of each closed bucket, which becomes its series' latest."""
    calendar, members, records = model_group.setup.calendar, closes.members, []
    agents = model_group.agents(figures.next_mean, figures.next_size)
    stamps = {index: _stamps(calendar, index) for index in set(closes.indices.tolist())}
    columns = closes.member, closes.indices, closes.counts, closes.next_inputs, *figures
    for row in zip(*(column.tolist() for column in columns), agents, strict=True):
        member, index, count, coming, mean, size, p_value, next_mean, next_size, edges, needed = row
        series, (stamp, next_stamp, next_end_stamp) = members[member], stamps[index]
        series.latest = Forecast(
            series.name,
            series.labels,
            next_stamp,
            next_end_stamp,
            next_mean,
            next_size,
            Quantiles(*edges),
            Previous(stamp, count, mean, size, p_value),
            needed if coming.exposure > CLOSED else needed and 0,
        )
        records.append(series.latest)
    return records


def _stamps(calendar: Calendar, index: int) -> tuple[str, str, str]:
    following = calendar.bucket(calendar.open_from(index + 1))
    return calendar.bucket(index).stamp, following.stamp, following.end_stamp


def sighting(series: Series, close: Close, reading: Any, excess: float) -> incidents.Sighting:
    return incidents.Sighting(
        series.calendar.stamp(close.index),
        close.count,
        close.inputs.exposure,
        float(reading["normal"]),
        int(reading["least"]),
        int(reading["most"]),
        round(excess),
    )


def _alerts(change: Any, series: Series, close: Close, reading: Any) -> list[Alert]:
    seen = sighting(series, close, reading, change["excess"])
    if change["kind"] == FIRED:
        began, up = series.calendar.stamp(int(change["first"])), bool(change["side"] > 0)
        surprise, plain = float(change["surprise"]), bool(change["plain"])
        return [incidents.fire(series, seen, up, began, surprise, plain)]
    if change["kind"] == ESCALATED:
        return incidents.escalate(series, seen)
    if firing := series.incident:
        return [incidents.resolve(series, firing, seen, _ENDINGS[change["kind"]])]
    return []
