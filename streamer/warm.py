"""Compile or load the kernels ahead of need. Run as a module, it fills the cache with them all."""

import logging

import numpy as np

from countcast.models import nbinom
from countcast.models.online.pool import refit_pool
from countcast.models.online.refit import refit
from countcast.streamer.common.precompile import precompile
from countcast.streamer.engine.commands import corrections
from countcast.streamer.engine.forecasts.forecaster import Output, forecast
from countcast.streamer.engine.pools.pools import standing
from countcast.streamer.engine.series.closes import Closes
from countcast.streamer.engine.series.model_group import Setup
from countcast.streamer.engine.series.series import Series
from countcast.streamer.planning.question import Question
from countcast.streamer.planning.schedule import Schedule
from countcast.streamer.settings.schema import Settings
from countcast.streamer.settings.series import SeriesSettings, StaffingSettings


def warm_stream(settings: Settings) -> None:
    """Those that run on the event loop, which must never wait for a compiler."""
    precompile()
    for series_settings in settings.all_series_settings():
        _exercised(series_settings, buckets=2)


def warm_refit() -> None:
    series = _exercised(SeriesSettings(), buckets=64)
    refit(series.model_group.bank.refit_job(series.row))
    hourly = [_exercised(SeriesSettings(interval="1h"), buckets) for buckets in (400, 500)]
    refit_pool([each.model_group.bank.member(each.row) for each in hourly], seed=0)


def _exercised(settings: SeriesSettings, buckets: int) -> Series:
    model_group = Setup(settings).model_group(0)
    series = Series("warm", model_group, model_group.add("warm"))
    closes = [series.close(index, 5 + index % 7, muted=True) for index in range(buckets)]
    forecast(Closes.of(closes, {series.name: series}), Output([], [], []))
    corrections.unlearn(series, 0, 0)
    model_group.detector.describe(series.row)
    model_group.bank.load(model_group.bank.dump(series.row))
    model_group.bank.worth_refitting(np.array([series.row]))
    model_group.bank.member(series.row)
    standing(series)
    return series


def warm_all() -> None:
    precompile()
    staffed = SeriesSettings(staffing=StaffingSettings(handling_time=180))
    Schedule(_exercised(staffed, buckets=2), Question("1h", "1h"), np.arange(2)).rows()
    nbinom.fill_tails(*np.ones((5, 1)))
    warm_refit()


if __name__ == "__main__":
    logging.basicConfig(format="%(message)s")
    warm_all()
