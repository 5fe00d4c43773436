"""On series of many shapes, the model is never much worse than a plain rule, and is bounded.

`make shapes` draws many more.
"""

import os

import numpy as np
import pytest

from tests.support import many_shapes

SERIES = int(os.environ.get("SHAPES", 28))
MOST_LOSS = 3.0  # Over that of the best plain rule, which is chosen in hindsight.
MOST_MEAN_LOSS = 1.05  # The same, as a geometric mean over the series.
MOST_MEAN = 3.0  # Over the highest count that the series has without its typos.


@pytest.fixture(scope="module")
def judged():
    drawn = map(many_shapes.draw, range(SERIES))
    return {
        f"seed {seed}, {each.interval_s} s, {', '.join(each.traits)}": many_shapes.judged(each)
        for seed, each in enumerate(drawn)
    }


pytestmark = [pytest.mark.xdist_group("many shapes"), pytest.mark.timeout(60 + 5 * SERIES)]


def test_no_loss_is_far_above_the_best_plain_rules(judged):
    assert {name: loss for name, (loss, _) in judged.items() if not loss <= MOST_LOSS} == {}


def test_the_mean_loss_is_about_the_best_plain_rules(judged):
    losses = np.array([loss for loss, _ in judged.values()])
    print(f"Losses at 50%, 90%, 99% and the worst: {np.quantile(losses, [0.5, 0.9, 0.99, 1])}")
    assert np.exp(np.log(losses).mean()) <= MOST_MEAN_LOSS


def test_no_forecast_is_far_above_what_the_series_has_shown(judged):
    assert {name: mean for name, (_, mean) in judged.items() if not mean <= MOST_MEAN} == {}
