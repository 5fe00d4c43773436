from datetime import datetime

import numpy as np
import pytest

from countcast.streamer.engine.forecasts.multistep import MultiStepForecast
from countcast.streamer.replay.track_record import track_record
from tests.support.counts import replay_of, times, written

START = datetime(2026, 3, 2)


def replayed(folder, counts, **step):
    rows = zip(times(START, len(counts), **step), counts, strict=True)
    return replay_of(written(folder / "calls.csv", "timestamp,count", rows))


def test_the_errors_are_those_of_a_file_cut_short_at_each_midnight(tmp_path):
    days = np.random.default_rng(0).poisson(30, (20, 24))
    leads = track_record(replayed(tmp_path, days.ravel(), hours=1), "count", most_days=2)
    assert [(lead.days_ahead, lead.days) for lead in leads] == [(1, 2), (7, 2)]
    for lead in leads:
        means = []
        for day in (18, 19):
            known = replayed(tmp_path, days[: day - lead.days_ahead + 1].ravel(), hours=1)
            ahead = MultiStepForecast(known.engine.series["count"], 24 * lead.days_ahead).compute()
            means.append([bucket.mean for bucket in ahead[-24:]])
        errors = (np.array([means, days[11:13]]) - days[18:]) / days[18:].sum()
        assert lead.by_bucket == pytest.approx(np.abs(errors).sum(axis=(1, 2)), rel=1e-4)
        assert lead.by_day == pytest.approx(np.abs(errors.sum(axis=2)).sum(axis=1), rel=1e-3)


@pytest.mark.parametrize(
    ("counts", "step"), [([5] * 7, {"days": 1}), ([5] * 60, {"days": 7}), ([0] * 30, {"days": 1})]
)
def test_a_series_that_cannot_be_scored_has_no_record(tmp_path, counts, step):
    assert track_record(replayed(tmp_path, counts, **step), "count", most_days=100) == []
