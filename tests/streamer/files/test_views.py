"""Views of a file."""

import csv
import json
from collections import Counter
from datetime import UTC, datetime

import numpy as np
import pytest

from countcast.streamer.common.errors import UserError
from countcast.streamer.files.assembly import read_table
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.reading import in_buckets
from countcast.streamer.replay.run import replayed
from countcast.streamer.settings.schema import Settings
from tests.support.engine import T0
from tests.support.kafka_views import THREE, calls, tally

CALLS = calls(T0, 30, each_minute=8)


def as_csv(folder, rows, titles=None):
    path = folder / "calls.csv"
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(titles or rows[0])
        for time_s, *cells in map(dict.values, rows):
            writer.writerow([datetime.fromtimestamp(time_s, UTC).isoformat(), *cells])
    return path


def as_json(folder, rows):
    path = folder / "calls.jsonl"
    path.write_text("\n".join(map(json.dumps, rows)))
    return path


def table_of(path, **settings):
    return read_table(path, FileOptions().under(Settings(**settings)))


def closes(path, **settings):
    """By series and start, each bucket's count and exposure."""
    chosen = Settings(refit={"enabled": False}, **settings)
    replay = replayed(in_buckets(table_of(path, **settings), chosen), "")
    return {
        (name, replay.engine.series[name].calendar.start_s(c.index)): (c.count, c.inputs.exposure)
        for name, each in replay.closes.items()
        for c in each
    }


@pytest.mark.parametrize(
    "write",
    [as_csv, as_json, lambda to, rows: as_csv(to, rows, ["Start", "Call ID", "Queue", "OUTCOME"])],
)
def test_a_row_for_each_call_gives_the_total_the_groups_and_the_shares(tmp_path, write):
    found, wanted = closes(write(tmp_path, CALLS), views=THREE), tally(CALLS)
    assert {key: count for key, (count, _) in found.items() if count} == wanted
    shares = {
        (n.replace("abandoned", "queue"), t): of for (n, t), (_, of) in found.items() if n[0] == "a"
    }
    assert shares == {key: count for key, count in wanted.items() if key[0].startswith("queue")}


def test_totals_by_outcome_are_added_up_and_an_absent_hour_stays_missing(tmp_path):
    hours = [hour for hour in range(30) if hour != 20]
    rows = [
        {"time": T0 + 3600 * hour, "queue": "sales", "outcome": outcome, "calls": count}
        for hour in hours
        for outcome, count in (("answered", 2 * hour), ("abandoned", hour))
    ]
    found = closes(as_csv(tmp_path, rows), views=THREE)
    assert {t: n for (name, t), (n, _) in found.items() if name == "calls"} == {
        T0 + 3600 * hour: 3 * hour for hour in hours
    }
    assert {t: pair for (name, t), pair in found.items() if name == "abandoned:sales"} == {
        T0 + 3600 * hour: (hour, 3 * hour) for hour in hours[1:]
    }


def test_a_row_feeds_its_own_series_too_and_where_comes_before_any_complaint(tmp_path):
    rows = [
        {"at": T0 + 1, "shop": "a", "paid": True},
        {"at": T0 + 2, "paid": True},
        {"at": "junk", "shop": "b", "paid": False},
    ]
    mapping = {"series": "shop", "timestamp": "at", "where": {"paid": True}}
    table = table_of(as_json(tmp_path, rows), mapping=mapping, views=[{"name": "all"}])
    fed = Counter((event.series, event.view) for event in table.events(0, 9))
    assert fed == {("a", ""): 1, ("all", "all"): 2}
    assert any("mapping.where leaves out 1 of its rows" in note for note in table.notes)


def test_a_runaway_view_and_an_absent_column_are_told_and_spoil_nothing(tmp_path):
    views = [{"name": "ids", "by": "id", "max_series": 2}, {"name": "x", "by": "nope"}, THREE[0]]
    table = table_of(as_csv(tmp_path, CALLS), views=views)
    assert dict(zip(table.names, np.bincount(table.series), strict=True)) == {
        "ids:c0": 1,
        "ids:c1": 1,
        "calls": len(CALLS),
    }
    assert "ids has reached its cap of 2 series" in str(table.notes)
    assert "no column for nope, so no view x" in str(table.notes)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"views": [{"name": "x", "by": "nope"}]}, "no row feeds a view; its columns are"),
        ({"mapping": {"where": {"nope": "a"}}}, "no column for nope, which mapping.where names"),
        ({"mapping": {"where": {"queue": "Sales"}}}, "no row matches mapping.where"),
    ],
)
def test_a_file_of_which_nothing_is_counted_is_refused_with_the_cause(tmp_path, settings, cause):
    with pytest.raises(UserError, match=cause):
        table_of(as_csv(tmp_path, CALLS), **settings)
