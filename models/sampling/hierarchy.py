"""Gibbs samplers for what the members of a pool have in common.

Both take values with a row for each member, and a weight for each value, which is zero where there
is none.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from countcast.models.arrays import Floats, Ints

_SWEEPS, _SETTLING = 14, 2  # For types. The first ones leave those as they started.
_MEANS_SWEEPS, _MEANS_SETTLING = 100, 30
_DEGREES = 4  # Of the prior that ties each member's variance to the others'.
_CONCENTRATION = 0.3  # Of the Dirichlet prior on each type's proportion.
_USUAL_BETWEEN = 0.02  # The prior has types differ from the centre by about 15%.
_VAGUE = 1e-2  # The precision of the centre about 1.


class Block(NamedTuple):
    """One sort of value, such as the sizes of days, on a scale at which they are near 1."""

    values: Floats
    weights: Floats  # Precisions, but for a factor for each member.


class Profiles(NamedTuple):
    means: Floats  # A row for each type.
    precisions: Floats  # Of the members' evidence for each of those.
    misses: Floats  # Of each member's values, from its type's profile as the others have it.


def sample_types(
    blocks: Sequence[Block], most: int, rng: np.random.Generator
) -> tuple[Ints, list[Profiles]]:
    """Sort the members into at most so many types, and find each type's profile in each block.

        value[i, j]   ~ Normal(scale[i] × profile[type[i], j], variance[i] / weight[i, j])
        profile[k, j] ~ Normal(centre[j], between[k] × breadth[j])

    The profiles are integrated out while a member's type is drawn, or it would never leave a
    profile that it had helped to make. Types are those of the last sweep, numbered from 0.
    """
    members = len(blocks[0].values)
    chains = [_Chain(block, most) for block in blocks]
    types = _first_types(chains, most)
    for chain in chains:
        chain.start(types)
    for sweep in range(_SWEEPS):
        for chain in chains:
            chain.draw(types, rng)
        for member in range(members * (sweep >= _SETTLING)):
            sizes = np.bincount(np.delete(types, member), minlength=most)
            logs = np.log(sizes + _CONCENTRATION)
            for chain in chains:
                chain.move(member, types[member], -1)
                logs += chain.predictive(member)
            types[member] = np.argmax(logs + rng.gumbel(size=most))
            for chain in chains:
                chain.move(member, types[member], 1)
    used, numbers = np.unique(types, return_inverse=True)
    return numbers, [chain.result(types, used) for chain in chains]


def _first_types(chains: Sequence["_Chain"], most: int) -> Ints:
    """Too many, by Ward's method: the sampler merges types far more readily than it splits one."""
    # The daemon's own process is quicker to start without scipy.
    from scipy.cluster.hierarchy import fcluster, ward
    from scipy.spatial.distance import pdist

    points = np.hstack([chain.standardised() for chain in chains])
    distances = pdist(points)
    if not len(distances):
        return np.zeros(len(points), np.int64)
    return np.asarray(fcluster(ward(distances), most, "maxclust") - 1, np.int64)


