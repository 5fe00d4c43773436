import datetime as dt

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from countcast import Panel
from tests.support.frames import KEYS, daily, halves, same

FRAME = daily(28)
THEIRS = {"series": "unique_id", "timestamp": "ds", "count": "y"}
LIBRARIES = {
    "pandas": lambda frame: frame,
    "polars": pl.from_pandas,
    "arrow": lambda frame: pa.Table.from_pandas(frame, preserve_index=False),
}


def panel(**settings):
    return Panel(refit={"enabled": False}, **settings)


@pytest.fixture(scope="module")
def means():
    return panel().update(FRAME).forecast(3)["mean"].tolist()


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize(
    "change",
    [
        lambda f: f,
        lambda f: f.rename(columns=THEIRS),
        lambda f: f.assign(timestamp=f["timestamp"].dt.tz_localize("Asia/Kolkata")),
        lambda f: f.assign(timestamp=f["timestamp"].dt.as_unit("ns")),
        lambda f: f.assign(series=f["series"].map({"a": 7, "b": 8, "c": 9}).astype("int32")),
    ],
)
def test_each_answer_is_of_the_frames_kind_with_its_keys(library, change):
    given = LIBRARIES[library](change(FRAME))
    taught, keys = panel().update(given), list(nw.from_native(given).schema.items())[:2]
    answers = taught.forecast(3), taught.sample(3, paths=2), taught.backtest(given, 3, 2)
    for answer, rows in zip((*answers, taught.incidents()), (9, 18, 18, 0), strict=True):
        assert (type(answer), len(answer)) == (type(given), rows)
        assert list(nw.from_native(answer).schema.items())[:2] == keys
    came = nw.from_native(answers[2])
    assert (
        len(came.join(nw.from_native(given), [name for name, _ in keys] + came.columns[-1:])) == 18
    )


@pytest.mark.parametrize(
    "given",
    [
        pl.from_pandas(FRAME).cast({"timestamp": pl.Date, "series": pl.Categorical}),
        pl.from_pandas(FRAME).cast({"timestamp": pl.String, "count": pl.Decimal(9, 2)}),
        pa.concat_tables(map(LIBRARIES["arrow"], halves(FRAME))),
        LIBRARIES["arrow"](FRAME.assign(timestamp=FRAME["timestamp"].dt.date)),
        LIBRARIES["arrow"](FRAME.astype({"series": "category"})),
        FRAME.assign(timestamp=FRAME["timestamp"].dt.date),
        FRAME.assign(timestamp=FRAME["timestamp"].dt.to_period("D")),
        FRAME.assign(timestamp=FRAME["timestamp"].dt.as_unit("s")),
        FRAME.astype({"series": "category", "timestamp": str, "count": "Int64"}),
        FRAME.astype(object),
        FRAME.convert_dtypes(dtype_backend="pyarrow"),
        FRAME.set_index(KEYS),
        FRAME.set_index("timestamp").rename_axis(None),
        FRAME.set_index("series", drop=False),
        FRAME.set_axis([0] * len(FRAME)).assign(other=[[1]] * len(FRAME)),
    ],
)
def test_any_type_of_column_or_index_gives_the_same_forecast(given, means):
    ahead = nw.from_native(panel().update(given).forecast(3))
    assert ahead["mean"].to_list() == means
    assert str(ahead["timestamp"][0])[:10] == "2026-02-02"


def test_dates_come_back_as_dates():
    given = pl.from_pandas(FRAME).cast({"timestamp": pl.Date})
    assert panel().update(given).forecast(1)["timestamp"][0] == dt.date(2026, 2, 2)


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_null_count_is_missing_and_no_zero(library):
    holed = FRAME.astype({"count": "Int64"})
    holed.loc[[20, 21], "count"] = None
    ahead = nw.from_native(panel().update(LIBRARIES[library](holed)).forecast(3))
    assert ahead["mean"].to_list() == panel().update(holed.dropna()).forecast(3)["mean"].tolist()


@pytest.mark.parametrize("naive", [False, True])
@pytest.mark.parametrize("end", ["2026-03-07 23:00", "2026-11-01 23:00"])
def test_the_day_keeps_its_local_shape_across_a_change_of_clocks(naive, end):
    times = pd.date_range(end=end, periods=24 * 28, freq="h", tz="America/New_York")
    counts = np.where(times.hour == 9, 300, 20)
    times, zone = (times.tz_localize(None), times.tz) if naive else (times, None)
    frame = pd.DataFrame({"series": "a", "timestamp": times, "count": counts})
    ahead = panel(timezone=zone).update(frame).forecast(24)
    assert ahead["timestamp"][ahead["mean"].idxmax()].hour == 9


@pytest.mark.parametrize("frequency", ["D", "h", "W", "MS", "QS", "15min"])
@pytest.mark.parametrize("is_given", [False, True])
def test_the_frequencies_of_pandas_are_inferred_or_accepted(frequency, is_given):
    times = pd.date_range("2020-01-01", periods=23, freq=frequency)
    frame = pd.DataFrame({"unique_id": "a", "ds": times[:20], "y": 5})
    ahead = panel(interval=frequency if is_given else None).update(frame).forecast(3)
    assert ahead["ds"].tolist() == times[20:].tolist()


EARLY, LATE = (half.reset_index(drop=True) for half in halves(FRAME))


def with_cell(column, value):
    cells = LATE[column].tolist()
    cells[13] = value
    return LATE.assign(**{column: cells})


