"""The total of some buckets, from their whole matrix of covariances."""

import numpy as np


def total(index, expected, guides, made):
    """Its mean and size. Each bucket's variance is part its own, part fast and part lasting."""
    fast = np.minimum(guides.fast_variance, guides.variance)
    slow = guides.variance - fast + expected.doubt
    own = made.mean**2 * made.dispersion
    fast, slow = np.sqrt(own * np.array([fast, slow]) / (guides.dispersion + fast + slow))
    kept = abs(guides.alpha[0]) ** abs(index - index[:, None])
    covariance = np.outer(fast, fast) * kept + np.outer(slow, slow)
    np.fill_diagonal(covariance, own)
    return made.mean.sum(), made.mean.sum() ** 2 / covariance.sum()
