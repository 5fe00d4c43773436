import os
import pty
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

from countcast import Panel
from countcast.streamer.cli import app
from tests.support.frames import KEYS, daily, halves, same

FIGURES = ["mean", "size", "lower", "median", "upper"]
LONDON = {"timezone": "Europe/London", "holidays": "GB-ENG"}


def command(folder, frame, flags, settings="", name="forecast", out="--out"):
    frame.to_csv(folder / "in.csv", index=False)
    (folder / "settings.toml").write_text(settings)
    files = [folder / "in.csv", "--config", folder / "settings.toml", out, folder / "out.parquet"]
    CliRunner().invoke(app, [name, *map(str, files), *flags.split()], catch_exceptions=False)
    return pd.read_parquet(folder / "out.parquet")


def agree(ours, theirs):
    theirs = theirs.assign(timestamp=theirs["timestamp"].dt.tz_localize(None))
    same(ours, theirs[KEYS + FIGURES])


def office_hours():
    times = pd.date_range("2026-03-02", "2026-04-01 12:00", freq="5min")
    times = times[(times.day_of_week < 5) & (times.hour >= 8) & (times.hour < 18)]
    counts = np.random.default_rng(0).poisson(20 + 2 * times.hour)
    return pd.DataFrame({"series": "a", "timestamp": times, "count": counts})


@pytest.mark.parametrize(
    ("frame", "asked", "flags"),
    [
        (daily(), {"horizon": 28}, "--ahead 28"),
        (daily()[:-9], {"horizon": 21, "total": True}, "--ahead 21 --total"),
        (daily(), {"horizon": "4w", "every": "W", "total": True}, "--ahead 4w --every 1w --total"),
        (daily(900, [50] * 6).sample(frac=0.9, random_state=0), {}, ""),
        (office_hours(), {"every": "1d"}, "--every 1d"),
    ],
)
def test_a_panel_and_the_command_line_agree_to_the_bit(tmp_path, frame, asked, flags):
    settings = 'timezone = "Europe/London"\nholidays = "GB-ENG"'
    theirs = command(tmp_path, frame, flags, settings)
    agree(Panel(**LONDON).update(frame).forecast(**asked), theirs)
    agree(Panel(config=tmp_path / "settings.toml").update(frame).forecast(**asked), theirs)


def test_they_agree_on_rows_that_are_events_and_on_rows_finer_than_the_buckets(tmp_path):
    frame = office_hours()
    for kind in ("arrivals", "totals"):
        theirs = command(tmp_path, frame, f"--interval 1h --kind {kind} --ahead 30")
        agree(Panel("1h", kind=kind).update(frame).forecast(30), theirs)


def test_rows_in_pieces_with_forecasts_between_give_what_they_give_at_once():
    frame, panel = daily(), Panel()
    early, late = halves(frame)
    panel.update(early).sample(3, paths=2)
    for _, day in late.groupby("timestamp"):
        panel.update(day)
        if day["timestamp"].iloc[0].weekday() == 0:
            panel.forecast(3, total=True)
    same(panel.forecast(14, total=True), Panel().update(frame).forecast(14, total=True))


def test_rows_that_overlap_those_already_learned_are_passed_over_with_a_note():
    frame = daily()
    panel = Panel().update(halves(frame)[0])
    with pytest.warns(UserWarning, match="passed over 126 rows .* learned already.* row 0, series"):
        panel.update(frame)
    same(panel.forecast(7), Panel().update(frame).forecast(7))


def test_a_new_series_of_one_row_takes_the_clock_of_the_others():
    sundays = pd.date_range("2026-01-04", periods=20, freq="W")
    panel = Panel().update(pd.DataFrame({"series": "a", "timestamp": sundays, "count": 9}))
    panel.update(pd.DataFrame({"series": "new", "timestamp": sundays[-1:], "count": 9}))
    assert panel.forecast(1)["timestamp"].tolist() == [sundays[-1] + pd.Timedelta(weeks=1)] * 2


def test_any_quantile_is_that_of_the_negative_binomial():
    levels = [1e-4, 0.05, 0.1, 0.1 + 0.2, 0.999]
    ahead = Panel().update(daily(levels=(1e9, 200, 0.1))).forecast(14, quantiles=levels)
    assert list(ahead)[2:] == [*FIGURES, "q0.0001", "q0.05", "q0.1", "q0.3", "q0.999"]
    law = stats.nbinom(ahead["size"], ahead["size"] / (ahead["size"] + ahead["mean"]))
    np.testing.assert_allclose(ahead.iloc[:, 7:].T, law.ppf(np.c_[levels]), rtol=1e-9)
    assert ahead["q0.05"].equals(ahead["lower"])


def test_sample_paths_have_each_forecasts_law_and_their_sums_agree_with_every():
    panel = Panel().update(daily(levels=(2000, 30)))
    paths = panel.sample(14, paths=4000)
    assert list(paths) == [*KEYS, "path", "count"]
    weeks = paths.assign(timestamp=paths["timestamp"].dt.to_period("W").dt.start_time)
    for drawn, asked in ((paths, {}), (weeks, {"every": "1w"})):
        sums = drawn.groupby([*KEYS, "path"])["count"].sum().groupby(KEYS)
        ahead = panel.forecast(14, **asked).set_index(KEYS)
        spread = np.sqrt(ahead["mean"] + ahead["mean"] ** 2 / ahead["size"])
        np.testing.assert_allclose(sums.mean(), ahead["mean"], rtol=0.015)
        np.testing.assert_allclose(sums.std(), spread, rtol=0.06)
        np.testing.assert_allclose(sums.quantile(0.95), ahead["upper"], rtol=0.03, atol=1)
    by_day = paths.query("series == 'a'").pivot(index="path", columns="timestamp", values="count")
    assert by_day.sum(axis=1).var() > 2 * by_day.var().sum()


