import gzip
import io
import json
import random
import sys
import zipfile
from datetime import date, datetime, time
from pathlib import Path

import openpyxl
import pytest

from countcast.streamer.common import limits
from countcast.streamer.common.errors import UserError
from countcast.streamer.files.assembly import read_table
from countcast.streamer.files.formats.spreadsheet import as_text
from countcast.streamer.files.options import FileOptions
from tests.support.tables import read, refusal, rows, said

EXPECTED = [
    ("Köln", "2026-03-13T09:00:00", 12),
    ("007", "2026-03-13T09:00:00", 1500),
    ("Köln", "2026-03-13T09:30:00", 0),
    ("007", "2026-03-13T09:30:00", 7),
]
HEADER = "series,timestamp,count\n"
BODY = "".join(f"{series},{stamp},{count}\n" for series, stamp, count in EXPECTED)
CLEAN = HEADER + BODY
RECORDS = [dict(zip(["series", "timestamp", "count"], row, strict=True)) for row in EXPECTED]


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, cells in sheets.items():
        page = book.create_sheet(title)
        for row in cells:
            page.append(row)
    book.save(buffer)
    return buffer.getvalue()


CELLS = [list(RECORDS[0]), *([s, datetime.fromisoformat(t), c] for s, t, c in EXPECTED)]
SAVED = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850")
    },
    "decomposed accent": CLEAN.replace("ö", "o\u0308", 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "quoted": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()),
    "padded quotes": '"Calls" by site\n' + CLEAN.replace("Köln,", '"Köln" ,'),
    "dated titles": "From,2026-03-01\nTo,2026-03-13\nRun,2026-03-14\n" + CLEAN,
    "guarded zeros": CLEAN.replace("007", '"=""007"""'),
    "capitals": " Series , TIMESTAMP ,Count \n" + BODY,
    "other names": "unique_id,ds,y\n" + BODY,
    "unknown names": "Standort,Beginn,Anrufe\n" + BODY,
    "no header": BODY,
    "titles": "Calls by site, March\nExported,2026-03-14\n\n" + CLEAN,
    "units": HEADER + ",(local),(calls)\n" + BODY,
    "empty rows": "\n,,\n" + CLEAN.replace("\n", "\n \n,,\n"),
    "empty column": CLEAN.replace("\n", ",\n"),
    "totals": CLEAN + "Total,,1519\nSource: the phone system\n",
    "two files joined": CLEAN.replace("1500\n", "1500\n\ufeff" + HEADER),
    "gzip": gzip.compress(CLEAN.encode()),
    "json lines": "".join(json.dumps(record) + "\n" for record in RECORDS),
    "json lines with a remark": "// calls\n" + "\n".join(map(json.dumps, RECORDS)),
    "json list": json.dumps(RECORDS, indent=2),
    "xlsx": workbook(calls=CELLS),
    "xlsx with a cover": workbook(cover=[["Report"]], calls=[["Calls"], [], *CELLS]),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it_reads_as_the_clean_one(tmp_path, way):
    assert rows(read(tmp_path, SAVED[way])) == EXPECTED


def test_a_clean_file_needs_no_notes(tmp_path):
    assert read(tmp_path, CLEAN).notes == []


@pytest.mark.parametrize(
    ("way", "note"),
    [
        ("titles", "lines 1, 2"),
        ("units", "line 2"),
        ("totals", "lines 6, 7"),
        ("cp1252", "cp1252"),
        ("xlsx with a cover", "--sheet"),
    ],
)
def test_what_is_assumed_or_passed_over_is_said(tmp_path, way, note):
    assert note in said(read(tmp_path, SAVED[way]))


def test_standard_input_may_be_packed(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SAVED["gzip"])))
    assert rows(read_table(Path("-"), FileOptions())) == EXPECTED


def test_lines_are_those_of_the_file_even_after_a_cell_of_two_lines(tmp_path):
    table = read(tmp_path, HEADER + '\n"a\nb",2026-01-01,1\nc,2026-01-01,2\n')
    assert (table.names, table.line.tolist()) == (["a\nb", "c"], [3, 5])


def test_a_code_page_that_cannot_be_told_needs_the_flag(tmp_path):
    content = CLEAN.replace("Köln", "连哀铰蔽").encode("gbk")
    assert "--encoding" in refusal(tmp_path, content)
    assert "连哀铰蔽" in read(tmp_path, content, encoding="gbk").names


