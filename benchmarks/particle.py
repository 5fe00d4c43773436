"""The particle filter beside `particles`, on a Poisson count whose log rate is a random walk."""

import math
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, best_seconds, run_peer
from countcast.models.arrays import Floats
from countcast.models.online import filters
from countcast.models.online.hyperparameters import TUNED
from countcast.models.online.messages import Batch, Predictive
from countcast.models.online.numerics.likelihood import MIN_DISPERSION
from countcast.models.online.spec import Spec

MODEL = {"level": math.log(20), "first_variance": 0.1, "W": 0.01}
CASES = ((256, 2000, 15), (100_000, 60, 3))  # Particles, steps, target.


def run(quick: bool) -> Iterator[Row]:
    for particles, steps, target in CASES:
        rng = np.random.default_rng(1)
        wave = 0.5 * np.sin(np.arange(steps // 5 if quick else steps) / 10)
        counts = rng.poisson(np.exp(MODEL["level"] + wave)).astype(np.float64)
        seconds, rate = _ours(counts, particles)
        peer = run_peer(
            "counts", "particles_filter.py", counts=counts.tolist(), particles=particles, **MODEL
        )
        if not math.isclose(rate, peer["rate"], rel_tol=1.5 / math.sqrt(particles)):
            raise RuntimeError(f"the filters disagree on the rate: {rate} and {peer['rate']}")
        ratio = peer["seconds"] / seconds
        yield Row(
            f"Particle filter step, {particles:,} particles",
            f"{seconds * 1e6:,.1f} µs",
            f"particles {peer['seconds'] * 1e6:,.0f} µs",
            ratio,
            f"{target} times faster",
            ratio >= target,
        )


def _ours(counts: Floats, particles: int) -> tuple[float, float]:
    """Seconds a step, and the last filtered rate."""
    requests, _, guides = batch = Batch.blank(len(counts) + 2)
    laws = Predictive.zeros(len(requests))
    requests["observed"][:-1], guides["winsorised"][1:-1] = True, counts
    guides["noise"], guides["kept"], guides["restart"][0] = MIN_DISPERSION, 1, True
    guides["level"], guides["level_variance"] = MODEL["level"], MODEL["first_variance"]
    tuned = TUNED.copy()
    tuned["volatility_sd"] = 0  # The peer's W is fixed.
    chosen = filters.make("particle", Spec(60, particles=particles), tuned)
    arrays = chosen.blank()
    arrays["state"]["W"] = MODEL["W"]
    seconds = best_seconds(lambda: chosen.run(arrays, batch, laws), repeats=4)
    return seconds / len(counts), float(laws["mean"][-1])
