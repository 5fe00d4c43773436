"""The gamma, shared and qpo models and the estimators of ar1, through the command."""

import csv
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from countcast.models.offline import fit_gamma, fit_gaver, fit_qpo, fit_shared
from countcast.streamer.cli import app
from countcast.streamer.common.errors import UserError

MONTHS = np.delete(np.arange(40), [7, 8])
EXPOSURE = 20.0 + MONTHS % 3
CALLS = np.random.default_rng(0).binomial(20, 0.4 + 0.2 * np.sin(MONTHS * np.pi / 6))
CHATS = np.where(MONTHS < 3, np.nan, CALLS // 2)
SAME = {"index": MONTHS, "exposure": EXPOSURE}
STEP = {"covariates": {"intervention": MONTHS >= 24}}


@pytest.fixture
def fit(tmp_path):
    path = tmp_path / "counts.csv"
    with path.open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["series", "timestamp", "count", "exposure"])
        for name, counts in (("calls", CALLS), ("kind=chat", CHATS)):
            for month, count, exposure in zip(MONTHS, counts, EXPOSURE, strict=True):
                if not np.isnan(count):
                    rows.writerow(
                        [name, f"{np.datetime64('2020-01') + month}-01", int(count), exposure]
                    )

    def run(flags):
        arguments = ["fit", str(path), "--json", *flags.split()]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    return run


def assert_same(printed, expected):
    means = {name: summary["mean"] for name, summary in printed["parameters"].items()}
    assert means == pytest.approx({name: s.mean for name, s in expected.parameters.items()})


def test_gamma_gets_the_gaps_the_exposure_and_the_intervention(fit):
    printed = fit("--model gamma --series calls --intervention 2022-01-01 --draws 50 --seed 3")
    assert_same(printed, fit_gamma(CALLS, **SAME, **STEP, draws=50, seed=3))
    assert list(printed["forecast"]["quantiles"]) == ["0.05", "0.5", "0.95"]


def test_shared_lines_series_up_and_conditions_on_a_name_with_an_equals_sign(fit):
    printed = fit("--model shared --known kind=chat=12 --draws 50")
    counts = {"calls": CALLS, "kind=chat": CHATS}
    exposure = dict.fromkeys(counts, EXPOSURE)
    assert_same(printed, fit_shared(counts, index=MONTHS, exposure=exposure, draws=50))
    assert printed["conditional_forecast"]["calls"]["mean"] > printed["forecast"]["calls"]["mean"]


@pytest.mark.parametrize(
    ("known", "message"),
    [("calls", "as in calls=120"), ("calls=-1", "as in"), ("calls=1 --known calls=2", "twice")],
)
def test_a_malformed_known_count_is_refused(fit, known, message):
    with pytest.raises(UserError, match=message):
        fit(f"--model shared --known {known}")


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("", {"cycles": (12, 6)}),
        ("--cycle 0 --trend-order 2", {"trend_order": 2}),
        (
            "--cycle 12 --binomial --intervention 2022-01-01",
            {"cycles": [12], "binomial": True} | STEP,
        ),
    ],
)
def test_qpo_takes_its_cycles_from_the_flags_or_the_interval(fit, flags, settings):
    printed = fit(f"--model qpo --series calls --particles 100 {flags}")
    expected = fit_qpo(CALLS, **SAME, particles=100, **settings)
    assert_same(printed, expected)
    assert printed["aic"] == pytest.approx(expected.extras["aic"])


def test_ar1_hands_over_to_a_named_estimator(fit):
    printed = fit("--model ar1 --series calls --estimator freeman-tukey")
    assert_same(printed, fit_gaver(CALLS, **SAME, estimator="freeman-tukey"))
    assert "floor of 0.1" in printed["warnings"][0]
