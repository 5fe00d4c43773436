"""Closed buckets through the models, and out as forecasts and alerts."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from countcast.models.alerting.incidents import FIRED, LASTED, PASSED, WORSENED
from countcast.models.arrays import Floats, Ints
from countcast.models.online.bank import Step
from countcast.models.online.spec import Buckets
from countcast.streamer.engine import incidents
from countcast.streamer.engine.cohort import Cohort, as_arrays
from countcast.streamer.engine.series import Close, Series
from countcast.streamer.records import Alert, Forecast, Previous, Quantiles

_ENDINGS = {
    PASSED: "Back to normal",
    LASTED: "Taken as the new normal",
    WORSENED: "Overtaken by a worse incident",
}


class Output(NamedTuple):
    forecasts: list[Forecast]
    alerts: list[Alert]
    steps: list[tuple[Sequence[Close], Step]]
    """The same buckets as the model saw them, in the order of `forecasts`."""


class Stepped(NamedTuple):
    """What one call into a cohort's model and detector gave."""

    cohort: Cohort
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


def forecast(closes: Sequence[Close], known: Mapping[str, Series], output: Output) -> None:
    """Step the models, and add their records to `output`. Each series' keep their order."""
    for cohort, group, members, step, changes in learn(closes, known):
        output.forecasts.extend(publish(cohort, group, members, Figures.of(step)))
        for change in changes:
            at = change["position"]
            output.alerts.extend(_alerts(change, members[at], group[at], step.readings[at]))
        output.steps.append((group, step))


def learn(closes: Sequence[Close], known: Mapping[str, Series]) -> Iterator[Stepped]:
    """Step the models and detectors, one call for each cohort, and make no records."""
    groups: dict[Cohort, list[Close]] = {}
    for close in closes:
        series = known[close.series]
        # Inputs only ever gain covariates, so the following bucket's are the widest.
        if (width := len(close.next_inputs.covariates)) > series.cohort.covariates:
            if any(earlier.series == close.series for earlier in groups.get(series.cohort, ())):
                yield _step(series.cohort, groups.pop(series.cohort), known)
            series.widen(width)
        groups.setdefault(series.cohort, []).append(close)
    for cohort in sorted(groups, key=lambda cohort: cohort.covariates):
        yield _step(cohort, groups[cohort], known)


def _step(cohort: Cohort, closes: Sequence[Close], known: Mapping[str, Series]) -> Stepped:
    members = [known[close.series] for close in closes]
    rows = np.array([series.row for series in members], np.int64)
    counts = np.array([close.count for close in closes], np.float64)
    excluded = np.array([close.excluded for close in closes])
    closed, following = _buckets(cohort, closes)
    step = cohort.bank.step(rows, closed, counts, following, excluded)
    muted = np.array([close.muted for close in closes]) | (not cohort.setup.settings.alerts.enabled)
    return Stepped(cohort, closes, members, step, cohort.detector.step(step.readings, muted))


def _buckets(cohort: Cohort, closes: Sequence[Close]) -> tuple[Buckets, Buckets]:
    """The closed ones and those that follow. Many series close the same, so each is found once."""
    calendar, places = cohort.setup.calendar, dict[int, int]()
    which = np.array([places.setdefault(close.index, len(places)) for close in closes])
    closed = [calendar.bucket(index) for index in places]
    following = [calendar.bucket(calendar.open_from(index + 1)) for index in places]
    return (
        as_arrays(closed, [close.inputs for close in closes], cohort.covariates, which),
        as_arrays(following, [close.next_inputs for close in closes], cohort.covariates, which),
    )


def publish(
    cohort: Cohort, closes: Sequence[Close], members: Sequence[Series], figures: Figures
) -> list[Forecast]:
    """The record of each closed bucket, which becomes its series' latest."""
    calendar, records = cohort.setup.calendar, []
    agents = cohort.agents(figures.next_mean, figures.next_size)
    for series, close, mean, size, p_value, next_mean, next_size, quantiles, needed in zip(
        members, closes, *(column.tolist() for column in figures), agents, strict=True
    ):
        following = calendar.bucket(calendar.open_from(close.index + 1))
        series.latest = Forecast(
            series.name,
            series.labels,
            following.stamp,
            following.end_stamp,
            next_mean,
            next_size,
            Quantiles(*quantiles),
            Previous(calendar.bucket(close.index).stamp, close.count, mean, size, p_value),
            needed,
        )
        records.append(series.latest)
    return records


def _alerts(change: Any, series: Series, close: Close, reading: Any) -> list[Alert]:
    seen = incidents.Sighting(
        series.calendar.stamp(close.index),
        close.count,
        close.inputs.exposure,
        float(reading["normal"]),
        int(reading["least"]),
        int(reading["most"]),
        round(change["excess"]),
    )
    if change["kind"] == FIRED:
        began, up = series.calendar.stamp(int(change["first"])), bool(change["side"] > 0)
        surprise, plain = float(change["surprise"]), bool(change["plain"])
        return [incidents.fire(series, seen, up, began, surprise, plain)]
    if firing := series.incident:
        return [incidents.resolve(series, firing, seen, _ENDINGS[change["kind"]])]
    return []
