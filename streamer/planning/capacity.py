"""The people that a forecast's rows need, and how their queue will run."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.online.bank import Predictions
from countcast.models.staffing import Workload, scheduled_agents
from countcast.streamer.clock.calendar import Bucket
from countcast.streamer.clock.interval import DAY_S, HOUR_S, WEEK_S
from countcast.streamer.engine.forecasts.multistep import Ahead
from countcast.streamer.planning.shape import Shape
from countcast.streamer.settings.series import StaffingSettings


class _Stretches(NamedTuple):
    """Times of steady load, each of which is staffed by itself."""

    bucket: Ints
    seconds: Floats
    calls: Floats
    size: Floats
    day: Ints
    hour: Ints
    """The local day from 1970, and the hour whose handling time applies."""


class Capacity(NamedTuple):
    staffing: StaffingSettings
    handling_s: Floats
    """By weekday and hour."""
    shape: Shape | None
    """Of buckets that are too long to staff as they are."""

    def fill(
        self, rows: Sequence[Ahead], row_of: Ints, buckets: Sequence[Bucket], predicted: Predictions
    ) -> None:
        """`row_of` gives the row of each bucket, and `predicted` its forecast."""
        staffing, parts = self.staffing, self._stretches(buckets, predicted)
        handling_s = self.handling_s[(parts.day + 3) % 7, parts.hour]
        workload = Workload.of(
            parts.calls / parts.seconds,
            parts.size,
            interval_s=1.0,
            handling_s=handling_s,
            answer_within_s=staffing.answer_within,
            patience_s=staffing.patience,
            concurrency=staffing.concurrency,
        )
        agents = workload.agents(staffing.service_level, staffing.max_occupancy)
        row = row_of[parts.bucket]

        def total(values: Floats) -> Floats:
            return np.bincount(row, values, len(rows)).astype(float)

        def mean(values: Floats, weights: Floats) -> list[float | None]:
            pairs = zip(total(values * weights).tolist(), total(weights).tolist(), strict=True)
            return [part / whole if whole else None for part, whole in pairs]

        peaks = np.zeros(len(rows), np.int64)
        np.maximum.at(peaks, row, agents)
        columns = zip(
            rows,
            peaks.tolist(),
            scheduled_agents(peaks, staffing.shrinkage).tolist(),
            total(scheduled_agents(agents, staffing.shrinkage) * parts.seconds / HOUR_S).tolist(),
            mean(handling_s, parts.calls),
            mean(workload.occupancy(agents), agents * parts.seconds),
            mean(workload.service_level(agents), parts.calls),
            mean(workload.abandoned(agents), parts.calls),
            strict=True,
        )
        for each, peak, scheduled, hours, *running in columns:
            each.agents, each.scheduled = peak, scheduled if staffing.shrinkage else None
            each.handling_seconds, each.occupancy, each.service_level, each.abandoned = running
            each.hours, each.fte = hours, hours / (staffing.fte_hours * _length_s(each) / WEEK_S)

    def _stretches(self, buckets: Sequence[Bucket], predicted: Predictions) -> _Stretches:
        local_s = np.array([each.local_s for each in buckets], np.int64)
        day, hour = local_s // DAY_S, local_s % DAY_S // HOUR_S
        if (shape := self.shape) is None:
            seconds = np.array([each.end_s - each.start_s for each in buckets], float)
            return _Stretches(
                np.arange(len(buckets)), seconds, predicted.mean, predicted.size, day, hour
            )
        spreads = [shape.spread(each.local_s, each.local_end_s) for each in buckets]
        bucket = np.repeat(np.arange(len(buckets)), [len(slots) for slots, _, _ in spreads])
        slots, seconds, shares = (np.concatenate(part) for part in zip(*spreads, strict=True))
        day, time_s = np.divmod(slots * shape.slot_s, DAY_S)
        return _Stretches(
            bucket,
            seconds,
            predicted.mean[bucket] * shares * seconds,
            1 / ((1 + shape.dispersion) / predicted.size[bucket] + shape.dispersion),
            day,
            # Without finer rows, a handling time was learned under its bucket's first hour.
            time_s // HOUR_S if shape.learned else hour[bucket],
        )


def _length_s(row: Ahead) -> float:
    """From a day up it is on the wall clock, so that a week with a change of clocks is a week."""
    start, end = datetime.fromisoformat(row.timestamp), datetime.fromisoformat(row.end)
    on_the_wall_s = (end.replace(tzinfo=None) - start.replace(tzinfo=None)).total_seconds()
    return on_the_wall_s if on_the_wall_s >= DAY_S else (end - start).total_seconds()
