import numba
import numpy as np
import pytest
from scipy import integrate, special, stats

from countcast.models.online.numerics import coding, likelihood, simd


@numba.njit
def elementary(x):
    return simd.exp(np.log(x)), simd.log(x), simd.log_gamma(x)


def test_vector_functions_agree_with_scipy():
    x = 10 ** np.random.default_rng(0).uniform(-3, 13, 2000)
    exp, log, log_gamma = np.array([elementary(each) for each in x]).T
    np.testing.assert_allclose(exp, x, rtol=1e-10)
    np.testing.assert_allclose(log, np.log(x), atol=1e-12)
    np.testing.assert_allclose(log_gamma, special.gammaln(x), rtol=1e-12, atol=1e-8)


def test_two_bytes_hold_a_number_to_a_thousandth_and_tell_zero_from_nothing():
    x = np.array([0, np.nan, *10 ** np.random.default_rng(0).uniform(-12, 13, 500)])
    np.testing.assert_allclose(coding.decode_all(coding.encode_all(x)), x, rtol=1e-3)


@pytest.mark.parametrize(
    ("count", "mean", "variance", "size"),
    [(0, 0.2, 0.3, 1e6), (3, 1, 0.2, 1e6), (9, 2, 0.3, 2), (400, 100, 0.05, 1e6), (0, 30, 0.1, 10)],
)
def test_laplace_step_agrees_with_quadrature(count, mean, variance, size):
    x = np.linspace(-8, 8, 40_001)
    density = stats.norm.pdf(x, -variance / 2, variance**0.5)
    density *= stats.nbinom.pmf(count, size, size / (size + mean * np.exp(x)))
    density /= integrate.trapezoid(density, x)
    centre, square, rate = (integrate.trapezoid(density * f, x) for f in (x, x * x, np.exp(x)))
    pull, precision = likelihood.laplace(count, mean, variance, 1 / size)
    assert np.exp(variance * pull) == pytest.approx(rate, rel=0.01)
    assert variance - variance**2 * precision == pytest.approx(square - centre**2, rel=0.05)


@pytest.mark.parametrize(("count", "mean", "size"), [(0, 0.3, 0.2), (7, 2, 1), (90, 100, 400)])
def test_the_dispersion_score_is_the_slope_of_scipys_log_probability(count, mean, size):
    sizes = size * np.exp([1e-4, -1e-4])
    slope = np.diff(stats.nbinom.logpmf(count, sizes, sizes / (sizes + mean)))[0] / 2e-4
    assert likelihood.dispersion_score(count, mean, 1 / size)[0] == pytest.approx(slope, abs=1e-3)