@pytest.mark.parametrize(
    ("content", "start"),
    [
        ("", "calls.csv: the file is empty"),
        (HEADER, "calls.csv: there are no rows"),
        (CLEAN + "a,2026-03-14,-3\n", "calls.csv:6: count is -3; counts must be whole numbers"),
        (CLEAN + "a,2026-03-14,1,500\n", "calls.csv:6: the row has 4 cells"),
        (CLEAN + "a,2026-03-14,inf\n", "calls.csv:6: count is 'inf'"),
        (CLEAN + "a,,3\n", "calls.csv:6: timestamp is empty"),
        (CLEAN + ",2026-03-14,3\n", "calls.csv:6: series is empty"),
        (HEADER + "a,yesterday,3\n" + BODY, "calls.csv:2: timestamp is 'yesterday'"),
        (HEADER + '"a,2026-03-14,3\n' + BODY, "calls.csv:2: a quote is not closed"),
        (HEADER + 'a,2026-03-14,"3\n"b",2026-03-14,3\n', "calls.csv:2: a quote is not closed"),
        (CLEAN.encode() + b"\xe9,2026-03-14,3\n", "calls.csv:6: the text is not valid utf-8"),
        (SAVED["json lines"] + '{"series": "a", "co', "calls.csv:5: this is not valid JSON"),
        (SAVED["json list"][:-1], "calls.csv:17: the JSON list is not closed"),
        (SAVED["gzip"][:-9], "calls.csv: the gzip is damaged"),
        (SAVED["xlsx"][:900], "calls.csv: the workbook is damaged"),
        (b"\xd0\xcf\x11\xe0", "calls.csv: this is an old"),
    ],
    ids=lambda value: value[11:40] if value[:5] == "calls" else "",
)
def test_an_error_names_the_place_and_the_cause(tmp_path, content, start):
    assert refusal(tmp_path, content).startswith(start)


def test_a_workbooks_typed_cells_are_not_reread_as_text(tmp_path):
    cells = [["Date", "Time", "Count", "Exposure"], [date(2026, 3, 2), time(9, 30), 5.0, 1.234]]
    table = read(tmp_path, workbook(a=CELLS, b=cells), sheet="B")
    assert rows(table) == [("count", "2026-03-02T09:30:00", 5)]
    assert table.exposure.tolist() == [1.234]


def test_bombs_are_refused_before_they_are_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FREE_UNPACKED_BYTES", 1 << 20)
    filler, buffer = b"\n" * (8 << 20), io.BytesIO(SAVED["xlsx"])
    with zipfile.ZipFile(buffer, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/filler.xml", filler)
    for bomb in (gzip.compress(filler, 6), buffer.getvalue()):
        assert "unpacks to more than" in refusal(tmp_path, bomb)


def test_a_small_workbook_cannot_span_endless_empty_cells(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FREE_UNPACKED_BYTES", 1 << 20)
    monkeypatch.setattr(limits, "MAX_EXPANSION", 1)
    assert "too many cells" in refusal(tmp_path, workbook(a=[*CELLS, *[{"XFD": 1}] * 10]))


def test_a_file_or_a_line_past_its_limit_is_refused(tmp_path, monkeypatch):
    assert "a line is limited" in refusal(tmp_path, HEADER + "x" * 2 * limits.MAX_LINE_BYTES)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100)
    assert "a file is limited" in refusal(tmp_path, CLEAN)


def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path):
    rng, refused = random.Random(3), 0
    samples = [each.encode() for each in SAVED.values() if isinstance(each, str)]
    for _ in range(600):
        data = bytearray(rng.choice(samples))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice([0, 1, 8, 30])] = rng.choices(b',;\n"\0-:./019aT[{\xe9', k=1)
        try:
            table = read(tmp_path, bytes(data))
            assert len(rows(table)) == len(table)
        except UserError:
            refused += 1
    assert 0 < refused < 600


def test_a_name_that_a_spreadsheet_would_run_is_guarded():
    names = ["=1+1", " @x", "-2", "\tx", "007", "a=b"]
    assert list(map(as_text, names)) == ["'=1+1", "' @x", "'-2", "'\tx", "007", "a=b"]