def test_paths_leave_out_the_closed_hours_that_totals_do_and_follow_the_seed():
    panel = Panel().update(office_hours())
    paths = panel.sample(2016, paths=50)
    whole = panel.forecast(2016, every="all")["mean"].item()
    assert paths.groupby("path")["count"].sum().mean() == pytest.approx(whole, rel=0.02)
    same(panel.sample(5, paths=9), panel.sample(5, paths=9))
    assert not panel.sample(5, paths=9, seed=1).equals(panel.sample(5, paths=9))


def promoted():
    frame = daily(200, (100, 50))
    frame["promo"] = (np.arange(len(frame)) % 10 == 3) * 1
    frame["exposure"] = 1 + np.arange(len(frame)) % 3 // 2
    return frame.assign(count=frame["count"] * (1 + frame["promo"]) * frame["exposure"])


def test_future_inputs_act_as_a_files_coming_rows_do_for_that_forecast_alone(tmp_path):
    frame = promoted()
    panel, day = Panel(covariates="promo").update(frame), pd.Timestamp("2026-07-26")
    with pytest.warns(UserWarning, match="with no future, promo keep"):
        plain = panel.forecast(7)
    future = pd.DataFrame({"timestamp": [day], "promo": 1, "exposure": 3})
    told = panel.forecast(7, future=future)
    np.testing.assert_allclose((told["mean"] / plain["mean"])[:4], [1, 1, 6, 3], rtol=0.1)
    coming = pd.concat([frame, future.assign(series="a"), future.assign(series="b")])
    agree(told, command(tmp_path, coming, "--ahead 7 --covariate promo"))
    drawn = panel.sample(7, paths=300, future=future.assign(series="b")).groupby(KEYS)["count"]
    meant = [*plain["mean"][:7], *told["mean"][7:]]
    np.testing.assert_allclose(drawn.mean(), meant, rtol=0.05)


def test_each_window_of_a_backtest_is_the_forecast_from_the_rows_before_it():
    frame, panel = promoted().drop(index=198), Panel(covariates="promo")
    found = panel.backtest(frame, horizon=7, windows=3, quantiles=[0.9])
    assert list(found) == [*KEYS, *FIGURES, "q0.9", "cutoff", "count"]
    assert found["cutoff"].unique().tolist() == list(pd.date_range("2026-07-02", None, 3, "7D"))
    same(found[[*KEYS, "count"]], frame.merge(found[KEYS])[[*KEYS, "count"]])
    assert len(found) == 2 * 21 - 1
    for cutoff, window in found.groupby("cutoff"):
        past, rest = frame[frame["timestamp"] <= cutoff], frame[frame["timestamp"] > cutoff]
        ahead = (
            Panel(covariates="promo").update(past).forecast(7, future=rest.drop(columns="count"))
        )
        same(window[KEYS + FIGURES].reset_index(drop=True), ahead.merge(window[KEYS]))
    assert repr(panel) == "<Panel of 0 series>"


def test_a_backtest_with_too_few_rows_says_how_many_windows_fit():
    with pytest.raises(ValueError, match="room for 2 windows of 28 buckets"):
        Panel().backtest(daily(), horizon=28, windows=5)


def test_incidents_are_those_that_a_replay_finds(tmp_path):
    frame = daily(120, [300])
    frame.loc[[100, 119], "count"] *= 9
    found = Panel().update(frame).incidents()
    alerts = command(tmp_path, frame, "", name="replay", out="--alerts").query("state == 'firing'")
    assert found["id"].tolist() == alerts["id"].tolist()
    assert found["timestamp"].tolist() == frame["timestamp"][[100, 119]].tolist()
    assert found["state"].tolist() == ["resolved", "firing"]
    assert found["resolved"].isna().tolist() == [False, True]


def test_an_update_that_is_cut_short_leaves_no_half_taught_panel_in_use(monkeypatch):
    early, late = halves(daily())
    new, taught = Panel(), Panel().update(early)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("countcast.models.online.bank.Bank.step", interrupt)
        for panel in (new, taught):
            with pytest.raises(KeyboardInterrupt):
                panel.update(late)
    same(new.update(early).forecast(3), Panel().update(early).forecast(3))
    with pytest.raises(RuntimeError, match="cut short"):
        taught.forecast(3)


def test_progress_shows_on_a_terminal_and_no_other_library_of_frames_is_needed():
    script = (
        "import sys; sys.modules['pandas'] = sys.modules['pyarrow'] = None; "
        "import polars, countcast; "
        "rows = {'unique_id': 'a', 'ds': ['2026-01-01', '2026-01-02'], 'y': [1, 2]}; "
        "print(countcast.Panel().update(polars.DataFrame(rows)).forecast(3).height)"
    )
    ours, theirs = pty.openpty()
    with os.fdopen(ours, "rb", 0) as terminal, os.fdopen(theirs, "wb") as errors:
        variables = os.environ | {"TERM": "xterm"}
        call = [sys.executable, "-c", script]
        assert subprocess.check_output(call, stderr=errors, env=variables) == b"3\n"
        assert b"Learning" in terminal.read(4096)
