"""A campaign's column, as planners fill it in; and times that have an offset."""

from datetime import datetime

import pytest

from countcast.streamer.engine.forecasts.multistep import Snapshot
from countcast.streamer.files.assembly import read_table
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.reading import in_buckets
from countcast.streamer.settings.schema import Settings
from tests.support.counts import replay_of, times, written

OPTIONS = FileOptions(covariates=("promo",))
WEEK = [t for t in times(datetime(2026, 3, 2), 120, hours=1) if 9 <= t.hour < 12]
TUESDAY = times(datetime(2026, 3, 10, 9), 3, hours=1)
THURSDAY = times(datetime(2026, 3, 12, 9), 3, hours=1)


def campaign(tmp_path, coming, past=lambda t: 1 if t.day == 3 else ""):
    rows = [(t, 50, past(t)) for t in WEEK] + [(t, "", value) for t, value in coming]
    return written(tmp_path / "calls.csv", "timestamp,count,promo", rows)


def next_week(path):
    """The campaign's value in each of Monday to Friday's three hours."""
    snapshot = Snapshot(
        replay_of(path, OPTIONS, opening_hours="mon-fri 09:00-12:00").engine.series["count"]
    )
    buckets = [bucket for bucket, _ in zip(snapshot.coming(), range(15), strict=False)]
    values = "".join(str(int(each)) for each in snapshot.arrays(buckets).covariates[:, 0])
    return " ".join(values[n : n + 3] for n in range(0, 15, 3))


def test_a_column_of_1_or_empty_is_0_where_it_is_empty(tmp_path):
    table = read_table(campaign(tmp_path, []), OPTIONS)
    assert table.covariates["promo"].tolist() == [0] * 3 + [1] * 3 + [0] * 9
    assert any("an empty promo, which is read as 0" in note for note in table.notes)


def test_other_empty_cells_carry_forward_with_a_note(tmp_path):
    path = campaign(tmp_path, [], lambda t: 2.5 if t.day == 3 else "")
    assert any("the last one carries forward" in note for note in read_table(path, OPTIONS).notes)


@pytest.mark.parametrize(
    ("coming", "expected"),
    [
        ([(t, 1) for t in TUESDAY], "000 111 000 000 000"),
        ([(t, 1) for t in TUESDAY[:2]], "000 110 000 000 000"),
        ([(t, 1) for t in TUESDAY + THURSDAY], "000 111 000 111 000"),
        ([(datetime(2026, 3, 10), 1)], "000 111 000 000 000"),
        ([(TUESDAY[0], 1), (THURSDAY[0], 0)], "000 111 111 000 000"),
    ],
)
def test_a_coming_campaign_ends_with_its_rows(tmp_path, coming, expected):
    assert next_week(campaign(tmp_path, coming, lambda t: int(t.day == 3))) == expected


def test_a_change_that_has_lasted_goes_on(tmp_path):
    path = campaign(tmp_path, [(TUESDAY[0], 1)], lambda t: int(t.day > 3))
    assert next_week(path) == "111 111 111 111 111"


@pytest.mark.parametrize(
    ("offset", "settings", "noted"),
    [("-05:00", {}, True), ("-05:00", {"timezone": "UTC"}, False), ("", {}, False)],
)
def test_offsets_with_no_timezone_get_a_note_about_utc(tmp_path, offset, settings, noted):
    path = written(tmp_path / "a.csv", "timestamp,count", [(f"{t}{offset}", 9) for t in WEEK])
    doubts = in_buckets(read_table(path, FileOptions()), Settings(**settings)).doubts
    assert any("in UTC" in each and "timezone =" in each for each in doubts) == noted
