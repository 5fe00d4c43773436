import numpy as np
import pytest

from countcast.models.offline import fit_ar1
from countcast.models.sampling.ar1 import Ar1
from tests.support.loglinear import ar1_parameters, ar1_path


@pytest.mark.parametrize("mean", [2, 200, 20_000])
def test_alpha_and_w_are_found_with_a_hundred_effective_draws(mean):
    rng = np.random.default_rng(6)
    counts = rng.poisson(mean * np.exp(ar1_path(rng, 1000, 0.9, 0.05)))
    found = fit_ar1(counts, chains=2, draws=320).parameters
    for name, truth in (("alpha", 0.9), ("W", 0.05)):
        assert abs(found[name].mean - truth) < 3 * found[name].sd < truth
        assert found[name].ess >= 100
        assert found[name].r_hat < 1.05


@pytest.mark.parametrize("normal", [-0.3, 0.5])
@pytest.mark.parametrize("alpha", [-0.4, 0.02, 0.5])
def test_a_slide_can_be_undone_and_its_ratio_is_its_jacobian(alpha, normal):
    model, start = Ar1(np.ones((2, 1)), np.arange(2)), ar1_parameters(alpha, 0.1, 0.2)
    end, log_ratio = model.slide(start, normal)
    np.testing.assert_allclose(model.slide(end, -normal)[0], start)
    slopes = [(model.slide(start + step, normal)[0] - end) / 1e-7 for step in 1e-7 * np.eye(3)]
    assert log_ratio == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-5)
