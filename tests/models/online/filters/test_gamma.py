import numpy as np
import pytest
from scipy import special

from countcast.models.online import filters
from countcast.models.online.filters import gamma
from countcast.models.online.hyperparameters import TUNED
from countcast.models.online.spec import Spec
from tests.support import series


def closed_form(counts, exposure, discount, shape, rate):
    """Soyer et al.'s sums, with the weak belief Gamma(floor, floor / 8) that the discount adds."""
    floor, found = TUNED["least_shape"][0], []
    for t in range(len(counts)):
        ages, start = discount ** np.arange(t, 0, -1), discount ** (t + 1)
        a = start * shape + ages @ counts[:t] + (1 - start) * floor
        b = start * rate + ages @ exposure[:t] + (1 - start) * floor / 8
        found.append((exposure[t] * a / b, a))
    return np.array(found).T


def test_forecasts_and_the_posterior_of_the_discount_equal_the_closed_form():
    rng = np.random.default_rng(2)
    exposure = rng.uniform(0.5, 2, 40)
    counts = series.draw(rng, 8 * exposure)
    as_in_the_paper = TUNED.copy()
    as_in_the_paper[["vote_memory", "most_evidence"]] = 1, 1e9
    chosen = filters.make("gamma", Spec(60), as_in_the_paper)
    arrays = chosen.blank()
    log_prior = np.log(arrays["state"]["weight"][0])
    made = series.batch(counts, np.log(8), 0.25, np.log(exposure), spread=1e30)
    laws = series.run_filter(chosen, arrays, made)[1:]

    exact = np.array([closed_form(counts, exposure, d, 4, 0.5) for d in gamma.DISCOUNTS])
    evidence = np.cumsum(-series.loss(counts, exact[:, 0], exact[:, 1]), axis=1)
    posterior = special.softmax(log_prior[:, None] + evidence, axis=0)
    means = (posterior[:, :-1] * exact[:, 0, 1:]).sum(axis=0)
    np.testing.assert_allclose(laws["mean"][1:], means, rtol=1e-4)
    discount = chosen.hyperparameters(arrays, np.array([0]))["discount"][0]
    assert discount == pytest.approx(posterior[:, -1] @ gamma.DISCOUNTS, rel=1e-4)


def test_the_discount_is_lower_for_a_series_that_moves_faster():
    rng, found = np.random.default_rng(0), []
    for variance in (1e-5, 0.05):
        counts = series.draw(rng, 200 * np.exp(series.ar1(rng, 400, 0.98, variance)))
        bank, row = series.started(counts)
        found.append(bank.describe(row)["hyperparameters"]["discount"])
    assert found[0] > 0.85 > 0.5 > found[1]
