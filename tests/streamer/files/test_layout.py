import json

import numpy as np
import pytest

from countcast.streamer.files.assembly import read_table
from countcast.streamer.files.options import FileOptions
from countcast.streamer.settings.schema import Settings
from tests.support.tables import read, refusal, rows, said

DAYS = [f"2026-03-{day:02}" for day in range(1, 9)]
CALLS = [f"2026-03-02 09:{n * n // 60:02}:{n * n % 60:02}" for n in range(1, 9)]


def text(header, row, times=DAYS):
    """`row` may use {t}, the time, and {n}, the number of that time from 0."""
    return f"{header}\n" + "".join(row.format(t=t, n=n) + "\n" for n, t in enumerate(times))


def totals(table):
    sums = np.bincount(table.series, np.nan_to_num(table.count), len(table.names))
    return dict(zip(table.names, sums.tolist(), strict=True))


@pytest.mark.parametrize(
    ("header", "row", "meant"),
    [
        ("ds,y", "{t},2", {"count": 16}),
        ("Date,Value,Notes", "{t},2,fine", {"count": 16}),
        (",date,visitors", "{n},{t},2", {"visitors": 16}),
        ("date,phone,service,chat", "{t},1,2,3", {"phone": 8, "service": 16, "chat": 24}),
        ("date,10055165,007", "{t},1,2", {"10055165": 8, "007": 16}),
        ("t,x,y", "{t},1,2", {"x": 8, "y": 16}),
        ("date,calls,temperature,weekday", "{t},2,1{n}.5,{n}", {"calls": 16}),
        ("date,sku,sold", "{t},007,1\n{t},7,2", {"007": 8, "7": 16}),
        ("date,branch_nr,count", "{t},1,1\n{t},2,2", {"1": 8, "2": 16}),
        ("date,queue,calls,aht", "{t},NA,1,300\n{t},EU,2,200", {"NA": 8, "EU": 16}),
        ("date,store,item,n", "{t},a,x,1\n{t},a,y,2\n{t},b,x,3", {"a:x": 8, "a:y": 16, "b:x": 24}),
    ],
)
def test_long_and_wide_files_are_told_apart(tmp_path, header, row, meant):
    table = read(tmp_path, text(header, row))
    assert (totals(table), table.implied) == (meant, False)


@pytest.mark.parametrize(
    ("header", "row", "meant"),
    [
        ("timestamp", "{t}", {"count": 8}),
        ("call_id,start,agent,duration", "9{n},{t},{n},6{n}", {"count": 8}),
        ("time,queue,wait_s", "{t},a,{n}\n{t},b,{n}", {"a": 8, "b": 8}),
        ("time,name", "{t},caller {n}", {"count": 8}),
    ],
)
def test_a_file_with_no_counts_has_a_row_for_each_call(tmp_path, header, row, meant):
    table = read(tmp_path, text(header, row, CALLS))
    assert (totals(table), table.implied) == (meant, True)


def test_dates_may_run_across_the_top(tmp_path):
    table = read(tmp_path, "part,2026-01,2026-02,2026-03\n007,1,,3\n10055165,0,0,2\n")
    assert totals(table) == {"007": 4, "10055165": 2}
    assert rows(table)[1] == ("007", "2026-03-01T00:00:00", 3)


@pytest.mark.parametrize(
    ("content", "last"),
    [
        ("Year,Jan,Feb,Mar,Total\n1970,1,2,3,6\n1971,4,5,6,15\n", "1971-03-01T00:00:00"),
        ("Date,07:00,07:05,07:10\n2026-03-02,1,2,3\n2026-03-03,4,5,6\n", "2026-03-03T07:10:00"),
    ],
)
def test_months_or_times_of_day_across_the_top_are_one_series(tmp_path, content, last):
    table = read(tmp_path, content)
    assert (totals(table), rows(table)[-1]) == ({"count": 21}, ("count", last, 6))


