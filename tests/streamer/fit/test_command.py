import csv
import json
from xml.etree import ElementTree

import numpy as np
import pytest
from typer.testing import CliRunner

from countcast.streamer.cli import app
from countcast.streamer.common.errors import UserError
from tests.support.daemon import countcast
from tests.support.needs import shared_data

QUICK = ("--chains", 2, "--draws", 60)
DAYS = np.datetime64("2026-01-05") + np.arange(56)
RATE = 400 * np.where(np.arange(56) % 7 < 5, 1, 0.5) * np.where(np.arange(56) < 28, 1, 2)


def write(path, *names):
    rng = np.random.default_rng(13)
    with path.open("w", newline="") as file:
        rows = [(name, *row) for name in names for row in zip(DAYS, rng.poisson(RATE), strict=True)]
        csv.writer(file).writerows([("series", "timestamp", "count"), *rows])
    return path


@pytest.fixture
def calls(tmp_path):
    return write(tmp_path / "calls.csv", "calls")


def fit(*arguments):
    done = CliRunner().invoke(app, ["fit", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def test_the_linz_children_give_the_published_regression():
    flags = "--series children --model regression --intervention 1994-10-01 --no-exposure --json"
    done = countcast("fit", str(shared_data("linz_pedestrians")), *flags.split())
    found = json.loads(done.stdout)["parameters"]
    for name, mean, sd in (("intercept", 0.7028, 0.0756), ("intervention", -0.3553, 0.1080)):
        assert found[name]["mean"] == pytest.approx(mean, abs=0.01)
        assert found[name]["sd"] == pytest.approx(sd, abs=0.006)
        assert found[name]["ess"] > 1000
        assert found[name]["r_hat"] < 1.01


@pytest.mark.parametrize(
    ("model", "own"),
    [
        ("regression", {"season_7"}),
        ("overdispersed", {"V", "season_7"}),
        ("ar1", {"alpha", "W", "V"}),
        ("structural", {"level_variance", "slope_variance", "season_variance"}),
    ],
)
def test_json_summarises_each_parameter_and_finds_the_intervention(calls, model, own):
    flags = "--model", model, "--intervention", DAYS[28], "--json", *QUICK
    found = json.loads(fit(calls, *flags))["parameters"]
    assert own | {"intercept"} < set(found)
    assert all(set(each) == {"mean", "sd", "hpd", "ess", "r_hat"} for each in found.values())
    assert abs(found["intervention"]["mean"] - np.log(2)) < 3 * found["intervention"]["sd"] < 1


def test_the_text_gives_an_effect_as_a_change_in_the_rate(calls):
    text = fit(calls, "--model", "regression", "--intervention", "2026-02-02", *QUICK)
    assert "calls: regression, 56 buckets of 1d" in text
    assert float(text.split("changes the rate by ")[1].split("%")[0]) == pytest.approx(100, abs=8)


def test_a_run_too_short_to_trust_says_so(calls, caplog):
    found = json.loads(fit(calls, "--model", "ar1", "--draws", 8, "--json"))
    assert "raise --draws" in found["warnings"][0]
    assert "have not converged" in caplog.text


def test_the_csv_has_the_smoothed_rate_and_its_components(calls, tmp_path):
    out = tmp_path / "rate.csv"
    fit(calls, "--model", "regression", "--intervention", DAYS[28], "--out", out, *QUICK)
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert [row["timestamp"] for row in rows] == [f"{day}T00:00:00+00:00" for day in DAYS]
    np.testing.assert_allclose([float(row["rate"]) for row in rows], RATE, rtol=0.06)
    assert all(float(r["rate_lower"]) < float(r["rate"]) < float(r["rate_upper"]) for r in rows)
    assert float(rows[5]["season"]) / float(rows[0]["season"]) == pytest.approx(0.5, rel=0.08)
    assert float(rows[-1]["covariates"]) == pytest.approx(2, rel=0.05)


def test_names_stay_text_in_the_terminal_the_spreadsheet_and_the_picture(tmp_path):
    names = "=1+1", r"[red]$\frac$<script>"
    out, picture = tmp_path / "rate.csv", tmp_path / "rate.svg"
    path = write(tmp_path / "odd.csv", *names)
    assert names[1] in fit(path, "--model", "shared", "--out", out, "--plot", picture, *QUICK)
    header = next(csv.reader(out.read_text().splitlines()))
    assert any("=1+1" in cell for cell in header)
    assert not any(cell.startswith("=") for cell in header)
    tags = [element.tag.rpartition("}")[2] for element in ElementTree.parse(picture).iter()]
    assert "script" not in tags
    assert picture.read_text().count('<g id="axes_') == 3


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model arima", "choose from regression, overdispersed, ar1"),
        ("--model regression --trend-order 1", "--model regression takes no --trend-order"),
        ("--model ar1 --estimator naive --draws 9", "with --estimator takes no --draws"),
        ("--model shared --intervention 2026-02-02", "takes no --intervention"),
        ("--model ar1 --season 1.5", r"calls.csv: ar1: season is 1.5; give"),
        ("--model ar1 --plot rate.bmp", "end it in .png"),
        ("--model ar1 --out nowhere/rate.csv", "there is no folder nowhere"),
        ("--model ar1 --out calls.csv", "it is the input"),
    ],
)
def test_a_mistaken_flag_is_named_with_its_cure(calls, monkeypatch, flags, message):
    monkeypatch.chdir(calls.parent)
    with pytest.raises(UserError, match=message):
        fit(calls, *flags.split())
