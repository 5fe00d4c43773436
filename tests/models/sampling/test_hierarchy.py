"""The samplers of what members have in common, on values drawn from known parameters."""

import numpy as np
import pytest
from scipy import stats

from countcast.models.sampling.hierarchy import Block, sample_means, sample_types


def drawn(rng, types, columns=60, sd=0.1, missing=0.2):
    """Each member has a scale and a noise of its own."""
    profiles = np.exp(rng.normal(0, 0.3, (types.max() + 1, columns)))
    profiles /= profiles.mean(axis=1, keepdims=True)
    scales, sds = rng.uniform(0.8, 1.25, len(types)), sd * rng.uniform(0.5, 2, len(types))
    values = scales[:, None] * profiles[types] + rng.normal(0, sds[:, None], (len(types), columns))
    held = rng.random(values.shape) > missing
    return profiles, sds, Block(values * held, held * 1.0)


def keeps_apart(found, types):
    """A type may be found in pieces, which then have the same profile."""
    return len(set(zip(found, types, strict=True))) == len(set(found))


@pytest.mark.parametrize("sizes", [(30,), (20, 10), (12, 12, 5, 3)])
def test_the_types_and_their_profiles_are_found(sizes):
    rng, types = np.random.default_rng(len(sizes)), np.repeat(range(len(sizes)), sizes)
    truth, _, block = drawn(rng, types)
    found, (profiles,) = sample_types([block], 8, rng)
    assert keeps_apart(found, types)
    for number, mean in enumerate(profiles.means):
        own = types[found == number]
        assert np.std(mean / mean.mean() - truth[own[0]]) < 1.5 * 0.125 / np.sqrt(0.8 * len(own))


def test_a_noisy_member_has_less_weight():
    rng, types = np.random.default_rng(0), np.zeros(12, int)
    truth, _, block = drawn(rng, types, sd=0.02, missing=0)
    block.values[:4] += rng.normal(0, 0.3, (4, 60))
    _, (profiles,) = sample_types([block], 1, rng)
    plain, found = (each / each.mean() for each in (block.values.mean(axis=0), profiles.means[0]))
    assert np.std(found - truth[0]) < 0.3 * np.std(plain - truth[0])


def test_a_members_misses_are_from_a_profile_that_it_did_not_help_to_make():
    rng, types = np.random.default_rng(0), np.zeros(3, int)
    _, sds, block = drawn(rng, types, columns=4000, missing=0)
    _, (profiles,) = sample_types([block], 1, rng)
    assert (profiles.misses.std(axis=1) > sds).all()


def test_one_block_can_tell_apart_members_that_another_cannot():
    rng, types = np.random.default_rng(0), np.repeat([0, 1], 10)
    found, _ = sample_types([drawn(rng, 0 * types)[2], drawn(rng, types)[2]], 8, rng)
    assert keeps_apart(found, types)


def test_the_centre_and_the_variance_between_members_agree_with_quadrature():
    rng = np.random.default_rng(0)
    noises = rng.uniform(0.05, 1, (20, 1))
    values = rng.normal(1.5, np.sqrt(0.6 + noises))
    centre, between = np.meshgrid(np.linspace(-1, 4, 300), np.linspace(0.005, 6, 600))
    logs = stats.norm.logpdf(values[..., None], centre, np.sqrt(between + noises[..., None]))
    logs = (
        logs.sum(axis=0) + stats.norm.logpdf(centre) + stats.invgamma.logpdf(between, 0.5, 0, 0.05)
    )
    weights = np.exp(logs - logs.max())
    exact = [np.average(each, weights=weights) for each in (centre, between)]
    # Each column is a chain of its own. A missing member changes nothing.
    copies = np.vstack([np.tile(values, 200), np.full(200, np.nan)])
    found = sample_means(copies, np.vstack([noises, [[1.0]]]), 1.0, rng)
    assert np.mean(found, axis=1) == pytest.approx(exact, rel=0.03)
