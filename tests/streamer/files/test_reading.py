import json
from datetime import datetime

import numpy as np
import pytest

from countcast.streamer.files.reading import in_buckets
from countcast.streamer.settings.schema import Settings
from tests.support.counts import replay_of, times
from tests.support.tables import read, refusal, rows, said

START = datetime(2026, 3, 2)
CALLS = [{"timestamp": "2026-03-02T09:00:00", "count": 4}, {"timestamp": "2026-03-03", "count": 5}]


def text(moments, counts):
    return "timestamp,count\n" + "".join(f"{t},{n}\n" for t, n in zip(moments, counts, strict=True))


def test_a_report_with_no_rows_of_zero_is_noted_with_the_flag_that_reads_them(tmp_path):
    counts = np.random.default_rng(0).poisson(0.8, 1000)
    moments = np.array(times(START, 1000, minutes=30))
    table = read(tmp_path, text(moments[counts > 0], counts[counts > 0]))
    (doubt,) = in_buckets(table, Settings()).doubts
    assert "no row of count is zero" in doubt
    assert "--kind arrivals" in doubt
    closes = replay_of(tmp_path / "calls.csv", kind="arrivals").closes["count"]
    assert [close.count for close in closes] == np.trim_zeros(counts).tolist()


@pytest.mark.parametrize("counts", [[0, 1, 2], [40, 50, 60]])
def test_closed_nights_are_not_taken_for_omitted_zeros(tmp_path, counts):
    moments = [t for t in times(START, 240, hours=1) if 9 <= t.hour < 18]
    assert in_buckets(read(tmp_path, text(moments, counts * 30)), Settings()).doubts == []


@pytest.mark.parametrize(
    ("step", "interval", "fits"),
    [({"days": 1}, "1mo", True), ({"days": 7}, "1mo", False), ({"hours": 1}, "5m", False)],
)
def test_rows_that_do_not_add_up_to_the_buckets_are_doubted(tmp_path, step, interval, fits):
    table = read(tmp_path, text(times(START, 60, **step), [9] * 60))
    assert bool(in_buckets(table, Settings(interval=interval)).doubts) != fits


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize(
    "document",
    [{"calls": CALLS}, {"at": "2026-04-01", "data": {"rows": CALLS}, "tags": [{"a": 1}]}],
)
def test_a_json_object_stands_for_the_list_of_rows_inside_it(tmp_path, document, indent):
    assert rows(read(tmp_path, json.dumps(document, indent=indent))) == [
        ("count", "2026-03-02T09:00:00", 4),
        ("count", "2026-03-03T00:00:00", 5),
    ]


def test_one_event_with_a_list_of_items_stays_one_event(tmp_path):
    order = {"series": "a", "timestamp": "2026-03-02", "count": 2, "items": [{"sku": "x"}]}
    assert rows(read(tmp_path, json.dumps(order))) == [("a", "2026-03-02T00:00:00", 2)]


def test_two_lists_of_rows_are_named(tmp_path):
    assert "under calls, chats" in refusal(tmp_path, json.dumps({"calls": CALLS, "chats": CALLS}))


@pytest.mark.parametrize(
    ("title", "cell"),
    [("aht", "210"), ("AHT (min)", "3.5"), ("Handle Time", "0:03:30"), ("duration", "3:30")],
)
def test_a_handling_time_is_read_in_its_own_unit(tmp_path, title, cell):
    content = f"timestamp,count,{title}\n2026-03-02 09:00,4,{cell}\n2026-03-02 09:30,0,\n"
    np.testing.assert_equal(read(tmp_path, content, handling=True).handling_s, [210, np.nan])


@pytest.mark.parametrize(("cell", "cause"), [("3.5", "put its unit"), ("slow", "not a number")])
def test_a_doubtful_handling_time_is_noted_and_not_used(tmp_path, cell, cause):
    table = read(tmp_path, f"timestamp,count,aht\n2026-03-02 09:00,4,{cell}\n", handling=True)
    assert table.handling_s is None
    assert cause in said(table)


def test_summed_rows_weigh_their_handling_times_by_their_calls(tmp_path):
    content = "timestamp,count,aht\n2026-03-02 09:00,3,100\n2026-03-02 09:30,1,200\n"
    reading = in_buckets(read(tmp_path, content, handling=True), Settings(interval="1h"))
    assert reading.table.handling_s.tolist() == [125]
