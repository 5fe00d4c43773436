import asyncio
import csv
import io
from datetime import datetime

import openpyxl
import pytest
from playwright.sync_api import expect

from countcast.streamer.common.errors import UserError
from countcast.streamer.events.event import Event
from countcast.streamer.files.options import FileOptions
from countcast.streamer.forecast.command import Destinations, forecast
from countcast.streamer.planning import outcome
from countcast.streamer.planning.question import Question
from tests.support.browser import PHONE, chromium, visit
from tests.support.counts import times, without_refits, written
from tests.support.daemon import countcast
from tests.support.in_process import START_S
from tests.support.workers import AWKWARD_NAMES, serving

NAMES = ["=1+1", "007", 'a"b\n<script>alert(1)</script>', "bell\x07"]
COLUMNS = ["series", "timestamp", "end", "mean", "size", "lower", "median", "upper"]
STAFFED = [*COLUMNS, "agents", "scheduled"]
STAFFED += ["handling_seconds", "occupancy", "service_level", "abandoned", "hours", "fte"]
STAFFED += ["baseline", "note"]
COLUMNS += ["baseline", "note"]
HOURS = times(datetime(2026, 1, 5), 72, hours=1)
COUNTS = [20 + n % 7 for n in range(72)]
DAILY = Question("2d", "1d", {"handling_time": "3m", "shrinkage": "0.25"})


@pytest.fixture
def source(tmp_path):
    rows = [(name, t, n) for name in NAMES for t, n in zip(HOURS, COUNTS, strict=True)]
    return written(tmp_path / "calls.csv", "series,timestamp,count", rows)


def run(source, question=DAILY, glob=None, **to):
    forecast(source, FileOptions(), without_refits(), question, glob, Destinations(**to))


