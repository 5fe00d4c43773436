"""Simulated series, and short ways to run the online models over them."""

import numpy as np
from scipy import signal, stats

from benchmarks.sets import Counts, stepped
from countcast.models.online.bank import Bank
from countcast.models.online.messages import Batch, Predictive
from countcast.models.online.spec import Buckets, Spec

HOUR_S, DAY_S, WEEK_S = 3600, 86_400, 604_800
MONDAY_S = 1_767_571_200  # 2026-01-05


def buckets(index, interval_s=60, holiday=False, exposure=1.0, covariates=None):
    """Bucket 0 starts on a Monday at midnight."""
    index = np.asarray(index, np.int64)
    return Buckets(
        index,
        MONDAY_S + index * interval_s,
        np.broadcast_to(holiday, index.shape).astype(np.int64),
        np.broadcast_to(exposure, index.shape).astype(float),
        np.zeros((len(index), 0)) if covariates is None else np.asarray(covariates, float),
    )


def feed(bank, row, counts, start=0, **inputs):
    """Step a row through counts, of which NaN are missing. Inputs have an entry for each count."""
    counts = np.asarray(counts, float)
    every = buckets(start + np.arange(len(counts)), int(bank.spec.interval_s), **inputs)
    seen = np.flatnonzero(~np.isnan(counts))
    closed = Buckets._make(column[seen] for column in every)
    following = closed._replace(
        index=closed.index + 1, local_s=closed.local_s + int(bank.spec.interval_s)
    )
    return bank.step(np.full(len(seen), row), closed, counts[seen], following)


def started(counts=(), interval_s=60, seed=1, **settings):
    bank = Bank(Spec(interval_s, **settings))
    row = bank.add(seed)
    feed(bank, row, counts)
    return bank, row


def replay(counts, interval_s=60, inputs=None, **settings):
    bank = Bank(Spec(interval_s, **settings))
    return feed(bank, bank.add(1), counts, **(inputs or {}))


def replay_with_refits(counts, interval_s=60):
    return stepped(Counts(interval_s, buckets(range(len(counts)), interval_s), counts))


def gain_of_refits(counts):
    with_refits = loss(counts, *replay_with_refits(counts)[:2])
    return np.mean(loss(counts, *replay(counts)[:2]) - with_refits)


def loss(counts, mean, size):
    """The negative log probability of each count."""
    return -stats.nbinom.logpmf(counts, size, size / (size + mean))


def coverage(counts, mean, size):
    law = stats.nbinom(size, size / (size + mean))
    below, up_to = law.cdf(np.asarray(counts) - 1), law.cdf(counts)
    inside = np.clip(up_to, 0.05, 0.95) - np.clip(below, 0.05, 0.95)
    return np.mean(inside / np.maximum(up_to - below, 1e-300))


def ar1(rng, length, alpha, variance):
    return signal.lfilter([1], [1, -alpha], rng.normal(0, variance**0.5, length))


def draw(rng, rate, size=None):
    noise = 1 if size is None else rng.gamma(size, 1 / size, np.shape(rate))
    return rng.poisson(rate * noise).astype(float)


def changing(seed):
    """A calm, persistent level that turns lively and forgetful."""
    rng = np.random.default_rng(seed)
    level = np.concatenate([ar1(rng, 2048, 0.98, 0.0005), ar1(rng, 1536, 0.6, 0.1)])
    return draw(rng, 100 * np.exp(level))


def batch(counts, level, variance, offset=0.0, noise=1e-6, spread=1.0):
    """For a filter alone: a request that starts it, then one for each count."""
    requests, expected, guides = made = Batch.blank(len(counts) + 1)
    requests["observed"], expected["gap"], guides["kept"] = True, 1, 1
    guides["slow"], guides["spread"], guides["noise"] = level, spread, noise
    guides["step_variance"], expected["normal"][1:] = 0.02, np.exp(offset)
    requests["count"][1:] = guides["winsorised"][1:] = counts
    guides["offset"][1:] = offset
    expected["first"][0] = guides["restart"][0] = expected["normal"][0] = 1
    requests["count"][0] = np.exp(level)
    guides["level"][0], guides["level_variance"][0] = level, variance
    return made


def under_way(counts, normals):
    """For a Laplace filter that has been started already."""
    return Batch._make(each[1:] for each in batch(counts, 0, 0, np.log(normals)))


def run_filter(chosen, arrays, made):
    laws = Predictive.zeros(len(made.requests))
    chosen.run(arrays, made, laws)
    return laws


def grid_filter(counts, first_sd, alpha, variance, level, size=1e6):
    """The exact forecast means and dispersions of an AR(1) log rate, on a fine grid.

    Each step is centred so that it leaves the mean rate of a random walk where it was.
    """
    grid = np.linspace(-4, 4, 1201)
    shift = -variance / 2 if alpha == 1 else -variance / (2 * (1 + alpha))
    moves = stats.norm.pdf(grid[:, None], alpha * grid + shift, variance**0.5)
    belief, rate = stats.norm.pdf(grid, -(first_sd**2) / 2, first_sd), np.exp(level + grid)
    found = []
    for count in counts:
        belief = moves @ belief
        belief /= belief.sum()
        mean = belief @ rate
        found.append((mean, belief @ rate**2 / mean**2 * (1 + 1 / size) - 1))
        belief *= stats.nbinom.pmf(count, size, size / (size + rate))
    return np.array(found).T
