"""The range of normal of a series from Prometheus, in the units of its user's own graph."""

from typing import NamedTuple

from countcast.streamer.engine.series.series import Series


class Range(NamedTuple):
    lower: float
    mean: float
    upper: float


def normal_count(series: Series) -> Range | None:
    """For its next bucket, at the exposure of its last."""
    return Range(*series.model_group.bank.normal(series.row)) if series.latest else None


def normal_range(series: Series, as_ratio: bool) -> Range | None:
    """For each unit of exposure, or else for each second, as rate() gives it."""
    if series.closed is None or (counts := normal_count(series)) is None:
        return None
    bucket = series.calendar.bucket(series.calendar.open_from(series.closed + 1))
    length_s = max(bucket.end_s - bucket.start_s, 1)
    unit = series.plan.carried.exposure if as_ratio and series.plan else length_s
    return Range(*(count / unit for count in counts))
