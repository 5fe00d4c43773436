"""Whatever shape a file has, the model gets the same buckets."""

import numpy as np
import pytest

from countcast.streamer.common.errors import UserError
from countcast.streamer.files.assembly import read_table
from countcast.streamer.files.options import FileOptions
from countcast.streamer.fit.loglinear import usual_season
from countcast.streamer.fit.registry import MODELS
from countcast.streamer.fit.request import Options
from countcast.streamer.fit.selection import Selection, make_request
from countcast.streamer.settings.schema import Settings

DAYS = [f"2026-03-{day:02}" for day in range(2, 8)]
A, B = [3, 1, 4, 1, 5, 9], [2, 7, 1, 8, 2, 8]
LONG = ["series,timestamp,count"] + [
    f"{name},{day},{count}"
    for name, counts in (("a", A), ("b", B))
    for day, count in zip(DAYS, counts, strict=True)
]
WIDE = ["date,a,b", *(f"{day},{a},{b}" for day, a, b in zip(DAYS, A, B, strict=True))]
CALLS = ["series,timestamp"] + [
    f"a,{day}T{9 + call:02}:{7 * call % 60:02}:{count:02}"
    for day, count in zip(DAYS, A, strict=True)
    for call in range(count)
]


@pytest.fixture
def read(tmp_path):
    def read(lines, *series, model="regression", step=None, exposure=True, using=(), **settings):
        (path := tmp_path / "calls.csv").write_text("\n".join(lines) + "\n")
        table = read_table(path, FileOptions(covariates=using))
        read.notes, selection = table.notes, Selection(series, step, exposure)
        return make_request(table, Settings(**settings), selection, MODELS[model], Options(), print)

    return read


def daily(*cells, header="count"):
    return [f"timestamp,{header}", *(f"{d},{c}" for d, c in zip(DAYS, cells, strict=False))]


@pytest.mark.parametrize("lines", [LONG, WIDE, CALLS], ids=["long", "wide", "calls"])
@pytest.mark.parametrize("shuffled", [False, True])
def test_every_layout_and_order_gives_the_same_buckets(read, lines, shuffled):
    rows = np.random.default_rng(0).permutation(lines[1:]) if shuffled else lines[1:]
    request = read([lines[0], *rows], "a", **({"interval": "1d"} if lines is CALLS else {}))
    assert request.only.counts.tolist() == A
    assert [start.date().isoformat() for start in request.starts] == DAYS
    assert (request.clock % 7).tolist() == [0, 1, 2, 3, 4, 5]  # 2 March 2026 is a Monday.


def test_an_empty_bucket_is_missing_for_totals_and_zero_for_arrivals(read):
    totals = read(daily(3, 1, "", 1, 5))
    assert np.diff(totals.index).tolist() == [1, 2, 1]
    assert read(daily(3, 1, "", 1, 5), kind="arrivals").only.counts.tolist() == [3, 1, 0, 1, 5]


def test_closed_hours_are_missing_and_a_call_in_them_is_reported(read):
    lines = ["timestamp", "2026-03-02T09:10:03", "2026-03-02T20:00:41", "2026-03-03T10:30:17"]
    request = read(lines, interval="1h", opening_hours="09:00-11:00")
    assert request.only.counts.tolist() == [1, 0, 0, 1]
    assert [start.hour for start in request.starts] == [9, 10, 9, 10]
    assert "calls.csv:3: left out, being outside opening hours" in read.notes[-1]


def test_a_longer_interval_sums_totals(read):
    assert sum(counts := read(daily(*A), interval="1w").only.counts) == sum(A)
    assert len(counts) == 1


def test_a_repeated_total_is_left_out_and_reported(read):
    assert read([*daily(*A), f"{DAYS[1]},50"]).only.counts.tolist() == A
    assert "calls.csv:8: left out" in read.notes[-1]


def test_counter_readings_become_their_increases(read):
    assert read(daily(1000, 1010, 3, 13), kind="counter").only.counts.tolist() == [10, 3, 10]


def test_exposure_and_covariates_carry_forward(read):
    lines = daily("3,10,0", "1,,1", ",30,", "1,,", "5,50,0", header="count,exposure,promo")
    request = read(lines, using=("promo",))
    assert request.only.exposure.tolist() == [10, 10, 30, 50]
    assert request.covariates["promo"].tolist() == [0, 1, 1, 0]
    assert read(lines, exposure=False).only.exposure.tolist() == [1, 1, 1, 1]


def test_several_series_share_buckets_and_keep_their_own_gaps(read):
    request = read([line for line in LONG if line != f"b,{DAYS[2]},1"], model="shared")
    assert request.series["a"].counts.tolist() == A
    np.testing.assert_array_equal(request.series["b"].counts, [2, 7, np.nan, 8, 2, 8])


def test_the_season_follows_the_local_clock_when_the_clocks_change(read):
    hours = np.datetime64("2026-03-07T05") + np.arange(72)
    request = read(
        ["timestamp,count", *(f"{hour}:00:00Z,5" for hour in hours)], timezone="America/New_York"
    )
    assert set(np.diff(request.index)) == {1}
    assert (request.clock % 24).tolist() == [start.hour for start in request.starts]
    assert 2 in np.diff(request.clock)


@pytest.mark.parametrize(
    ("unit", "step", "length", "period"),
    [
        ("m", 5, 600, 288),
        ("h", 1, 48, 24),
        ("h", 1, 47, 1),
        ("D", 1, 14, 7),
        ("D", 7, 110, 52.1775),
        ("M", 1, 24, 12),
        ("M", 3, 8, 4),
        ("M", 12, 9, 1),
    ],
)
def test_the_usual_season_is_a_day_a_week_or_a_year_once_two_were_seen(
    read, unit, step, length, period
):
    times = (np.datetime64("2001-01-01", unit) + step * np.arange(length)).astype("datetime64[s]")
    request = read(["timestamp,count", *(f"{time},5" for time in times)])
    assert usual_season(request) == pytest.approx(period)


@pytest.mark.parametrize("step", ["2026-03-04", "2026-03-04T15:00", "2026-03-03T23:00-05:00"])
def test_an_intervention_starts_in_the_bucket_that_holds_it(read, step):
    assert read(daily(*A), step=step).covariates["intervention"].tolist() == [0, 0, 1, 1, 1, 1]


@pytest.mark.parametrize(
    ("lines", "series", "arguments", "message"),
    [
        (LONG, [], {}, "choose it with --series from 'a', 'b'"),
        (LONG, ["aa"], {}, "did you mean 'a'"),
        (LONG, ["a"], {"model": "shared"}, "two or more series"),
        ([*LONG, f"c,{DAYS[0]},"], ["c"], {}, "'c' has no counts"),
        (daily(3, 1.5, 4), [], {}, "calls.csv:3: .*whole numbers"),
        (daily("3,", "1,9", header="count,exposure"), [], {}, "calls.csv:2: .*--no-exposure"),
        (daily(*A), [], {"step": "last week"}, "write it as 2026-03-02"),
        (daily(*A), [], {"step": DAYS[0]}, "both before and after"),
        (daily(*A), [], {"step": "9999-12-31"}, "both before and after"),
        (CALLS, [], {"interval": "1s"}, "longer --interval"),
        (CALLS, [], {"kind": "totals"}, "needs a column of counts"),
    ],
)
def test_an_error_names_its_cause_and_cure(read, lines, series, arguments, message):
    with pytest.raises(UserError, match=message):
        read(lines, *series, **arguments)
