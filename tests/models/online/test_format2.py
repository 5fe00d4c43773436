"""Models that format 2 stored, at every kind of interval, go on forecasting as well as they did."""

import gzip
from pathlib import Path

import msgpack
import numpy as np
import pytest

from countcast.models.online.bank import Bank
from countcast.models.online.spec import Spec
from tests.support.stored_models import CASES, case, part

STORED = msgpack.unpackb(
    gzip.decompress((Path(__file__).parent / "fixtures/format-2.gz").read_bytes())
)


@pytest.mark.parametrize("name", CASES)
def test_it_opens_whole_and_goes_on(name):
    (model, then), (buckets, rate, seen) = STORED[name], case(name)
    bank = Bank(Spec(CASES[name][0]))
    row, restarted = bank.load(model)
    assert (model["format"], restarted, bank.seen(row)) == (2, [], seen)
    assert bank.history(row).index[-1] == seen - 1
    now = bank.forecast(row, part(buckets, seen, None)).mean
    assert now[0] == pytest.approx(then[0], abs=0.1)
    ours, theirs = (np.abs(each / rate[seen:] - 1) for each in (now, np.array(then)))
    assert ours.mean() < theirs.mean() + 0.02
    assert ours.max() < theirs.max() + 0.1

    counts = np.random.default_rng(1).poisson(rate[seen:-1]).astype(float)
    step = bank.step(
        np.full(len(counts), row), part(buckets, seen, -1), counts, part(buckets, seen + 1, None)
    )
    assert np.abs(step.mean / rate[seen:-1] - 1).mean() < 0.05


@pytest.mark.parametrize("array", ["state", "visits", "week", "residuals", "holidays"])
def test_damage_is_refused(array):
    model = msgpack.unpackb(msgpack.packb(STORED["shares"][0]))
    model["stages"]["normal"][array][1] = model["stages"]["normal"][array][1][:-1]
    with pytest.raises(ValueError, match="stored model"):
        Bank(Spec(1800)).load(model)