class _Chain:
    """The unknowns of one block."""

    def __init__(self, block: Block, types: int) -> None:
        self.values, self.weights = block
        self.counts = (self.weights > 0).sum(axis=1)
        totals = self.weights.sum(axis=0) + _VAGUE
        self.centre = ((self.weights * self.values).sum(axis=0) + _VAGUE) / totals
        held = self.weights > 0
        self.breadth = (held * self.values**2).sum(axis=0) / np.maximum(held.sum(axis=0), 1) + 0.01
        squares = (self.weights * (self.values - self.centre) ** 2).sum(axis=1)
        self.variance = (squares + 1e-6) / np.maximum(self.counts, 1)
        self.usual, self.between = float(np.median(self.variance)), np.ones((types, 1))
        self.scale = np.ones(len(self.values))
        self.precision, self.pull = np.zeros((2, types, len(self.centre)))

    def standardised(self) -> Floats:
        """Each member's departures from the centre, on a scale at which their squares average 1."""
        scale = self.weights / (self.variance[:, None] + self.usual)
        return np.asarray((self.values - self.centre) * np.sqrt(scale))

    def start(self, types: Ints) -> None:
        """From the scatter within these types. A wider one would be taken to explain them away."""
        sizes, own = np.bincount(types)[types], np.eye(len(self.pull))[types]
        means = own.T @ (self.weights * self.values) / (own.T @ self.weights + 1e-300)
        squares = (self.weights * (self.values - means[types]) ** 2).sum(axis=1)
        within = (squares + 1e-6) / np.maximum(self.counts, 1) * sizes / np.maximum(sizes - 1, 1)
        self.usual = float(np.median(within[sizes > 1] if sizes.max() > 1 else self.variance))
        self.variance = np.maximum(within, self.usual)

    def move(self, member: int, type_: int, sign: int) -> None:
        heed = sign * self.scale[member] / self.variance[member] * self.weights[member]
        self.precision[type_] += heed * self.scale[member]
        self.pull[type_] += heed * self.values[member]

    def posterior(
        self, precision: Floats, pull: Floats, types: Ints | slice = slice(None)
    ) -> tuple[Floats, Floats]:
        prior = 1 / (self.between[types] * self.breadth)
        variances = 1 / (np.maximum(precision, 0) + prior)
        return (pull + prior * self.centre) * variances, variances

    def predictive(self, member: int) -> Floats:
        """The log density of a member's values under each type, but for a constant."""
        means, variances = self.posterior(self.precision, self.pull)
        scale, weights = self.scale[member], self.weights[member] / self.variance[member]
        wider = 1 + scale**2 * variances * weights
        squares = weights * (self.values[member] - scale * means) ** 2 / wider
        return np.asarray(-(squares + np.log(wider)).sum(axis=1) / 2)

    def draw(self, types: Ints, rng: np.random.Generator) -> None:
        """All but the types."""
        self._add_up(types)
        heed = self.precision / (1 + self.precision * self.between * self.breadth)
        precision = heed.sum(axis=0) + _VAGUE
        pull = (self.pull / (1 + self.precision * self.between * self.breadth)).sum(axis=0)
        self.centre = rng.normal((pull + _VAGUE) / precision, precision**-0.5)
        means, variances = self.posterior(self.precision, self.pull)
        profiles, seen = rng.normal(means, np.sqrt(variances)), self.precision > 0
        squares = (seen * (profiles - self.centre) ** 2 / self.breadth).sum(axis=1, keepdims=True)
        degrees = seen.sum(axis=1, keepdims=True) + _DEGREES
        self.between = (squares + _DEGREES * _USUAL_BETWEEN) / rng.chisquare(degrees)
        own = profiles[types]
        precision = (self.weights * own * own).sum(axis=1) / self.variance + 1
        pull = (self.weights * own * self.values).sum(axis=1) / self.variance + 1
        self.scale = rng.normal(pull / precision, precision**-0.5)
        squares = (self.weights * (self.values - self.scale[:, None] * own) ** 2).sum(axis=1)
        self.variance = (squares + _DEGREES * self.usual) / rng.chisquare(self.counts + _DEGREES)
        shape = len(types) * _DEGREES / 2 + 1
        self.usual = max(rng.gamma(shape) / (_DEGREES / 2 / self.variance).sum(), 1e-9)
        self._add_up(types)

    def _add_up(self, types: Ints) -> None:
        heed = np.eye(len(self.pull))[types].T * self.scale / self.variance
        self.precision = (heed * self.scale) @ self.weights
        self.pull = heed @ (self.weights * self.values)

    def result(self, types: Ints, used: Ints) -> Profiles:
        self._add_up(types)
        # The centre's mean stands for its last draw, whose noise would be in every profile.
        damping = 1 + self.precision * self.between * self.breadth
        self.centre = ((self.pull / damping).sum(axis=0) + _VAGUE) / (
            (self.precision / damping).sum(axis=0) + _VAGUE
        )
        heed = (self.scale / self.variance)[:, None] * self.weights
        others = self.precision[types] - heed * self.scale[:, None]
        without = self.posterior(others, self.pull[types] - heed * self.values, types)[0]
        means = self.posterior(self.precision, self.pull)[0]
        misses = self.values - self.scale[:, None] * without
        return Profiles(means[used], self.precision[used], misses)


def sample_means(
    values: Floats, variances: Floats, prior_variance: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The posterior means of each column's centre and of the variance between its members.

        value[i, j] ~ Normal(own[i, j], variance[i, j]),   own[i, j] ~ Normal(centre[j], between[j])

    The centre's prior is about zero. A value that is NaN is missing.
    """
    noise = np.where(np.isnan(values), np.inf, variances)
    values, between = np.nan_to_num(values), np.ones(values.shape[1])
    found = np.zeros((2, values.shape[1]))
    for sweep in range(_MEANS_SETTLING + _MEANS_SWEEPS):
        heed = 1 / (noise + between)
        precision = heed.sum(axis=0) + 1 / prior_variance
        mean = (heed * values).sum(axis=0) / precision
        centre = rng.normal(mean, precision**-0.5)
        kept = between * heed
        away = rng.normal(kept * (values - centre), np.sqrt(between * (1 - kept)))
        between = ((away**2).sum(axis=0) + 0.1) / rng.chisquare(len(values) + 1, len(between))
        found += np.array([mean, between]) * (sweep >= _MEANS_SETTLING) / _MEANS_SWEEPS
    return found[0], found[1]