def test_a_duration_beside_daily_counts_is_not_their_time_of_day(tmp_path):
    table = read(tmp_path, text("date,calls,mean_time", "{t},2,00:03:1{n}"))
    assert [time for _, time, _ in rows(table)] == [f"{day}T00:00:00" for day in DAYS]


def test_an_empty_cell_of_a_wide_file_is_not_a_zero(tmp_path):
    table = read(tmp_path, "date,a,b\n2026-03-01,,2\n2026-03-02,0,3\n")
    assert [(series, count) for series, _, count in rows(table)] == [("b", 2), ("a", 0), ("b", 3)]


@pytest.mark.parametrize(
    ("content", "options", "meant"),
    [
        (text("time,score", "{t},2", CALLS), {"count_rows": True}, {"count": 8}),
        (text("time,score", "{t},2", CALLS), {"count_columns": ("Score",)}, {"score": 16}),
        (text("date,series,in,out", "{t},a,1,2"), {"count_columns": ("4",)}, {"a": 16}),
        (text("date,talk_minutes", "{t},3"), {"count_columns": ("2",)}, {"talk_minutes": 24}),
        (text("date,visitors", "{t},"), {"count_rows": True}, {"count": 8}),
        (text("date,guests", "{t},3 adults"), {"count_rows": True}, {"count": 8}),
    ],
)
def test_an_ambiguous_layout_needs_a_flag(tmp_path, content, options, meant):
    assert "--count-rows" in refusal(tmp_path, content)
    assert totals(read(tmp_path, content, **options)) == meant


def test_a_further_column_is_a_covariate_only_when_named(tmp_path):
    content = text("date,count,Promo,exposure", "{t},2,yes,1.5")
    unnamed, named = read(tmp_path, content), read(tmp_path, content, covariates=("promo",))
    assert unnamed.covariates == {}
    assert "did not use Promo" in said(unnamed)
    (event,) = named.events(0, 1)
    assert (event.covariates, event.exposure) == ({"promo": 1}, 1.5)


def test_a_flag_that_names_no_column_lists_those_there_are(tmp_path):
    message = refusal(tmp_path, text("date,count", "{t},2"), series_columns=("queue",))
    assert message.endswith("give --series-column one of date, count")


def test_json_lines_keep_the_meaning_of_events(tmp_path):
    events = [
        {"series": "null", "timestamp": 1772442000, "labels": {"site": "x"}, "history": True},
        {"series": "null", "timestamp": "2026-03-03", "count": None, "covariates": {"promo": 1}},
        {"series": "null", "timestamp": "2026-03-04", "count": "3", "exposure": 1.234},
    ]
    table = read(tmp_path, "\n".join(map(json.dumps, events)))
    found = [(e.count, e.naive, e.covariates, e.exposure) for e in table.events(0, 3)]
    assert found == [
        (1, False, None, None),
        (None, True, {"promo": 1}, None),
        (3, True, None, 1.234),
    ]
    assert (table.labels, table.history.tolist()) == ({"null": {"site": "x"}}, [True, False, False])


def test_the_settings_mapping_and_covariates_apply_to_a_file(tmp_path):
    path = tmp_path / "orders.jsonl"
    path.write_text('{"shop": {"region": "eu", "id": 7}, "at": 1772442000, "value": 9, "rain": 2}')
    mapping = {"series": ["shop.region", "shop.id"], "timestamp": "at", "name": "orders"}
    table = read_table(path, FileOptions().under(Settings(mapping=mapping, covariates=["rain"])))
    (event,) = table.events(0, 1)
    assert (event.series, event.implied, event.covariates) == ("orders:eu:7", True, {"rain": 2})
    assert event.labels == {"shop_region": "eu", "shop_id": "7"}


def test_names_that_differ_only_in_case_are_kept_apart_with_a_warning(tmp_path):
    table = read(tmp_path, text("series,date,count", "Sales,{t},1\nsales,{t},1"))
    assert table.names == ["Sales", "sales"]
    assert "letter case" in said(table)
