"""A refit of 1,000 buckets beside NumPyro's NUTS, with the same model, priors and counts.

Both are timed in CPU seconds on one core, with their warm-up and without compilation. The
effective sample size is the lesser of alpha's and W's, by one estimator for both.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from benchmarks.harness import Row, run_peer
from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import CONSTANTS
from countcast.models.sampling.departures import sample_departures
from countcast.models.sampling.posterior import Summary, summarise

BUCKETS = 1000
ALPHA, STATE_VARIANCE, NOISE_VARIANCE = 0.9, 0.05, 0.02
NAMES = ("alpha", "W")
# The logs that the simulation implies, with a small slow departure, and the refit's own width.
CENTRE = np.log([NOISE_VARIANCE, STATE_VARIANCE / (1 - ALPHA**2), -1 / np.log(ALPHA), 0.01, 500])
SD = CONSTANTS["refit_sd"].value
# For each mean count, whether NUTS centres the state and the noise. Small counts say little of
# either, and large ones fix their sum; the wrong form is many times slower.
FORMS = {2: False, 20_000: True}


class _Run(NamedTuple):
    seconds: float
    summaries: list[Summary]

    @property
    def ess(self) -> float:
        return min(summary.ess or 0.0 for summary in self.summaries)

    @property
    def speed(self) -> float:
        return self.ess / self.seconds


def run(quick: bool) -> Iterator[Row]:
    seconds, series = [], [_simulate(mean) for mean in FORMS]
    _refit(series[0], 0)
    # By turns, since a shared machine's speed drifts.
    turns = [[_refit(counts, seed) for counts in series] for seed in range(3 if quick else 15)]
    for (mean, form), counts, *runs in zip(FORMS.items(), series, *turns, strict=True):
        ours = sorted(runs, key=lambda each: each.speed)[len(runs) // 2]
        taken, least = np.median([each.seconds for each in runs]), min(each.ess for each in runs)
        seconds.append(float(taken))
        yield Row(
            f"Refit of 1,000 buckets, counts near {mean:,}",
            f"{taken:.2f} s; least ESS of {len(runs)} seeds {least:.0f}",
            target="0.3 s; ESS 100",
            met=bool(taken <= 0.3 and least >= 100),
        )
        peer = _nuts(counts, form, quick)
        _check_agreement(ours, peer)
        yield Row(
            f"Effective samples a second for α and W, counts near {mean:,}",
            f"{ours.speed:.0f}",
            f"NumPyro NUTS: {peer.speed:.1f}",
            ours.speed / peer.speed,
            "10 times",
            ours.speed >= 10 * peer.speed,
        )
        alike = _refit(counts, 0, chains=1, **_schedule(quick))
        work = "The same, with NUTS's warm-up and draws in place of a refit's"
        yield Row(work, f"{alike.speed:.0f}", f"{peer.speed:.1f}", alike.speed / peer.speed)
    ratio = seconds[1] / seconds[0]
    yield Row(
        "Refit time, counts near 20,000 beside near 2",
        f"{seconds[1]:.2f} s",
        f"{seconds[0]:.2f} s",
        ratio,
        "the same, within 25%",
        0.8 <= ratio <= 1.25,
    )


def _simulate(mean: float) -> Floats:
    rng = np.random.default_rng(0)
    state = lfilter([1], [1, -ALPHA], rng.normal(0, STATE_VARIANCE**0.5, 2 * BUCKETS))[BUCKETS:]
    noise = rng.normal(0, NOISE_VARIANCE**0.5, BUCKETS)
    return np.array(rng.poisson(mean * np.exp(state + noise)), np.float64)


def _summaries(logs: Floats) -> list[Summary]:
    alpha = np.exp(-np.exp(-logs[2]))
    return [summarise(alpha), summarise(np.exp(logs[1]) * (1 - alpha**2))]


def _refit(counts: Floats, seed: int, **effort: int) -> _Run:
    arguments = np.arange(BUCKETS), np.full(BUCKETS, np.log(counts.mean())), CENTRE, SD
    started = time.process_time()
    logs = sample_departures(counts, *arguments, seed=seed, **effort)
    return _Run(time.process_time() - started, _summaries(logs))


def _schedule(quick: bool) -> dict[str, int]:
    """NUTS gets a long run, in which the warm-up weighs far less than in a refit."""
    return {"warmup": 150, "draws": 300} if quick else {"warmup": 400, "draws": 3000}


def _nuts(counts: Floats, centred: bool, quick: bool) -> _Run:
    model = {"offset": np.log(counts.mean()), "centre": CENTRE.tolist(), "sd": SD}
    arguments = model | _schedule(quick) | {"counts": counts.tolist(), "centred": centred}
    found = run_peer("numpyro", "numpyro_nuts.py", **arguments)
    return _Run(found["seconds"], _summaries(np.array(found["logs"])[:, None]))


def _check_agreement(ours: _Run, peer: _Run) -> None:
    """Speeds compare only if both draw from one posterior."""
    error = (1 / ours.ess + 1 / peer.ess) ** 0.5
    for name, one, other in zip(NAMES, ours.summaries, peer.summaries, strict=True):
        if abs(one.mean - other.mean) > 5 * error * (one.sd or 0.0):
            raise RuntimeError(f"{name} is {one.mean:.4g} here and {other.mean:.4g} by NUTS")