def read(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_the_csv_has_the_promised_columns_and_names_that_stay_text(source, tmp_path):
    run(source, table=tmp_path / "out.csv")
    header, *rows = read(tmp_path / "out.csv")
    assert header == STAFFED
    assert [row[0] for row in rows[::2]] == ["'=1+1", *NAMES[1:]]
    assert rows[0][1:3] == ["2026-01-08T00:00:00+00:00", "2026-01-09T00:00:00+00:00"]
    assert float(rows[0][3]) == pytest.approx(24 * 23, rel=0.15)
    run(source, Question("3h"), "00?", table=tmp_path / "out.csv")
    assert [row[0] for row in read(tmp_path / "out.csv")] == ["series"] + ["007"] * 3
    assert read(tmp_path / "out.csv")[0] == COLUMNS


def test_the_workbook_has_real_dates_text_names_and_a_chart_of_each_series(source, tmp_path):
    run(source, table=tmp_path / "out.xlsx")
    run(source, table=tmp_path / "out.csv")
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    header, *rows = book["Forecast"].values
    assert list(header) == STAFFED
    assert rows[0][:3] == ("=1+1", datetime(2026, 1, 8), datetime(2026, 1, 9))
    assert rows[0][3:-1] == pytest.approx(list(map(float, read(tmp_path / "out.csv")[1][3:-1])))
    assert [row[0] for row in rows[::2]] == [*NAMES[:3], "bell\ufffd"]
    assert {cell.data_type for cell in (*book["Forecast"]["A"], *book["Notes"]["A"])} == {"s"}
    means = [chart.series[1].val.numRef.f for chart in book["Charts"]._charts]
    assert means == [f"'Forecast'!$D${row}:$D${row + 1}" for row in (2, 4, 6, 8)]


def test_the_report_is_one_file_in_which_names_stay_text(source, tmp_path):
    run(source, report=tmp_path / "out.html")
    with (
        chromium() as browser,
        visit(browser, (tmp_path / "out.html").as_uri(), offline=True) as page,
    ):
        assert page.locator("h2").all_text_contents() == NAMES
        expect(page.locator("section > svg")).to_have_count(len(NAMES))
        page.set_viewport_size(PHONE["viewport"])
        assert page.locator("svg:visible text").first.bounding_box()["height"] >= 10
        page.locator("summary").first.scroll_into_view_if_needed()
        assert page.evaluate(
            "[...document.querySelectorAll('details')].every(e => e.scrollWidth <= e.clientWidth)"
        )
        expect(page.locator("td").first).to_have_text("Thu 2026-01-08")


def test_the_table_escapes_what_a_terminal_would_obey(source, capsys):
    run(source, glob="bell*")
    title, header, first, _ = capsys.readouterr().out.splitlines()
    assert title.startswith("'bell\\x07': totals of 1d")
    assert header.split() == ["from", "expected", "90%", "range", "agents", "scheduled", "hours"]
    assert first.startswith("Thu 2026-01-08 ")


def test_too_many_rows_and_an_unknown_series_are_refused(source, monkeypatch):
    with pytest.raises(UserError, match="--series matches none of =1"):
        run(source, glob="sales")
    monkeypatch.setattr(outcome, "MAX_ROWS", 7)
    with pytest.raises(UserError, match="8 rows, and the limit is 7"):
        run(source)


@pytest.mark.parametrize(
    ("flags", "cure"),
    [([], "give a file"), (["--url", "127.0.0.1:1", "--interval", "1h"], "give --every")],
)
def test_flags_that_cannot_go_together_are_named(flags, cure):
    done = countcast("forecast", *flags)
    assert (done.returncode, cure in done.stderr) == (2, True)


@pytest.fixture
async def worker():
    async with serving(interval="1h") as worker:
        names = {*NAMES, *AWKWARD_NAMES}
        worker.take([Event(s, START_S + 3600 * h, n) for s in names for h, n in enumerate(COUNTS)])
        yield worker


async def test_a_daemon_gives_the_rows_that_its_file_does(worker, source, tmp_path, caplog):
    worker.take([Event("new", START_S, None)])
    caplog.set_level("INFO")
    await asyncio.to_thread(run, worker.url, table=tmp_path / "daemon.csv")
    run(source, table=tmp_path / "file.csv")
    asked = read(tmp_path / "daemon.csv")
    assert len(asked) == 1 + 2 * len({*NAMES, *AWKWARD_NAMES})
    assert [row for row in read(tmp_path / "file.csv") if row not in asked] == []
    assert "new: no bucket has closed yet" in caplog.text


async def test_the_route_takes_a_duration_and_gives_csv(worker):
    path = "/v1/series/=1+1/forecast?horizon=7d&every=1d"
    async with worker.client.get(f"{path}&format=csv") as reply:
        assert reply.content_type == "text/csv"
        header, *rows = csv.reader(io.StringIO(await reply.text()))
    days = (await worker.get(path))["forecasts"]
    assert (header, len(days)) == (COLUMNS, 7)
    assert [row[:4] for row in rows] == [
        ["'=1+1", day["timestamp"], day["end"], str(day["mean"])] for day in days
    ]


async def test_a_worker_passes_on_another_workers_csv_as_csv(worker):
    path = "/v1/series/007/forecast?horizon=7d&every=1d&format=csv"
    async with serving() as other:
        other.service.peers = [worker.url]
        async with other.client.get(path) as relayed, worker.client.get(path) as direct:
            assert await relayed.text() == await direct.text()
            assert relayed.content_type == "text/csv"
            assert relayed.headers["Content-Disposition"].startswith("attachment")


async def test_a_forecast_says_that_its_series_is_stale_or_warming_up(worker, tmp_path, caplog):
    worker.take([Event("young", START_S, 5, history=True)])
    caplog.set_level("INFO")
    await asyncio.to_thread(run, worker.url, glob="young")
    assert "young: it is stale" in caplog.text
    assert "young: it is warming up" in caplog.text
    run(written(tmp_path / "few.csv", "timestamp,count", zip(HOURS[:5], COUNTS, strict=False)))
    assert "count: it is warming up" in caplog.text
    (note,) = (await worker.get("/v1/series/007/forecast"))["notes"]
    assert note.startswith("it is young and has no other series to lean on")


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("horizon=9y", "horizon is '9y'"),
        ("every=5m", "every is 5m"),
        ("format=xlsx", "json, csv"),
        ("shrinkage=0.2", "give handling_time"),
        ("handling_time=nan", "handling_time: "),
    ],
)
async def test_the_route_names_a_bad_parameter(worker, query, cause):
    assert cause in (await worker.get(f"/v1/series/007/forecast?{query}", 400))["error"]
