"""`countcast forecast --total`."""

import csv
from collections import defaultdict
from datetime import datetime

import numpy as np
import pytest

from countcast.streamer.common.errors import UserError
from countcast.streamer.files.options import FileOptions
from countcast.streamer.forecast.command import Destinations, forecast
from countcast.streamer.forecast.from_file import forecast_file
from countcast.streamer.planning.question import Question
from tests.support.counts import times, without_refits, written

DAYS = times(datetime(2025, 1, 6), 200, days=1)


def shops(together, number=16):
    """Each day's factor has a standard deviation of 20%, and is shared or each shop's own."""
    random = np.random.default_rng(0)
    factors = random.gamma(25, 1 / 25, (len(DAYS), 1 if together else number))
    counts = random.poisson(500 * factors, (len(DAYS), number))
    return [
        ("ns"[n % 2], f"shop{n // 2}", day, count)
        for day, row in zip(DAYS, counts.tolist(), strict=True)
        for n, count in enumerate(row)
    ]


def outcomes(folder, rows, every=None, header="region,shop,timestamp,count", **settings):
    file, question = written(folder / "shops.csv", header, rows), Question("14d", every, total=True)
    options = FileOptions(series_columns=tuple(header.split(",")[:-2]))
    return {
        o.name: o for o in forecast_file(file, options, without_refits(**settings), question, None)
    }


@pytest.mark.parametrize(("together", "spread"), [(True, 0.2), (False, 0.2 / 4)])
def test_a_totals_range_is_as_wide_as_its_members_moving_together_makes_it(
    tmp_path, together, spread
):
    row = outcomes(tmp_path, shops(together))["total"].rows[3]
    assert np.sqrt(1 / row.mean + 1 / row.size) == pytest.approx(spread, rel=0.3)


@pytest.mark.parametrize("every", [None, "1w", "all"])
def test_each_total_is_the_sum_of_its_members_though_they_start_end_and_close_apart(
    tmp_path, every
):
    rows = [
        row
        for row in shops(True, 4)
        if not (row[:2] == ("n", "shop0") and row[2] > DAYS[-4])
        and not (row[:2] == ("s", "shop1") and row[2] < DAYS[150])
    ]
    found = outcomes(
        tmp_path, rows, every, rules=[{"match": "s:shop0", "opening_hours": "mon-fri 00:00-24:00"}]
    )
    members = {
        "total": ["n:shop0", "n:shop1", "s:shop0", "s:shop1"],
        "total:region=n": ["n:shop0", "n:shop1"],
        "total:region=s": ["s:shop0", "s:shop1"],
        "total:shop=shop0": ["n:shop0", "s:shop0"],
        "total:shop=shop1": ["n:shop1", "s:shop1"],
    }
    assert {name for name in found if name.startswith("total")} == set(members)
    for name, parts in members.items():
        sums = defaultdict(float)
        for row in (row for part in parts for row in found[part].rows):
            sums[every == "all" or row.timestamp] += row.mean
        totals = {every == "all" or row.timestamp: row.mean for row in found[name].rows}
        assert totals == pytest.approx(sums, rel=1e-12)
    assert "counts end before the others'" in found["n:shop0"].notes[-1]


def test_a_member_that_came_late_does_not_widen_the_range(tmp_path):
    whole = shops(False, 4)
    late = [row for row in whole if row[0] == "n" or row[2] >= DAYS[-20]]
    sizes = [outcomes(tmp_path, rows)["total"].rows[7].size for rows in (whole, late)]
    assert sizes[1] > sizes[0] / 2.5  # Half as many shops have twice the relative variance.


def test_one_series_column_gives_one_total_in_every_kind_of_output(tmp_path):
    file = written(
        tmp_path / "in.csv", "series,timestamp,count", [r[::2] + r[3:] for r in shops(True, 2)]
    )
    question = Question("3", staffing={"handling_time": "3m"}, total=True)
    for table in ("out.xlsx", "out.csv"):
        to = Destinations(tmp_path / table, tmp_path / "out.html")
        forecast(file, FileOptions(), without_refits(), question, None, to)
    with (tmp_path / "out.csv").open() as lines:
        assert [row["series"] for row in csv.DictReader(lines)] == [*"nnnsss", *["total"] * 3]


@pytest.mark.parametrize(
    ("name", "rules", "message"),
    [
        ("total", [], "already called 'total'"),
        ("b", [{"match": "b", "interval": "1w"}], "one interval, but 'a' has 1d and 'b' has 1w"),
        ("b", [{"match": "b", "timezone": "Asia/Tokyo"}], "one timezone"),
    ],
)
def test_what_cannot_be_totalled_is_refused(tmp_path, name, rules, message):
    rows = [
        (each, day, n + 5 + 9 * len(each)) for n, day in enumerate(DAYS) for each in ("a", name)
    ]
    with pytest.raises(UserError, match=message):
        outcomes(tmp_path, rows, header="series,timestamp,count", rules=rules)
