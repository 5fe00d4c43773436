"""Sample paths of some buckets, which are high or low together as `totals` has it.

Each count is a Poisson of a gamma rate, so it has its forecast's negative binomial exactly. The
rates are tied by a Gaussian copula: a slow part that all share, a fast part that fades, and a part
of the bucket's own. A skewed rate keeps less of a correlation than its normal score has, so the
scores' shares are raised to make up for that.
"""

import math

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.online.messages import Batch

_NODES, _TERMS, _HALVINGS = 48, 16, 20
_MAX_RATE = 2.0**62  # NumPy draws no Poisson count beyond it.


def draw(batch: Batch, forecasts: np.ndarray, paths: int, rng: np.random.Generator) -> Ints:
    """A row for each bucket, and a column for each path."""
    requests, expected, guides = batch
    fast = np.minimum(guides["fast_variance"], guides["variance"])
    slow = guides["variance"] - fast + expected["doubt"]
    shares = np.array([slow, slow + fast]) / (guides["dispersion"] + fast + slow)
    kept = np.abs(guides["alpha"]) ** np.diff(requests["index"], prepend=requests["index"][:1])
    size = 1 / forecasts["dispersion"][:, None]
    lasting, shared = _among_scores(shares, size)
    scores = _scores(lasting, shared, kept, paths, rng)
    rates = forecasts["mean"][:, None] * _gamma(scores, size)
    counts: Ints = rng.poisson(np.minimum(rates, _MAX_RATE))
    return counts


def _scores(
    slow: Floats, shared: Floats, kept: Floats, paths: int, rng: np.random.Generator
) -> Floats:
    """Standard normals. `shared` is the share of their variance that is slow or fast."""
    lasting, fading = rng.standard_normal((2, paths))
    scores = np.empty((len(kept), paths))
    for i, retention in enumerate(kept.tolist()):
        step, own = rng.standard_normal((2, paths))
        fading = retention * fading + math.sqrt(max(1 - retention**2, 0)) * step
        weights = np.sqrt([slow[i], shared[i] - slow[i], 1 - shared[i]])
        scores[i] = weights @ (lasting, fading, own)
    return scores


def _gamma(scores: Floats, size: Floats) -> Floats:
    """The gammas of mean 1 with these normal scores."""
    from scipy import special  # The daemon's own process is quicker to start without it.

    found: Floats = special.gammainccinv(size, special.ndtr(-scores)) / size
    return found


def _among_scores(correlations: Floats, size: Floats) -> Floats:
    """What two scores' correlation must be, for their gammas to have the given one.

    By Mehler's formula the gammas' is a power series in the scores', whose coefficients are the
    squares of the gamma's in normalised Hermite polynomials.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    orders = np.arange(1, _TERMS + 1)
    norms = np.sqrt(np.cumprod(orders, dtype=float))
    basis = np.polynomial.hermite_e.hermevander(nodes, _TERMS)[:, 1:] / norms
    terms = (((_gamma(nodes, size) - 1) * weights) @ basis) ** 2
    found = np.zeros_like(correlations)
    for halving in range(1, _HALVINGS + 1):
        tried = found + 0.5**halving
        reached = (terms * tried[..., None] ** orders).sum(axis=-1)
        found = np.where(reached <= correlations * terms.sum(axis=-1), tried, found)
    return found
