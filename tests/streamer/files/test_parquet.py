import csv
import io
import sys
from datetime import date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

from countcast.streamer.cli import app
from countcast.streamer.common.errors import UserError
from tests.support.tables import read, refusal, rows, said

TIMES = [datetime(2026, 3, 2, hour) for hour in (9, 10, 11)]
MEANT = [("a", time.isoformat(), count) for time, count in zip(TIMES, (3, None, 1234), strict=True)]


def packed(columns, **options):
    pq.write_table(pa.table(columns), buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def run(*arguments):
    CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize(
    "changed",
    [
        {},
        {"count": [3.0, float("nan"), 1234.0]},
        {"count": [Decimal("3.000"), None, Decimal("1234.000")]},
        {"timestamp": pa.array(TIMES, pa.timestamp("ns"))},
        {"timestamp": [time.isoformat() for time in TIMES]},
        {"series": pa.array(["a"] * 3).dictionary_encode()},
        {"series": pa.array([b"a"] * 3)},
        {"tags": [[1], [], [2]], "key": [b"\xff\x00"] * 3},
    ],
)
def test_any_type_of_column_is_read(tmp_path, changed):
    columns = {"series": ["a"] * 3, "timestamp": TIMES, "count": [3, None, 1234]} | changed
    assert rows(read(tmp_path, packed(columns))) == MEANT


def test_what_pandas_and_polars_write_is_read_with_its_index_and_zone(tmp_path):
    index = pd.date_range("2026-03-29", periods=3, freq="h", tz="Europe/London")
    wide = pd.DataFrame({"web": [1, 2, 3], "shop": [4, 5, 6]}, index)
    assert rows(read(tmp_path, wide.to_parquet()))[-2:] == [
        ("web", "2026-03-29T02:00:00Z", 3),
        ("shop", "2026-03-29T02:00:00Z", 6),
    ]
    long = pl.DataFrame(
        {"unique_id": [7, 7], "ds": [date(2026, 1, d) for d in (1, 2)], "y": [1, 2]}
    )
    long.write_parquet(buffer := io.BytesIO())
    assert rows(read(tmp_path, buffer.getvalue()))[1] == ("7", "2026-01-02T00:00:00", 2)


def test_structs_durations_and_three_decimals_keep_their_meaning(tmp_path):
    columns = {
        "timestamp": TIMES,
        "shop": [{"region": "eu"}] * 3,
        "count": [1, 2, 3],
        "price": [1.234, 1, 2.5],
        "aht": [timedelta(minutes=3)] * 3,
    }
    chosen = {"series_columns": ("shop.region",), "covariates": ("price",), "handling": True}
    table = read(tmp_path, packed(columns), **chosen)
    assert (table.names, table.covariates["price"][0], table.handling_s[0]) == (["eu"], 1.234, 180)


def test_a_bad_cell_is_named_by_its_row(tmp_path):
    content = packed({"timestamp": TIMES, "count": [1, -3, 2]})
    assert refusal(tmp_path, content).startswith("calls.csv:2: count is -3")


def test_a_file_that_is_cut_short_empty_or_far_larger_than_it_seems_is_refused(tmp_path):
    whole = packed({"timestamp": TIMES, "count": [1, 2, 3]})
    assert "damaged or cut short" in refusal(tmp_path, whole[:-20])
    assert "no rows of data" in refusal(tmp_path, packed(pa.table({"count": [1]}).slice(0, 0)))
    repeated = pa.DictionaryArray.from_arrays(np.zeros(5000, np.int32), ["x" * 500_000])
    assert "unpacks to more" in refusal(tmp_path, packed({"series": repeated}, compression="zstd"))


def test_without_the_extra_the_error_names_it_before_any_work(tmp_path, monkeypatch):
    content = packed({"timestamp": TIMES, "count": [1, 2, 3]})
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "pip install 'countcast[parquet]'" in refusal(tmp_path, content)
    with pytest.raises(UserError, match=r"countcast\[parquet\]"):
        run("forecast", tmp_path / "absent.csv", "--out", tmp_path / "f.parquet")


@pytest.mark.parametrize(
    "command", ["forecast a --out", "replay a --out", "replay a --alerts", "compare a b --out"]
)
def test_a_name_that_promises_another_format_is_refused(tmp_path, command):
    with pytest.raises(UserError, match=r"f.json; end it in .*\.csv or \.parquet"):
        run(*command.split(), tmp_path / "f.json")


@pytest.mark.parametrize(
    "command",
    [
        "forecast past --ahead 48 --handling-time 3m --out",
        "replay whole --out",
        "replay whole --alerts",
        "compare plan whole --out",
        "fit past --model gamma --draws 50 --out",
    ],
)
def test_each_command_writes_the_same_rows_as_parquet_and_as_csv(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COUNTCAST_TIMEZONE", "Europe/London")
    monkeypatch.setenv("COUNTCAST_REFIT__ENABLED", "false")
    times = pd.date_range("2026-03-09", "2026-03-30", freq="h", tz="Europe/London")
    counts = np.random.default_rng(0).poisson(np.where(times > times[-5], 900, 40))
    frame = pd.DataFrame({"series": "=a", "timestamp": times, "count": counts})
    frame.to_parquet("whole")
    frame[:-48].to_parquet("past")
    run("forecast", "past", "--ahead", "48", "--out", "plan.parquet")
    (tmp_path / "plan.parquet").rename("plan")
    for name in ("out.csv", "out.parquet"):
        run(*command.split(), name)
    with (tmp_path / "out.csv").open(newline="") as file:
        texts = list(csv.DictReader(file))
    written = pq.read_table("out.parquet")
    assert written.schema.field("timestamp").type == pa.timestamp("us", "Europe/London")
    spelled = {"=a": "'=a", None: ""}
    assert texts
    assert texts == [
        {
            key: cell.isoformat() if isinstance(cell, datetime) else spelled.get(cell, str(cell))
            for key, cell in row.items()
        }
        for row in written.to_pylist()
    ]


def test_lists_are_passed_over_with_a_note(tmp_path):
    content = packed({"timestamp": TIMES, "count": [1, 2, 3], "tags": [["x"]] * 3})
    assert "did not use tags" in said(read(tmp_path, content))
