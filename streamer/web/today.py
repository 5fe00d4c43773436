"""The day of a series' last bucket, against the forecast that stood before its first."""

from typing import Any

import numpy as np

from countcast.streamer.clock.usual import usual_hours
from countcast.streamer.engine.forecasts import mornings
from countcast.streamer.engine.series import views
from countcast.streamer.engine.series.series import Series
from countcast.streamer.planning.question import Question
from countcast.streamer.planning.schedule import Schedule


class Today:
    """It copies what it needs of the series, so that its document can be made in a thread."""

    def __init__(self, series: Series, past: views.Past) -> None:
        calendar, rows = series.calendar, mornings.read(series)
        observed = series.model_group.bank.history(series.row).index
        if hours := usual_hours(observed, calendar):
            buckets = [calendar.bucket(calendar.index(each)) for each in rows["start_s"].tolist()]
            usual = np.array(list(map(hours.include, buckets)), bool)
            rows = rows[usual | np.isin(rows["start_s"], past.start_s)]
        self._rows, self._past = rows, past
        self._date = calendar.stamp(calendar.index(rows["start_s"][0]))[:10] if len(rows) else ""
        self._ahead = rows["start_s"] > calendar.start_s(series.closed or 0)
        self._schedules = None
        if self._ahead.any():
            reach = f"{rows['start_s'][-1] + 1 - calendar.start_s((series.closed or 0) + 1)}s"
            self._schedules = [
                Schedule(series, Question(reach, every), observed) for every in (None, "all")
            ]

    def document(self) -> dict[str, Any] | None:
        rows, past = self._rows, self._past
        if not len(rows):
            return None
        count, expected = np.full((2, len(rows)), np.nan)
        counted = np.isin(rows["start_s"], past.start_s)
        count[counted] = past.count[np.isin(past.start_s, rows["start_s"])]
        came = int(count[counted].sum())
        rest = 0.0, 0, 0
        if self._schedules:
            by_bucket, (total, *_) = (each.rows() for each in self._schedules)
            expected[self._ahead] = [each.mean for each in by_bucket]
            rest = total.mean, total.quantiles.low, total.quantiles.high
        return {
            "date": self._date,
            "planned": rows["mean"].sum(),
            "planned_so_far": rows["mean"][counted].sum(),
            "came": came,
            "missing": int((~counted & ~self._ahead).sum()),
            **dict(zip(("expected", "low", "high"), (came + each for each in rest), strict=True)),
            "buckets": {
                "start_s": rows["start_s"],
                "planned": rows["mean"].round(4),
                "low": rows["low"],
                "high": rows["high"],
                "count": count,
                "expected": expected.round(4),
            },
        }
