"""What the API and the replay report say about a series."""

from datetime import UTC, datetime
from typing import Any

import msgspec
import numpy as np

from countcast.models import nbinom
from countcast.models.arrays import Ints
from countcast.streamer.adjustments.record import as_document
from countcast.streamer.clock.interval import Interval
from countcast.streamer.common.records import Alert
from countcast.streamer.engine.commands.exclusions import Exclusion
from countcast.streamer.engine.pools.pools import standing
from countcast.streamer.engine.series import views
from countcast.streamer.engine.series.series import Series
from countcast.streamer.events.times import to_iso
from countcast.streamer.planning.question import Question
from countcast.streamer.web.open_hours import OpenHours

Document = dict[str, Any]


def summary(series: Series, stale: bool, excluded: bool) -> Document:
    """The latest forecast record, if there is one yet, and whether the series is in trouble."""
    return {
        "series": series.name,
        "labels": series.labels,
        **msgspec.to_builtins(series.latest or {}),
        **({"share": True, "exposure": _exposure(series)} if series.share else {}),
        "stale": stale,
        "warming_up": series.warming_up,
        "excluded": excluded,
        "incident": _judged(series, series.incident) if series.incident else None,
    }


def _exposure(series: Series) -> float | None:
    """That of its last closed bucket, which its forecasts take to continue."""
    return series.plan.carried.exposure if series.plan and series.latest else None


def exposures(series: Series, start_s: Ints) -> Document:
    """A further column of a share's history."""
    return {"exposure": series.exposures.at(start_s)} if series.exposures else {}


def detail(series: Series, stale: bool, now_s: float, excluded: bool = False) -> Document:
    settings = series.settings
    interval = Interval.parse(settings.interval)
    model = views.describe(series)
    hours = OpenHours(series.calendar, series.model_group.bank.history(series.row).index)
    return {
        **summary(series, stale, excluded),
        "kind": series.kind,
        "interval": settings.interval,
        "interval_s": interval.seconds,
        "timezone": settings.timezone,
        "opening_hours": settings.opening_hours,
        **hours.describe(series.closed, series.incidents),
        "maintenance": settings.maintenance,
        # A report has no clock, and nothing in a file is late.
        **(_waiting(series) if now_s and series.kind == "arrivals" else {}),
        "max_horizon": interval.horizon,
        "staffing": _staffing(series),
        "incidents": [_judged(series, alert) for alert in series.incidents],
        **model,
        "alerting": {"enabled": settings.alerts.enabled, **model["alerting"]},
        "refit": _last_refit(series, now_s),
        "pool": standing(series),
    }


def _waiting(series: Series) -> Document:
    learned = series.wait_s > series.wait.least_s
    return {"wait_s": series.wait_s, "wait_learned": learned, "incomplete": series.incomplete}


def _staffing(series: Series) -> Document | None:
    """The settings, with the week's mean handling time if events have given one."""
    learned_s = max(round(series.handling.mean_s()), 1) if series.handling else None
    staffing = Question().staffed(series.settings.staffing, learned_s)
    return staffing.model_dump() if staffing else None


def exclusion(held: Exclusion) -> Document:
    """Or an adjustment."""
    if held.effect:
        return as_document(held)
    return {
        "id": held.id,
        "match": held.match,
        "start": to_iso(held.start_s, held.naive),
        "end": to_iso(held.end_s, held.naive),
        "reason": held.reason,
    }


def exclusions_of(series: Series, held: list[Exclusion]) -> list[Document]:
    """Each with its instants, which may depend on the series' zone."""
    found = sorted((each.instants(series.calendar), each.id, each) for each in held)
    return [{**exclusion(each), "start_s": at[0], "end_s": at[1]} for at, _, each in found]


def _judged(series: Series, alert: Alert) -> Document:
    real = series.verdicts.get(alert.id)
    document: Document = msgspec.to_builtins(alert)
    document["parent"] = alert.parent or None  # It is empty while that is being decided.
    if alert is series.incident:
        document["excess_so_far"] = round(series.model_group.detector.excess(series.row))
    return document | ({} if real is None else {"verdict": {"real": real}})


def _last_refit(series: Series, now_s: float) -> Document | None:
    if not (refit := series.refit):
        return None
    return {
        "outcome": refit.outcome,
        "timestamp": datetime.fromtimestamp(refit.at_s, UTC).isoformat(timespec="seconds"),
        "age_s": round(max(now_s - refit.at_s, 0.0), 3),
        "buckets_seen": refit.seen,
        "summary": refit.summary,
    }


def history(past: views.Past) -> Document:
    """Closed buckets beside their forecasts, in columns. It reads no series: safe in a thread."""
    start_s, count, mean, size, least, most = past
    low, _, high = nbinom.quantiles(np.array(mean, np.float64), np.array(size, np.float64)).T
    return {
        "start_s": start_s.astype(np.int64),
        "count": count.astype(np.int64),
        # These are for drawing, and all 17 digits would double the size of a report.
        "mean": mean.astype(np.float64).round(4),
        "low": low,
        "high": high,
        "normal_low": least,
        "normal_high": most,
    }
