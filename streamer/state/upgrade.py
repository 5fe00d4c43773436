"""State in format 1, onto this release's model and detector."""

from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np

from countcast.models.alerting.format1 import OldDetector
from countcast.models.online.storage.format1 import OldModel
from countcast.streamer.common.records import Alert
from countcast.streamer.engine.alerts import incidents
from countcast.streamer.engine.forecasts.forecaster import Stepped
from countcast.streamer.engine.series.closes import Close
from countcast.streamer.engine.series.inputs import PLAIN
from countcast.streamer.engine.series.model_group import ModelGroup, as_arrays
from countcast.streamer.engine.series.series import Series


class Upgrade:
    def __init__(self) -> None:
        self._models: dict[str, OldModel] = {}
        self._detectors: dict[str, OldDetector] = {}

    def convert(self, name: str, model_group: ModelGroup, model: Any, detector: Any) -> int:
        """Add a row for a stored model and detector."""
        old, calendar = OldModel(model), model_group.setup.calendar
        self._models[name] = old
        self._detectors[name] = OldDetector(model_group.detector.policy, detector)
        indices = old.index.tolist()
        past, following = (
            as_arrays(list(map(calendar.bucket, each)), [PLAIN] * len(each), model_group.covariates)
            for each in (indices, [calendar.open_from(index + 1) for index in indices])
        )
        row, step = model_group.bank.convert(old, past, following)
        old.forget_history()
        model_group.detector.reset(row)
        model_group.detector.step(step.readings, muted=True)
        return row

    def recover_incidents(
        self, replayed: Iterable[Stepped], published: dict[str, list[Alert]]
    ) -> None:
        """Add to `published` the alerts that the old detector raised on a journal's buckets."""
        for _, closes, step, _ in replayed:
            members = [closes.members[member] for member in closes.member]
            for series, close, lower, upper in zip(
                members, closes, step.lower, step.upper, strict=True
            ):
                series.incidents = published[series.name]
                self._judge(series, close, float(lower), float(upper))
                published[series.name] = series.incidents

    def _judge(self, series: Series, close: Close, lower: float, upper: float) -> None:
        bucket, old = series.calendar.bucket(close.index), self._models.get(series.name)
        baseline = close.inputs.exposure
        if old is not None:
            inputs = as_arrays([bucket], [close.inputs], old.spec.covariates)
            baseline = np.asarray(old.baseline(inputs)).item()
        if series.name not in self._detectors:
            self._detectors[series.name] = OldDetector(series.model_group.detector.policy, None)
        muted = close.muted or not series.settings.alerts.enabled
        found = self._detectors[series.name].step(
            close.count, baseline, (lower, upper), bucket.local_s, muted
        )
        now: dict[str, Any] = {"timestamp": bucket.stamp, "count": close.count, "mean": found.usual}
        came = f"{close.count:,} came where about {found.usual:,.0f} were expected"
        if found.ended and (firing := series.incident):
            now |= {"state": "resolved", "summary": f"{found.ended}: {came}."}
            incidents.record(series, msgspec.structs.replace(firing, **now))
        if found.fired:
            direction = "up" if found.fired > 0 else "down"
            what = "Spike" if found.fired > 0 else "Drop" if close.count else "Silence"
            now |= {"state": "firing", "summary": f"{what}: {came}.", "since": bucket.stamp}
            id = incidents.identify(series.name, bucket.stamp, direction)
            now |= {"direction": direction, "surprise": found.surprise}
            incidents.record(series, Alert(id, series.name, series.labels, **now))
