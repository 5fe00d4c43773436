"""Closed buckets through the models, and out as forecasts and alerts."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from countcast.models.alerting.incidents import ESCALATED, FIRED, LASTED, PASSED, WORSENED
from countcast.models.arrays import Floats, Ints
from countcast.models.online.bank import Step
from countcast.models.online.spec import DAY_S, Buckets
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.common.records import BACK_TO_NORMAL, Alert, Forecast, Previous, Quantiles
from countcast.streamer.engine.alerts import incidents
from countcast.streamer.engine.series.inputs import CLOSED
from countcast.streamer.engine.series.model_group import ModelGroup, as_arrays
from countcast.streamer.engine.series.series import Close, Series

_NEIGHBOURS = 32  # Rows that stay on one core, so that the cores share few cache lines.
_ENDINGS = {
    PASSED: BACK_TO_NORMAL,
    LASTED: "Taken as the new normal",
    WORSENED: "Overtaken by a worse incident",
}


class Output(NamedTuple):
    forecasts: list[Forecast]
    alerts: list[Alert]
    steps: list[tuple[Sequence[Close], Step]]
    """The same buckets as the model saw them, in the order of `forecasts`."""
    pages: Sequence[Alert] = ()
    """What people are told of the alerts."""


class Stepped(NamedTuple):
    """What one call into a model group's model and detector gave."""

    model_group: ModelGroup
    closes: Sequence[Close]
    members: list[Series]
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


def forecast(
    closes: Sequence[Close], known: Mapping[str, Series], output: Output, publishes: bool = True
) -> None:
    """Step the models, and add their records to `output`. Each series' keep their order.

    Unless it `publishes`, the only forecast records made are those that the series keep.
    """
    way = learn_in_halves if publishes and _end_many_days(closes, known) else learn
    for model_group, group, members, step, changes in way(closes, known):
        if publishes:
            output.forecasts.extend(publish(model_group, group, members, Figures.of(step)))
        else:
            _keep_latest(model_group, group, members, step)
        for change in changes:
            at = change["position"]
            output.alerts.extend(_alerts(change, members[at], group[at], step.readings[at]))
        output.steps.append((group, step))


def learn(closes: Sequence[Close], known: Mapping[str, Series]) -> Iterator[Stepped]:
    """Step the models and detectors, one call for each model group, and make no records."""
    groups: dict[ModelGroup, list[Close]] = {}
    for close in closes:
        series = known[close.series]
        # Inputs only ever gain covariates, so the following bucket's are the widest.
        if (width := len(close.next_inputs.covariates)) > series.model_group.covariates:
            if any(
                earlier.series == close.series for earlier in groups.get(series.model_group, ())
            ):
                yield _step(series.model_group, groups.pop(series.model_group), known)
            series.widen(width)
        groups.setdefault(series.model_group, []).append(close)
    for model_group in sorted(groups, key=lambda model_group: model_group.covariates):
        yield _step(model_group, groups[model_group], known)


def learn_in_halves(closes: Sequence[Close], known: Mapping[str, Series]) -> list[Stepped]:
    """On two cores, since kernels release the GIL and no row depends on another."""
    if any(close.next_inputs.covariates for close in closes):
        return list(learn(closes, known))  # Making room for one moves arrays that both would use.
    halves: tuple[list[Close], list[Close]] = [], []
    for close in closes:
        halves[known[close.series].row // _NEIGHBOURS % 2].append(close)
    with ThreadPoolExecutor(1) as helper:
        other = helper.submit(lambda: list(learn(halves[1], known)))
        return [*learn(halves[0], known), *other.result()]


def _end_many_days(closes: Sequence[Close], known: Mapping[str, Series]) -> bool:
    """Going by a sample. Only the learning of a day is slow enough to repay a second thread."""
    return len(closes) >= 2 * _NEIGHBOURS and all(
        known[close.series].calendar.bucket(close.index).local_end_s % DAY_S == 0
        for close in (closes[0], closes[-1])
    )


def _step(model_group: ModelGroup, closes: Sequence[Close], known: Mapping[str, Series]) -> Stepped:
    members = [known[close.series] for close in closes]
    rows = np.array([series.row for series in members], np.int64)
    counts = np.array([close.count for close in closes], np.float64)
    excluded = np.array([close.excluded for close in closes])
    closed, following = _buckets(model_group, closes)
    step = model_group.bank.step(rows, closed, counts, following, excluded)
    alerts = model_group.setup.settings.alerts
    muted = np.array([close.muted for close in closes]) | (not alerts.enabled)
    budget_s = alerts.pool_false_alert_every * np.array([close.peers for close in closes], float)
    changes = model_group.detector.step(step.readings, muted, budget_s)
    return Stepped(model_group, closes, members, step, changes)


def _buckets(model_group: ModelGroup, closes: Sequence[Close]) -> tuple[Buckets, Buckets]:
    """The closed ones and those that follow. Many series close the same, so each is found once."""
    calendar = model_group.setup.calendar
    closed = np.array([close.index for close in closes], np.int64)
    following = closed + 1
    if not calendar.always_open:
        following[:] = list(map(calendar.open_from, following.tolist()))
    distinct, which = np.unique(np.concatenate([closed, following]), return_inverse=True)
    inputs = [close.inputs for close in closes] + [close.next_inputs for close in closes]
    both = as_arrays(
        list(map(calendar.bucket, distinct.tolist())), inputs, model_group.covariates, which
    )
    return (
        Buckets._make(column[: len(closes)] for column in both),
        Buckets._make(column[len(closes) :] for column in both),
    )


def publish(
    model_group: ModelGroup, closes: Sequence[Close], members: Sequence[Series], figures: Figures
) -> list[Forecast]:
    """The record of each closed bucket, which becomes its series' latest."""
    calendar, records = model_group.setup.calendar, []
    agents = model_group.agents(figures.next_mean, figures.next_size)
    stamps = {index: _stamps(calendar, index) for index in {close.index for close in closes}}
    for series, close, mean, size, p_value, next_mean, next_size, quantiles, needed in zip(
        members, closes, *(column.tolist() for column in figures), agents, strict=True
    ):
        stamp, next_stamp, next_end_stamp = stamps[close.index]
        series.latest = Forecast(
            series.name,
            series.labels,
            next_stamp,
            next_end_stamp,
            next_mean,
            next_size,
            Quantiles(*quantiles),
            Previous(stamp, close.count, mean, size, p_value),
            needed if close.next_inputs.exposure > CLOSED else needed and 0,
        )
        records.append(series.latest)
    return records


def _stamps(calendar: Calendar, index: int) -> tuple[str, str, str]:
    following = calendar.bucket(calendar.open_from(index + 1))
    return calendar.bucket(index).stamp, following.stamp, following.end_stamp


def _keep_latest(
    model_group: ModelGroup, closes: Sequence[Close], members: Sequence[Series], step: Step
) -> None:
    last = dict(zip(members, range(len(members)), strict=True))
    places = list(last.values())
    chosen = Figures.of(Step._make(column[places] for column in step))
    publish(model_group, [closes[place] for place in places], list(last), chosen)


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
