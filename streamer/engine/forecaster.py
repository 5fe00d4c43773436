"""Closed buckets through the models, and out as forecasts and alerts."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from countcast.models.alerting.judge import Verdict
from countcast.streamer.engine import incidents
from countcast.streamer.engine.cohort import Cohort, as_arrays
from countcast.streamer.engine.series import Close, Series
from countcast.streamer.records import Alert, Forecast, Previous, Quantiles


class Output(NamedTuple):
    forecasts: list[Forecast]
    alerts: list[Alert]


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
    step = cohort.bank.step(rows, closed, counts, following)

    p_values = np.minimum(2 * np.minimum(step.lower, step.upper), 1.0)
    befores = [
        Previous(bucket.stamp, close.count, mean, size, p_value)
        for bucket, close, mean, size, p_value in zip(
            buckets, closes, step.mean.tolist(), step.size.tolist(), p_values.tolist(), strict=True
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

    muted = np.array([close.muted or close.excluded for close in closes])
    muted |= not cohort.setup.settings.alerts.enabled
    verdict = cohort.judge.step(rows, closed, counts, step, muted)
    output.alerts.extend(_alerts(verdict, members, befores))


def _alerts(verdict: Verdict, members: list[Series], buckets: list[Previous]) -> list[Alert]:
    alerts = []
    for entry, position in enumerate(verdict.position.tolist()):
        series, bucket = members[position], buckets[position]
        expected = float(verdict.expected[entry])
        if verdict.firing[entry]:
            up, surprise = bool(verdict.up[entry]), float(verdict.surprise[entry])
            alerts.append(incidents.fire(series, bucket, up, expected, surprise))
        elif firing := series.incident:
            lasting = bool(verdict.lasting[entry])
            alerts.append(incidents.resolve(series, firing, bucket, expected, lasting))
    return alerts
