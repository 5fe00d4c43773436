"""A replay on several cores and in long batches, beside the same on one and in short ones."""

from datetime import datetime, timedelta
from threading import get_ident

import numpy as np
import pytest

from countcast.streamer.common.errors import UserError
from countcast.streamer.engine.forecasts import forecaster
from countcast.streamer.files.options import FileOptions
from countcast.streamer.replay import driver, stepper
from countcast.streamer.replay.command import Destinations, replay_file
from countcast.streamer.settings.schema import Settings
from tests.support.counts import written

START = datetime(2026, 3, 2)
HOURS = 200


def hourly(name, first=0):
    """Hours and counts. Every series has the same spike, so that their alerts tie."""
    counts = np.random.default_rng(ord(name)).poisson(8, HOURS)
    counts[178:181] *= 12
    return list(enumerate(counts.tolist()))[first : HOURS - first // 2]


def totals(*extra):
    rows = [
        (name, (START + timedelta(hours=hour)).isoformat(), count, *(of(hour) for of in extra))
        for name, first in zip("edabc", (30, 0, 7, 0, 1), strict=True)
        for hour, count in hourly(name, first)
    ]
    return [*rows, rows[500], rows[5]]


def calls(*extra):
    return [
        (name, (datetime.fromisoformat(time) + timedelta(seconds=7 + 11 * n)).isoformat(), *rest)
        for name, time, count, *rest in totals(*extra)
        for n in range(count)
    ]


@pytest.fixture
def replay(tmp_path, monkeypatch, capsys, caplog):
    """Gives all that the command writes, and whether any model was stepped in another thread."""
    monkeypatch.setattr(forecaster, "_WORTH_A_THREAD", 4)

    def run(cores, header, rows, **settings):
        threads, step = set(), forecaster._step_rows
        source = written(tmp_path / "in.csv", header, rows)
        options = FileOptions(covariates=("x",) * header.endswith(",x"))
        names = "out.csv", "alerts.csv", "report.html", "pages.csv"
        to = Destinations(*(tmp_path / name for name in names))
        caplog.clear()
        with monkeypatch.context() as patch:
            patch.setattr(driver, "cores", lambda: cores)
            patch.setattr(driver, "LONG_BATCH", 50 if cores == 1 else driver.LONG_BATCH)
            patch.setattr(
                forecaster, "_step_rows", lambda *given: threads.add(get_ident()) or step(*given)
            )
            replay_file(source, options, Settings(interval="1h", **settings), 2, to)
        told = [each.message for each in caplog.records if each.name == "countcast.replay"]
        said = *(path.read_text() for path in to), capsys.readouterr().out, told
        return said, threads != {get_ident()}

    return run


NO_REFITS = {"refit": {"enabled": False}}
TOTALS = "series,timestamp,count"


@pytest.mark.parametrize(
    ("header", "rows", "settings"),
    [
        (TOTALS, totals(), {}),
        (f"{TOTALS},x", totals(lambda hour: hour % 3), NO_REFITS),
        ("series,timestamp", calls(), NO_REFITS | {"opening_hours": ["06:00-22:00"]}),
        ("series,timestamp,x", calls(lambda hour: hour % 3), NO_REFITS),
        (f"{TOTALS},x", totals(lambda hour: hour % 3 or ""), NO_REFITS),
        (TOTALS, totals(), NO_REFITS | {"maintenance": ["mon 12:00-13:00"]}),
        (TOTALS, totals(), NO_REFITS | {"rules": [{"match": "a", "holidays": ["US"]}]}),
    ],
    ids=["totals", "inputs", "calls", "calls' inputs", "gaps in inputs", "maintenance", "rules"],
)
def test_every_output_is_the_same_on_three_cores_as_on_one(replay, header, rows, settings):
    alone, _ = replay(1, header, rows, **settings)
    assert alone[1].count("firing") >= 3
    assert replay(3, header, rows, **settings) == (alone, True)


def test_the_cap_on_series_is_for_all_the_cores_together(replay):
    with pytest.raises(UserError, match=r"in\.csv:2: .*max_series"):
        replay(3, TOTALS, totals(), stream={"max_series": 4})


def test_an_error_on_one_core_ends_the_replay(replay, monkeypatch):
    monkeypatch.setattr(stepper, "refit", lambda job: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        replay(3, TOTALS, totals())
