"""`send --history` into a real daemon, beside a replay of the same file."""

import json
import time
from datetime import datetime, timedelta

import msgspec
import numpy as np
import pytest

from countcast.streamer.common.errors import UserError
from countcast.streamer.engine.forecasts.multistep import MultiStepForecast
from countcast.streamer.files.options import FileOptions
from countcast.streamer.sending.command import Manner, send_file
from countcast.streamer.settings.schema import Settings
from tests.support.counts import replay_of, times, written
from tests.support.daemon import Daemon
from tests.support.needs import shared_data

pytestmark = pytest.mark.xdist_group("history")

ZONE = "America/New_York"
CONFIG = f"""
interval = "5m"
refit.enabled = false
rules = [
    {{ match = "totals*", kind = "totals", interval = "30m", timezone = "{ZONE}" }},
    {{ match = "counter*", kind = "counter", interval = "30m", timezone = "{ZONE}" }},
    {{ match = "arrivals*", kind = "arrivals", interval = "30m", timezone = "{ZONE}" }},
]
"""
START = datetime(2025, 3, 7)  # The clocks go forward on the 9th.
HALF_HOURS = [t for t in times(START, 200, minutes=30) if (t.day, t.hour) != (9, 2)]
DAYTIME = [t for t in HALF_HOURS if 8 <= t.hour < 18]


def counted(moments, series=1):
    counts = np.random.default_rng(0).poisson(20, (len(moments), series)).tolist()
    return [(moment, *row) for moment, row in zip(moments, counts, strict=True)]


def long(path):
    rows = [(t, name, n) for t, a, b in counted(HALF_HOURS, 2) for name, n in (("a", a), ("b", b))]
    return written(path, "timestamp,queue,count", rows[::-1])


def wide(path):
    return written(path, "timestamp,a,b", counted(HALF_HOURS, 2))


def no_nights(path):
    return written(path, "timestamp,count", counted(DAYTIME))


def finer(path):
    moments = [t + timedelta(minutes=m) for t in HALF_HOURS for m in range(0, 30, 5)]
    return written(path, "timestamp,count", counted(moments))


def time_across(path):
    header = ",".join(["date", *(f"{t:%H:%M}" for t in DAYTIME[:20])])
    return written(path, header, counted([t.date() for t in DAYTIME[::20]], 20))


def with_exposure(path):
    rows = [(t, n, 1 + t.hour % 3) for t, n in counted(DAYTIME)]
    return written(path, "timestamp,count,exposure", rows)


def calls_far_apart(path):
    """Too few for the file to hold a stray, though a stream would take the first for one."""
    rows = [(n, START + timedelta(days=days, seconds=7)) for n, days in enumerate((-310, 0, 1))]
    return written(path, "call_id,start", rows)


def wrapped_json(path):
    rows = [{"timestamp": t.isoformat(), "count": n} for t, n in counted(HALF_HOURS)]
    path.write_text(json.dumps({"calls": rows}))
    return path


def calls(path):
    seconds = np.sort(np.random.default_rng(0).integers(0, 86_400, 300)).tolist()
    queues = ["a", "b"] * 100 + ["a"] * 100  # The second falls silent before the file ends.
    rows = [(START + timedelta(seconds=s), q) for s, q in zip(seconds, queues, strict=True)]
    return written(path, "start,queue", rows)


def readings(path):
    moments, counts = zip(*counted(HALF_HOURS), strict=True)
    return written(path, "timestamp,count", zip(moments, np.cumsum(counts), strict=True))


TOTALS = [long, wide, no_nights, finer, time_across, with_exposure, wrapped_json]


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("daemon"), config=CONFIG) as daemon:
        yield daemon


def send(daemon, path, name, **settings):
    options = FileOptions(series_name=name)
    return send_file(path, options, Settings(**settings), daemon.url, Manner(history=True))


@pytest.mark.parametrize(
    ("kind", "layout"),
    [
        *(("totals", layout) for layout in TOTALS),
        ("counter", readings),
        *(("arrivals", layout) for layout in [*TOTALS, calls, calls_far_apart]),
    ],
)
def test_history_leaves_the_forecast_that_replay_ends_with(daemon, tmp_path, kind, layout):
    path = layout(tmp_path / "file")
    keys = ("queue",) if layout in (long, calls) else ()
    options = FileOptions(series_name=f"{kind}-{layout.__name__}", series_columns=keys)
    assert send_file(path, options, Settings(), daemon.url, Manner(history=True))
    chosen = {"kind": "counter"} if kind == "counter" else {}
    replay = replay_of(path, options, interval="30m", timezone=ZONE, **chosen)
    assert replay.engine.series
    for name, series in replay.engine.series.items():
        assert daemon.get(f"/v1/series/{name}")["buckets_seen"] == series.seen
        expected = msgspec.to_builtins(MultiStepForecast(series, 12).compute())
        unadjusted = [row | {"baseline": row["mean"]} for row in expected]
        assert daemon.get(f"/v1/series/{name}/forecast")["forecasts"] == unadjusted


def test_the_banks_nights_stay_missing_in_a_daemon_of_arrivals(daemon):
    assert send(daemon, shared_data("bank_calls"), "bank")
    assert daemon.get("/v1/series/bank")["buckets_seen"] == 27_716
    days = daemon.get("/v1/series/bank/forecast?horizon=7d&every=1d")["forecasts"]
    (monday,) = (day for day in days if day["timestamp"].startswith("2003-10-27"))
    assert monday["mean"] == pytest.approx(35_000, rel=0.2)


def test_rows_of_six_minutes_are_refused_with_the_intervals_that_fit(daemon, tmp_path):
    path = written(tmp_path / "six.csv", "timestamp,count", counted(times(START, 99, minutes=6)))
    with pytest.raises(UserError, match=r"totals of 6m.*buckets of 5m.*of 6m or 30m or 1h"):
        send(daemon, path, "six")
    assert daemon.request("/v1/series/six")[0] == 404


def test_the_technions_calls_are_refused_by_a_daemon_of_five_minutes(daemon):
    with pytest.raises(UserError, match=r"totals of 6m.*buckets of 5m.*of 6m or 30m or 1h"):
        send(daemon, shared_data("technion_calls"), "technion")
    assert daemon.request("/v1/series/technion")[0] == 404


def test_finer_totals_are_summed(daemon, tmp_path):
    rows = zip(times(START, 18, minutes=5), range(18), strict=True)
    assert send(daemon, written(tmp_path / "five.csv", "timestamp,count", rows), "totals-five")
    assert daemon.get("/v1/series/totals-five/history")["count"] == [15, 51, 87]


def test_history_after_a_test_event_is_refused_whole_with_the_cure(daemon, tmp_path):
    assert daemon.post({"series": "totals-tried:b", "count": 1, "timestamp": time.time()})
    with pytest.raises(UserError, match=r"live events of totals-tried:b.*--replace"):
        send(daemon, wide(tmp_path / "wide.csv"), "totals-tried")
    assert daemon.request("/v1/series/totals-tried:a")[0] == 404


def test_the_daemons_interval_holds_and_another_kind_is_refused(daemon, tmp_path, caplog):
    path = no_nights(tmp_path / "file")
    with pytest.raises(UserError, match="the daemon's kind for totals-flagged is totals"):
        send(daemon, path, "totals-flagged", kind="counter")
    assert send(daemon, path, "totals-flagged", interval="1h")
    assert "another interval for totals-flagged" in caplog.text
    assert daemon.get("/v1/series/totals-flagged")["buckets_seen"] == len(DAYTIME)
