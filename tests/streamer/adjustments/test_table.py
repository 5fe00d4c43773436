"""A table of adjustments, as people write it."""

from datetime import date, datetime

import openpyxl
import pytest

from countcast.streamer.adjustments import table
from countcast.streamer.adjustments.record import as_document, read_effect
from countcast.streamer.common.errors import UserError
from countcast.streamer.files.options import FileOptions

HEADER = "match,start,end,name,effect\n"


def read(path, text=None, **options):
    if text is not None:
        path = path / "known.csv"
        path.write_text(text)
    found = table.read_adjustments(path, FileOptions(**options)).lines
    return [[*as_document(each).values()][1:] for each in found]


@pytest.mark.parametrize(
    ("written", "effect"),
    [
        *[(each, "+30%") for each in ("+30%", "30%", " + 30 % ", "'+30%", "30.00%")],
        *[(each, "-2.5%") for each in ("-2.5%", "\u22122,5 %")],
        *[(each, "=1200") for each in ("=1200", "= 1,200", "=1.200", "'=1 200")],
        *[(each, "closed") for each in ("Closed", "-100%", "=0")],
        ("IGNORE", "ignore"),
        (" ", ""),
    ],
)
def test_an_effect_is_read_however_it_is_spelled(written, effect):
    assert str(read_effect(written)) == effect


@pytest.mark.parametrize(
    ("times", "start", "end"),
    [
        ("2026-03-03,2026-03-04", "2026-03-03T00:00:00", "2026-03-05T00:00:00"),
        ("13/03/2026,", "2026-03-13T00:00:00", "2026-03-14T00:00:00"),
        ("2026-03-03T14:00,4pm", "2026-03-03T14:00:00", "2026-03-03T16:00:00"),
        ("2026-03-03 22:00,2026-03-04 00:00", "2026-03-03T22:00:00", "2026-03-04T00:00:00"),
        ("2026-03-03 00:00,2026-03-03 00:00", "2026-03-03T00:00:00", "2026-03-04T00:00:00"),
        ("1 March 2026,1 March 2026", "2026-03-01T00:00:00", "2026-03-02T00:00:00"),
        ("20260301,20260301", "2026-03-01T00:00:00", "2026-03-02T00:00:00"),
        ("46082,46082", "2026-03-01T00:00:00", "2026-03-02T00:00:00"),
        ("2026-01,Feb 2026", "2026-01-01T00:00:00", "2026-03-01T00:00:00"),
        ("2026-W10,2026-W10", "2026-03-02T00:00:00", "2026-03-09T00:00:00"),
        ("Q4 2026,Q4 2026", "2026-10-01T00:00:00", "2027-01-01T00:00:00"),
    ],
)
def test_an_end_includes_the_day_or_the_period_that_it_names(tmp_path, times, start, end):
    assert read(tmp_path, f"{HEADER}a,{times},x,+1%") == [["a", start, end, "x", "+1%"]]


def test_other_titles_and_fewer_columns_will_do(tmp_path):
    text = "Closures\n\nDate;Event;Effect\n05.03.2026;training;closed\n05.03.2026;training;closed"
    day = ["2026-03-05T00:00:00", "2026-03-06T00:00:00"]
    assert read(tmp_path, text) == [["*", *day, "training", "closed"]]
    assert read(tmp_path, HEADER) == []


def test_a_workbook_is_read_as_it_was_typed(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.append(HEADER.strip().split(","))
    sheet.append(["a", date(2026, 3, 3), date(2026, 3, 3), "x", 0.3])
    sheet.append(["a", datetime(2026, 3, 3, 22), datetime(2026, 3, 4), "y", "=1200"])
    sheet["E2"].number_format = "0%"
    book.save(tmp_path / "known.xlsx")
    assert [row[2:] for row in read(tmp_path / "known.xlsx")] == [
        ["2026-03-04T00:00:00", "x", "+30%"],
        ["2026-03-04T00:00:00", "y", "=1200"],
    ]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,2026-03-04,2026-03-04,x,more", "effect is 'more'; write [+]30%"),
        ("a,2026-03-04,2026-03-04,x,1200", "a change or a total.* apostrophe"),
        ("a,2026-03-04,2026-03-04,x,-120%", "from -100%"),
        ("a,2026-03-04,2026-03-04,x,=1e400", "effect is"),
        ("a,2026-03-04,2026-03-04,,", "no effect, and no name"),
        ("a,2026-03-04,2026-03-02,x,+1%", "end is not after start"),
        ("a,2026-03-04,2029-03-04,x,=5", "64 weeks"),
        ("a,soon,2026-03-04,x,+1%", "'soon'; that is not a date or time; write it as [^,]*$"),
        ("a,,2026-03-04,x,+1%", "every row needs its time"),
        ("a,2026-03-04,2026-02-30,x,+1%", "no such date"),
        ("a,2026-03-04 09:00Z,2026-03-05,x,+1%", "only one of start and end has an offset"),
        (",2026-03-04,2026-03-04,x,+1%", "match is empty"),
        (f"a,2026-03-04,2026-03-04,{'x' * 501},+1%", "the limit is 500"),
        ("a,2026-03-03,2026-03-03,X,+2%", "line 2 is the same, with another effect"),
        ("a,03/04/2026,03/04/2026,x,+1%", "ambiguous.*--date-order"),
    ],
)
def test_a_bad_row_is_told_its_line_and_the_cure(tmp_path, row, message):
    with pytest.raises(UserError, match=f"known.csv:3: .*{message}"):
        read(tmp_path, f"{HEADER}a,2026-03-03,2026-03-03,x,+1%\n{row}")


def test_a_title_that_may_be_misspelled_and_too_many_rows_are_refused(tmp_path, monkeypatch):
    with pytest.raises(UserError, match=r"none is effect; make its first row match,start,end"):
        read(tmp_path, "match,start,end,name,efect\na,2026-03-03,2026-03-03,x,+1%")
    monkeypatch.setattr(table, "MAX_ADJUSTMENT_ROWS", 1)
    with pytest.raises(UserError, match="over 1 adjustments"):
        read(tmp_path, HEADER + "a,2026-03-03,2026-03-03,x,+1%\n" * 2)
