"""Simulated series of many shapes, and how the model does on one beside the best plain rule."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from countcast.models import Forecaster
from tests.support.series import DAY_S, HOUR_S, WEEK_S

YEAR_S = 31_556_952
LEVELS = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])[:, None]
# For each interval: the least and the most buckets of history, the horizon, and the seasons.
INTERVALS = {
    60: (15 * 1440, 22 * 1440, 1440, (1440, 7 * 1440)),
    300: (15 * 288, 50 * 288, 2 * 288, (288, 7 * 288)),
    1800: (15 * 48, 100 * 48, 7 * 48, (48, 7 * 48)),
    HOUR_S: (15 * 24, 200 * 24, 7 * 24, (24, 7 * 24)),
    DAY_S: (60, 1500, 28, (7, 364)),
    WEEK_S: (40, 300, 13, (52,)),
    YEAR_S // 12: (30, 100, 6, (12,)),
}
ORIGINS = 8


class Drawn(NamedTuple):
    interval_s: int
    traits: list[str]
    counts: np.ndarray  # As the model gets them, with NaN for gaps.
    rate: np.ndarray  # The truth, which has no typos.
    noise: object  # Draws other counts from that.
    highest: float  # Of the counts, before any typo.
    origins: np.ndarray


def draw(seed):
    rng = np.random.default_rng(seed)
    interval_s = list(INTERVALS)[seed % len(INTERVALS)]
    least, most, horizon, periods = INTERVALS[interval_s]
    history = int(rng.integers(least, most))
    t, traits = np.arange(history + (ORIGINS + 1) * horizon), []

    def has(trait, chance):
        traits.extend([trait] * (found := rng.random() < chance))
        return found

    rate = np.full(len(t), 10 ** rng.uniform(0, 3.5))
    for period in periods:
        exact = YEAR_S / interval_s if period * interval_s > 300 * DAY_S else period
        by_day = period * interval_s == WEEK_S
        phase = (t * 7 // period / 7 if by_day else t / exact) + rng.integers(7) / 7
        if has(f"wave of {period}", 0.5):
            rate *= np.exp(rng.uniform(0.2, 1) * np.sin(2 * np.pi * phase))
        if has(f"zeros in {period}", 0.25):
            rate *= (phase + 1e-9) % 1 < rng.uniform(0.4, 0.8)
    if has("growth", 0.3):
        rate *= np.exp(rng.uniform(-1.5, 1.5) * t / len(t))
    if has("step", 0.3):
        rate[rng.integers(history // 4, history) :] *= rng.choice([0.1, 0.4, 2.5, 10])
    size = 10 ** rng.uniform(0.7, 2.7)
    share = rng.uniform(0.1, 0.6) if has("lumpy", 0.25) else 1.0

    def noise(rate):
        lumps = (rng.random(rate.shape) < share) / share
        return rng.poisson(rate * lumps * rng.gamma(size, 1 / size, rate.shape)).astype(float)

    counts = noise(rate)
    highest = max(counts.max(), 1)
    if has("typos", 0.3):
        counts[[rng.integers(4), rng.integers(history)]] = np.ceil(
            rate.max() * 10 ** rng.uniform(2, 5)
        )
    if has("holes", 0.2):
        counts[rng.random(len(t)) < 0.1] = np.nan
    if has("absence", 0.2):
        start = rng.integers(history // 3, history // 2)
        counts[start : start + history // 3] = np.nan
    return Drawn(
        interval_s, traits, counts, rate, noise, highest, history + horizon * np.arange(ORIGINS)
    )


def pinball(quantiles, counts):
    """`counts` has a row for each of some futures."""
    error = counts[:, None] - quantiles
    return np.mean(error * (LEVELS - (error < 0)))


def quantiles_of(mean, size):
    return stats.nbinom.ppf(LEVELS, size, size / (size + mean + 1e-9))


def plain_rules(past, horizon, periods):
    """The mean of the same slot in the last few periods, or of the last buckets, or of them all."""
    for period in (1, *periods):
        padded = np.r_[np.full(-len(past) % period, np.nan), past].reshape(-1, period)
        for seen in (1, 4, 16, len(padded)):
            window = np.ma.masked_invalid(padded[-seen:])
            mean = window.mean(axis=0).filled(np.nanmean(past))
            yield np.resize(mean, horizon)


def judged(drawn):
    """Our loss over the best rule's, and our highest mean over the highest true count.

    The rule and its dispersion are chosen in hindsight. Losses are over twenty draws of the future.
    """
    horizon, periods = INTERVALS[drawn.interval_s][2:]
    model, ours, theirs, highest = Forecaster(f"{drawn.interval_s}s"), 0.0, 0.0, 0.0
    some = slice(None, None, horizon // 24 | 1)
    for done, origin in zip([0, *drawn.origins], drawn.origins, strict=False):
        model.update(drawn.counts[done:origin])
        ahead, futures = model.forecast(horizon), drawn.rate[origin : origin + horizon][some]
        futures = drawn.noise(np.tile(futures, (20, 1)))
        ours += pinball(quantiles_of(ahead.mean[some], ahead.size[some]), futures)
        rules = np.array(list(plain_rules(drawn.counts[:origin], horizon, periods)))[:, some]
        sizes = 0.2, 1, 5, 30, 300
        theirs += np.array([[pinball(_rough(m, s), futures) for s in sizes] for m in rules])
        highest = max(highest, ahead.mean.max())
    # Where nothing comes, every loss is near zero and their ratio says nothing.
    least = 0.01 * ORIGINS * drawn.rate.mean()
    return (ours + least) / (theirs.min() + least), highest / drawn.highest


def _rough(mean, size):
    """The quantiles of a gamma with the same two moments, which take a hundredth of the time."""
    shape = 1 / (1 / size + 1 / (mean + 1e-9))
    return np.round(stats.gamma.ppf(LEVELS, shape) * mean / shape)
