"""Closed buckets through the models, and out as forecasts and alerts."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from countcast.models.alerting.incidents import FIRED, LASTED, PASSED, WORSENED
from countcast.models.online.bank import Step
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


def forecast(closes: Sequence[Close], known: Mapping[str, Series], output: Output) -> None:
    """Step the models, one call for each cohort. Each series' records keep their order."""
    groups: dict[Cohort, list[Close]] = {}
    for close in closes:
        series = known[close.series]
        # Inputs only ever gain covariates, so the following bucket's are the widest.
        if (width := len(close.next_inputs.covariates)) > series.cohort.covariates:
            if any(earlier.series == close.series for earlier in groups.get(series.cohort, ())):
                _step(series.cohort, groups.pop(series.cohort), known, output)
            series.widen(width)
        groups.setdefault(series.cohort, []).append(close)
    for cohort in sorted(groups, key=lambda cohort: cohort.covariates):
        _step(cohort, groups[cohort], known, output)


def _step(
    cohort: Cohort, closes: Sequence[Close], known: Mapping[str, Series], output: Output
) -> None:
    calendar, width = cohort.setup.calendar, cohort.covariates
    members = [known[close.series] for close in closes]
    rows = np.array([series.row for series in members], np.int64)
    counts = np.array([close.count for close in closes], np.float64)
    buckets = [calendar.bucket(close.index) for close in closes]
    nexts = [calendar.bucket(calendar.open_from(close.index + 1)) for close in closes]
    closed = as_arrays(buckets, [close.inputs for close in closes], width)
    following = as_arrays(nexts, [close.next_inputs for close in closes], width)
    excluded = np.array([close.excluded for close in closes])
    step = cohort.bank.step(rows, closed, counts, following, excluded)

    befores = [
        Previous(bucket.stamp, close.count, mean, size, p_value)
        for bucket, close, mean, size, p_value in zip(
            buckets,
            closes,
            step.mean.tolist(),
            step.size.tolist(),
            step.p_value.tolist(),
            strict=True,
        )
    ]
    for series, bucket, mean, size, quantiles, before, agents in zip(
        members,
        nexts,
        step.next_mean.tolist(),
        step.next_size.tolist(),
        step.next_quantiles.tolist(),
        befores,
        cohort.agents(step.next_mean, step.next_size),
        strict=True,
    ):
        series.latest = Forecast(
            series.name,
            series.labels,
            bucket.stamp,
            bucket.end_stamp,
            mean,
            size,
            Quantiles(*quantiles),
            before,
            agents,
        )
        output.forecasts.append(series.latest)

    muted = np.array([close.muted for close in closes]) | (not cohort.setup.settings.alerts.enabled)
    for change in cohort.detector.step(step.readings, muted):
        at = change["position"]
        output.alerts.extend(_alerts(change, members[at], closes[at], step.readings[at]))
    output.steps.append((closes, step))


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
