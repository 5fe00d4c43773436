"""Rows of short buckets take turns to learn a day, in the two hours after it."""

import numpy as np
import pytest

from countcast.models.online.bank import Bank
from countcast.models.online.spec import Spec
from tests.support import series

INTERVAL_S, DAY, TURNS = 300, 288, 24
AT_ONCE, LAST = 0, TURNS - 1  # Seeds.


def traffic(days, seed=0):
    wave = np.exp(0.7 * np.sin(np.arange(days * DAY) * 2 * np.pi / DAY))
    return series.draw(np.random.default_rng(seed), 200 * wave).astype(float)


def fed(counts, seed, **inputs):
    """Without the particle filter, a seed decides nothing but the turn."""
    bank = Bank(Spec(INTERVAL_S, filters=("gamma", "laplace")))
    row = bank.add(seed)
    return bank, row, series.feed(bank, row, counts, **inputs)


def ahead(bank, row, start):
    return bank.forecast(row, series.buckets(start + np.arange(2 * DAY), INTERVAL_S)).mean


def test_no_two_turns_learn_a_day_in_the_same_bucket():
    counts, learned = traffic(4)[: 3 * DAY + 2 * TURNS], []
    for seed in range(TURNS):
        revisions = fed(counts, seed)[2].readings["revision"][3 * DAY - TURNS :]
        (bucket,) = np.flatnonzero(revisions)
        learned.append(bucket - TURNS)
    assert learned == [-1, *range(1, TURNS)]


@pytest.mark.parametrize("into_the_day", [0, 10])
def test_a_forecast_ahead_knows_the_day_that_waits(into_the_day):
    """The last days have stepped up, so both normal and the filters' shift have to follow."""
    end = 10 * DAY + into_the_day
    counts = traffic(11)[:end] * np.where(np.arange(end) >= 8.5 * DAY, 3, 1)
    prompt, late = (ahead(*fed(counts, seed)[:2], end)[DAY // 4 :] for seed in (AT_ONCE, LAST))
    np.testing.assert_allclose(late, prompt, rtol=0.03)


@pytest.mark.parametrize("gap", [0, 3 * DAY])
def test_counts_that_come_meanwhile_go_to_their_own_day(gap):
    """They are the only ones of a holiday, and the next day may come before their turn does."""
    counts, start = traffic(14), 9 * DAY
    counts[start : start + 12] *= 2
    counts[start + 12 : start + DAY + gap] = np.nan
    holiday = np.arange(len(counts)) // DAY == 9
    effects = [
        bank.describe(row)["holiday_effect"]
        for bank, row, _ in (fed(counts, seed, holiday=holiday) for seed in (AT_ONCE, LAST))
    ]
    assert effects == pytest.approx([np.log(2)] * 2, abs=0.1)


def test_they_can_be_excluded_before_their_turn():
    counts, start = traffic(10), 9 * DAY
    counts[start : start + 12] *= 2
    bank, row, _ = fed(counts[: start + 12], LAST)
    span = np.array([start, start + 11])
    bank.unlearn(row, span, series.buckets(span, INTERVAL_S).local_s)
    series.feed(bank, row, counts[start + DAY - 1 :], start + DAY - 1, holiday=True)
    series.feed(bank, row, counts[:TURNS], start + DAY)
    assert bank.describe(row)["holiday_effect"] == pytest.approx(0, abs=0.2)
