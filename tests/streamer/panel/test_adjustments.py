import copy

import numpy as np
import pandas as pd
import polars as pl
import pytest

from countcast import Panel

DAYS = pd.date_range("2026-01-01", periods=120)
SALES = [DAYS[n] for n in (50, 71, 92, 113)]
COUNTS = np.random.default_rng(0).poisson(np.where(DAYS.isin(SALES), 2000, 1000))
SHOP = pd.DataFrame({"series": "shop", "timestamp": DAYS, "count": COUNTS})
STARTS = [*SALES, pd.Timestamp("2026-05-02"), pd.Timestamp("2026-05-04")]
KNOWN = pd.DataFrame(
    {
        "match": "*",
        "start": STARTS,
        "end": STARTS,
        "name": ["sale"] * 5 + [None],
        "effect": [None] * 5 + ["closed"],
    }
)
WEEK = [1000, 2000, 1000, 0, 1000, 1000, 1000]


def test_adjustments_given_with_the_counts_hold_through_a_save_until_others_come(tmp_path):
    KNOWN.to_csv(tmp_path / "known.csv", index=False)
    panel = Panel("1d").update(SHOP[:80], adjustments=tmp_path / "known.csv")
    panel = copy.deepcopy(panel).update(SHOP[80:-1])
    found = copy.deepcopy(panel).update(SHOP[-1:]).forecast(7)
    assert found["mean"].tolist() == pytest.approx(WEEK, rel=0.04)
    assert found["baseline"].tolist() == pytest.approx([1000] * 7, rel=0.03)
    assert found["note"].dropna().tolist() == ["sale", "closed"]
    assert not (panel.incidents()["excess"].abs() > 200).any()  # A sale would have 1,000.
    assert panel.update(SHOP[-1:], adjustments=KNOWN[:-1]).forecast(7)["mean"][3] > 900


def test_adjustments_given_to_one_forecast_have_their_past_taken_out_and_change_no_other():
    panel = Panel("1d").update(pl.from_pandas(SHOP))
    before = panel.forecast(7)
    found = panel.forecast(7, adjustments=pl.from_pandas(KNOWN))
    assert found["mean"].to_list() == pytest.approx(WEEK, rel=0.04)
    assert panel.forecast(7).equals(before)


def test_paths_have_the_adjustments_and_the_uncertainty_of_a_learned_one():
    panel = Panel("1d").update(SHOP, adjustments=KNOWN)
    paths = panel.sample(7, paths=4000)
    days, found = paths.groupby("timestamp")["count"], panel.forecast(7)
    assert days.mean().tolist() == pytest.approx(found["mean"].tolist(), rel=0.01)
    deviation = np.sqrt(found["mean"] + found["mean"] ** 2 / found["size"])
    assert days.std().tolist() == pytest.approx(deviation.tolist(), rel=0.08)


def test_a_backtest_knows_a_sale_from_the_earlier_ones():
    tested = Panel("1d").backtest(SHOP, 14, 2, adjustments=KNOWN)
    assert (tested["note"] == "sale").sum() == 2
    assert tested["mean"].tolist() == pytest.approx(tested["count"].tolist(), rel=0.12)


def test_a_bad_row_is_named_and_one_that_does_nothing_is_warned_of():
    panel = Panel("1d").update(SHOP[:-1])
    with pytest.raises(ValueError, match=r"adjustments, row 0: effect is '0.3'.* write [+]30%"):
        panel.update(SHOP[-1:], adjustments=KNOWN.assign(effect=0.3))
    assert panel.forecast(1)["timestamp"][0] == DAYS[-1]
    for known, warning in (
        (KNOWN[-1:].assign(match="shops"), "row 0, since no series matches shops"),
        (KNOWN[-2:], "no earlier span of sale"),
    ):
        with pytest.warns(UserWarning, match=warning) as caught:
            panel.forecast(7, adjustments=known)
        assert caught[0].filename == __file__
