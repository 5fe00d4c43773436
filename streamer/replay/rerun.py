"""A replayed series' model, stepped through the same buckets and refits again."""

from collections.abc import Sequence

from countcast.models.online.bank import Fan
from countcast.streamer.engine.cohort import Setup, as_arrays
from countcast.streamer.engine.forecaster import Output, forecast
from countcast.streamer.engine.series import Series
from countcast.streamer.replay.driver import Replay


class Rerun:
    """A later bucket's inputs are taken as announced in time. Its count is never seen."""

    def __init__(self, replay: Replay, name: str) -> None:
        settings = replay.engine.series[name].settings
        cohort = Setup(settings).cohort(len(settings.covariates or ()))
        self._series = Series(name, cohort, cohort.add(name))
        self._closes, self._seen = replay.closes[name], 0
        self._refits = {seen: fit for (of, seen), fit in replay.adopted.items() if of == name}

    def forecast(self, seen: int, targets: Sequence[int]) -> Fan:
        """Of the buckets at these positions, from the first `seen`, which must never go down."""
        series = self._series
        # A refit comes after the forecast that its last bucket publishes.
        for at in sorted(at for at in self._refits if at < seen):
            self._step_to(at)
            series.cohort.bank.recalibrate(series.row, self._refits.pop(at))
        self._step_to(seen)
        closes = [self._closes[target] for target in targets]
        buckets = [series.calendar.bucket(close.index) for close in closes]
        ahead = as_arrays(buckets, [close.inputs for close in closes], series.cohort.covariates)
        return series.cohort.bank.forecast(series.row, ahead)

    def _step_to(self, seen: int) -> None:
        known = {self._series.name: self._series}
        forecast(self._closes[self._seen : seen], known, Output([], [], []))
        self._seen = seen