BAD = [
    (LATE.drop(columns="count"), "no column 'count' or 'y'; its columns are series, timestamp"),
    (LATE.drop(columns="series"), "no column 'series' or 'unique_id'"),
    (LATE.drop(columns="timestamp"), "no column 'timestamp' or 'ds'"),
    (LATE[:0], "the frame has no rows"),
    (pd.concat([LATE, LATE[13:14]]), "row 36, series 'b': timestamp is .*; row 13 has that time"),
    (with_cell("count", -3), "row 13, series 'b': count is -3; counts must be whole"),
    (with_cell("count", 2.5), "row 13, series 'b': count is 2.5; counts must be whole"),
    (with_cell("count", np.inf), "row 13, series 'b': count is inf"),
    (with_cell("count", 10**13), r"row 13, series 'b': count is 10+; the limit is 1e\+12"),
    (with_cell("count", "many").astype({"count": str}), "row 13, .* 'many'; that is not a number"),
    (LATE.assign(count=True), "row 0, series 'a': count is 'True'"),
    (with_cell("series", None), "row 13: series is empty; every row needs its series"),
    (with_cell("series", "x" * 513), "row 13: series is .*at most 512 characters"),
    (with_cell("timestamp", None), "row 13, series 'b': timestamp is empty"),
    (LATE.assign(timestamp=range(36)), "row 0, series 'a': timestamp is 0; give dates"),
    (with_cell("timestamp", "soon").astype({"timestamp": str}), "row 13, .* 'soon'; give dates"),
    (
        with_cell("timestamp", "2026-01-24T00:00Z").astype({"timestamp": str}),
        "row 13, .*one time zone",
    ),
    (
        LATE.assign(timestamp=LATE["timestamp"].dt.tz_localize("UTC")),
        "earlier rows had no time zone",
    ),
    (LATE.assign(exposure=0), "row 0, series 'a': exposure is 0; it must be from"),
]


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_bad_frame_is_refused_by_its_series_and_row_and_changes_nothing(library, means):
    taught = panel().update(EARLY)
    for frame, message in BAD:
        with pytest.raises(ValueError, match=message):
            taught.update(LIBRARIES[library](frame))
    assert taught.update(LATE).forecast(3)["mean"].tolist() == means


def test_a_bad_first_frame_fixes_neither_the_zone_nor_the_interval():
    zones = [daily(9, [5], zone=zone) for zone in ("Europe/Paris", "Asia/Tokyo")]
    mixed, fresh = pd.concat([zones[0], zones[1].assign(series="b")]), panel()
    with pytest.raises(ValueError, match=r"row 9, series 'b'.* row 0 has Europe/Paris"):
        fresh.update(mixed)
    with pytest.raises(ValueError, match="count is -1"):
        fresh.update(zones[0][::7].assign(count=-1))
    with pytest.raises(ValueError, match="too few to show one; give an interval"):
        fresh.update(zones[0][:1])
    same(fresh.update(FRAME).forecast(3), panel().update(FRAME).forecast(3))


def test_a_stray_time_is_set_aside_with_a_note():
    stray = pd.concat([FRAME, FRAME[:1].assign(timestamp=pd.Timestamp("2206-01-05"))])
    with pytest.warns(UserWarning, match="row 84, series 'a': set aside"):
        same(panel().update(stray).forecast(3), panel().update(FRAME).forecast(3))


SPRING = FRAME[:28].assign(series="h", timestamp=pd.date_range("2026-03-29", None, 28, "h"))
FUTURE = pd.DataFrame({"series": "a", "timestamp": ["2026-02-03"], "exposure": 2})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: Panel("1M"), "interval is '1M'"),
        (lambda _: Panel(timezone="Mars"), "^timezone: 'Mars' is not a time zone"),
        (lambda _: Panel(timezon="UTC"), "^timezon is not a setting; did you mean timezone"),
        (lambda _: Panel(token="x"), "token is a setting of the commands"),
        (lambda _: Panel(config="absent.toml"), "absent.toml: cannot read"),
        (lambda _: Panel().forecast(3), "no counts to go by"),
        (lambda _: Panel(covariates="price").update(FRAME), "no column 'price'"),
        (lambda _: Panel("1h").update(FRAME), "are totals of 1d, which do not add up"),
        (lambda _: Panel(stream={"max_series": 2}).update(FRAME), "that makes 3 series"),
        (lambda _: Panel(timezone="Europe/London").update(SPRING), "clocks went forward"),
        (lambda _: Panel().backtest(pd.concat([FRAME, SPRING]), 3), "can share no cutoff"),
        (lambda p: p.forecast(0), "horizon is 0"),
        (lambda p: p.forecast(449), "horizon is '449'.* from 1 to 448"),
        (lambda p: p.forecast(3, quantiles=[10, 90]), r"quantiles\[0\] is 10"),
        (lambda p: p.forecast(3, every="36h"), "every is 36h, which is not a whole number"),
        (lambda p: p.forecast(3, every="W-WED"), "every is 'W-WED'"),
        (lambda p: p.sample(400, paths=10**6), "that is 1,200,000,000 rows"),
        (lambda p: p.forecast(future=FUTURE.assign(series="z")), "future, row 0, series 'z'"),
        (lambda p: p.forecast(future=FUTURE.drop(columns="exposure")), "no column 'exposure'"),
        (lambda p: p.forecast(future=pd.concat([FUTURE] * 2)), "row 0 is of that bucket too"),
        (lambda p: p.update(FRAME.assign(series="total")[:28]).forecast(total=True), "rename it$"),
    ],
)
def test_a_bad_argument_is_refused_with_its_cure(call, message):
    with pytest.raises(ValueError, match=message):
        call(panel().update(FRAME))


@pytest.mark.parametrize(
    ("given", "cure"), [([1, 2], "give a data frame"), (pl.LazyFrame({"y": [1]}), "collect it")]
)
def test_what_is_no_frame_is_a_type_error(given, cure):
    with pytest.raises(TypeError, match=cure):
        Panel().update(given)
