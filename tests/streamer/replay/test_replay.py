import csv
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy import stats

from countcast.streamer.common.errors import UserError
from countcast.streamer.files.options import FileOptions
from countcast.streamer.replay.command import Destinations, replay_file
from countcast.streamer.settings.schema import Settings
from tests.support.daemon import countcast

START = datetime(2026, 3, 2)


def regular(counts, step=timedelta(minutes=5), start=START, name="a"):
    return [(name, (start + step * i).isoformat(), count) for i, count in enumerate(counts)]


def write(path, rows, header="series,timestamp,count"):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header.split(","), *rows])
    return path


def read(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def replay(tmp_path):
    def run(rows, horizon=1, header="series,timestamp,count", refits=False, **settings):
        source, out = write(tmp_path / "in.csv", rows, header), tmp_path / "out.csv"
        chosen = Settings(refit={"enabled": refits}, **settings)
        replay_file(source, FileOptions(), chosen, horizon, Destinations(out, None, None))
        return read(out)

    return run


def buckets(rows):
    return [(row["series"], row["timestamp"][:19], int(row["count"])) for row in rows]


@pytest.mark.parametrize(
    ("step", "start"),
    [
        (timedelta(seconds=1), START),
        (timedelta(seconds=45), START),
        (timedelta(minutes=5), datetime(2015, 2, 26, 21, 42, 53)),
        (timedelta(minutes=7), START),
        (timedelta(hours=1), datetime(2026, 3, 2, 0, 30)),
        (timedelta(days=1), datetime(1969, 12, 20)),
        (timedelta(days=7), datetime(2026, 3, 1)),
        (timedelta(days=28), datetime(2020, 3, 4)),
    ],
)
def test_regular_counts_come_back_at_their_own_times(replay, step, start):
    rows = regular(range(30), step, start)
    del rows[7:9], rows[20]
    assert buckets(replay(rows)) == rows


@pytest.mark.parametrize("months", [1, 3, 12])
def test_calendar_months_are_inferred(replay, months):
    rows = [
        ("a", datetime(1965 + n * months // 12, n * months % 12 + 1, 1).isoformat(), n)
        for n in range(20)
    ]
    out = replay(rows, horizon=2)
    assert buckets(out) == rows


def test_each_series_of_a_file_keeps_its_own_interval(replay):
    rows = regular([3] * 40) + regular([9] * 40, timedelta(hours=1), name="b")
    assert buckets(replay(rows)) == rows


def test_totals_stamped_a_little_early_or_late_keep_their_buckets(replay):
    jitter = np.random.default_rng(0).uniform(-2, 2, 60)
    exact = regular(range(60), timedelta(minutes=1))
    rows = [
        (name, (datetime.fromisoformat(time) + timedelta(seconds=off)).isoformat(), count)
        for (name, time, count), off in zip(exact, jitter, strict=True)
    ]
    assert buckets(replay(rows)) == exact


def test_a_coarser_interval_sums(replay):
    out = replay(regular(range(36)), interval="1h")
    assert buckets(out) == regular([66, 210, 354], timedelta(hours=1))


def test_a_row_for_each_call_is_counted_with_zeros_and_to_the_last_bucket(replay):
    rows = [("a", (START + timedelta(seconds=s)).isoformat()) for s in (200, 3, 17, 58, 191)]
    out = replay(rows, header="series,timestamp")
    assert buckets(out) == regular([3, 0, 0, 2], timedelta(minutes=1))


def test_the_order_of_rows_does_not_matter(replay):
    rows = regular(range(40)) + regular(range(40, 0, -1), name="b")
    shuffled = [rows[i] for i in np.random.default_rng(0).permutation(80)]
    assert sorted(map(str, replay(shuffled))) == sorted(map(str, replay(rows)))


def test_local_times_across_the_autumn_change_lose_no_bucket(replay):
    times = ["00:00", "00:30", "01:00", "01:30", "01:00", "01:30", "02:00", "02:30", "03:00"]
    rows = [("a", f"2026-11-01T{time}:00", count) for count, time in enumerate(times)]
    out = replay(rows, timezone="America/New_York")
    assert buckets(out) == rows
    assert [row["timestamp"][19:] for row in out] == ["-04:00"] * 4 + ["-05:00"] * 5


def test_a_repeated_row_is_named_and_a_fractional_count_ends_the_replay(replay, caplog):
    rows = regular(range(20))
    assert buckets(replay([*rows, rows[4]])) == rows
    assert "in.csv:22: the bucket at 2026-03-02T00:20:00+00:00" in caplog.text
    with pytest.raises(UserError, match=r"in\.csv:4: count is 2\.5"):
        replay(regular([1, 2, 2.5, 4]))


def test_a_name_that_a_spreadsheet_would_run_is_written_as_text(replay):
    assert replay(regular([1, 2], name="=1+1"))[0]["series"] == "'=1+1"


@pytest.mark.parametrize("horizon", [1, 6])
def test_a_changed_count_reaches_no_forecast_made_before_it(replay, horizon):
    counts = np.random.default_rng(3).poisson(40, 150).tolist()
    before = replay(regular(counts), horizon, refits=True)
    counts[100] += 25
    after = replay(regular(counts), horizon, refits=True)
    same = [
        (a["mean"], a["size"]) == (b["mean"], b["size"]) for a, b in zip(before, after, strict=True)
    ]
    assert same.index(False) == 100 + horizon


def test_refits_keep_a_replay_repeatable_and_apart_from_its_neighbours(replay):
    random = np.random.default_rng(5)
    level = np.exp(3 + np.cumsum(random.normal(0, 0.1, 600)))
    rows = regular(random.poisson(level).tolist())
    alone = replay(rows, refits=True)
    assert replay(rows + regular([4] * 77, name="b"), refits=True)[:600] == alone
    assert replay(rows, refits=False) != alone


def test_the_command_prints_the_scores_that_scipy_finds_in_its_output(tmp_path):
    hours = np.arange(24 * 28)
    counts = np.random.default_rng(2).poisson(50 + 40 * np.sin(hours * np.pi / 12))
    counts[600:603] *= 10
    source = write(tmp_path / "in.csv", regular(counts.tolist(), timedelta(hours=1)))
    out, alerts = tmp_path / "out.csv", tmp_path / "alerts.csv"
    env = {"COUNTCAST_REFIT__ENABLED": "0", "COUNTCAST_ALERTS__FALSE_ALERT_EVERY": "3650d"}
    done = countcast("replay", source, "--out", out, "--alerts", alerts, env=env)
    assert done.returncode == 0, done.stderr
    rows = read(out)[168:]
    mean, size = (np.array([float(row[key]) for row in rows]) for key in ("mean", "size"))
    log_score = -stats.nbinom(size, size / (size + mean)).logpmf(counts[168:]).mean()
    printed = next(line for line in done.stdout.splitlines() if line.startswith("a ")).split()
    assert printed[1:4] == ["672", f"{log_score:.3f}", f"{np.abs(counts[168:] - mean).mean():.2f}"]
    assert printed[6] == f"{np.abs(counts[168:] - counts[:-168]).mean():.2f}"
    assert list(read(alerts)[0].values())[:4] == ["a", "2026-03-27T00:00:00+00:00", "firing", "up"]


def test_the_input_is_never_overwritten(tmp_path):
    source = write(tmp_path / "in.csv", regular([1, 2, 3]))
    done = countcast("replay", source, "--out", source)
    assert (done.returncode, len(read(source))) == (2, 3)
    assert "it is the input" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path):
    source, out = tmp_path / "in.csv", tmp_path / "out.csv"
    source.write_text("series,timestamp,count\nKöln,2026-03-02,4\n", encoding="utf-8")
    done = countcast("replay", source, "--out", out, env={"PYTHONIOENCODING": "ascii"})
    assert "K\\xf6ln" in done.stdout
    assert "Köln" in out.read_text(encoding="utf-8")


@pytest.mark.parametrize("step", [timedelta(seconds=10), timedelta(hours=1), timedelta(days=1)])
def test_totals_that_are_never_adjacent_gain_no_zeros(replay, step):
    places = np.cumsum(np.random.default_rng(0).integers(2, 9, 30)).tolist()
    rows = [("a", (START + step * place).isoformat(), 5) for place in places]
    assert buckets(replay(rows)) == rows


def test_steps_of_thirty_days_are_not_taken_for_months(replay):
    rows = regular(range(80), timedelta(days=30))
    assert buckets(replay(rows)) == rows


def test_a_short_fine_series_is_not_merged_into_its_neighbours_buckets(replay):
    rows = regular([1, 2, 3]) + regular([9] * 60, timedelta(days=1), name="b")
    assert buckets(replay(rows)) == rows


def test_a_coarser_interval_sums_sparse_totals_too(replay):
    rows = [("a", (START + timedelta(minutes=m)).isoformat(), m) for m in (0, 55, 150, 240, 365)]
    counts = [(time[11:13], count) for _, time, count in buckets(replay(rows, interval="1h"))]
    assert counts == [("00", 55), ("02", 150), ("04", 240), ("06", 365)]


def test_months_written_with_summer_offsets_each_keep_a_bucket(replay):
    zone = ZoneInfo("Europe/London")
    rows = [("a", datetime(2025, month, 1, tzinfo=zone).isoformat(), 5) for month in range(1, 13)]
    assert [row["count"] for row in replay(rows)] == ["5"] * 12


def test_the_gap_between_two_calls_is_not_taken_for_their_interval(replay):
    rows = [("a", (START + timedelta(seconds=s)).isoformat()) for s in (3, 200)]
    out = replay(rows, header="series,timestamp")
    assert buckets(out) == regular([1, 0, 0, 1], timedelta(minutes=1))
