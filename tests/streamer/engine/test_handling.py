"""A handling time learned from events."""

import json

import pytest

from countcast.streamer.events.decoder import Decoder, encode_event
from countcast.streamer.events.event import Event, Reason
from countcast.streamer.files.assembly import read_table
from countcast.streamer.files.options import FileOptions
from countcast.streamer.settings.mapping import MappingSettings
from countcast.streamer.settings.schema import Settings
from tests.support.daemon import Daemon
from tests.support.engine import T0, Rig

HOUR_S, DAY_S = 3600, 86_400


def decoded(message, **mapping):
    return Decoder(MappingSettings(**mapping)).decode([json.dumps(message).encode()], [T0])


def test_each_local_hour_has_the_mean_of_its_calls_through_a_restart():
    rig = Rig(timezone="Asia/Tokyo")
    rig.feed([Event("a", T0, 3000.0, handling_s=100.0), Event("a", T0, 1000.0, handling_s=500.0)])
    rig.restart()
    rig.feed([Event("a", T0 + 1, 9999.0, handling_s=0.0), Event("a", T0 + 2, 9999.0)])
    rig.feed([Event("a", T0 + HOUR_S, 4000.0, handling_s=600.0)])
    by_hour = rig.engine.series["a"].handling.by_hour()
    assert by_hour[[9, 10, 11]] == pytest.approx([200, 600, 400], rel=0.01)


def test_old_calls_fade_and_the_state_does_not_grow():
    rig, sizes = Rig(kind="totals", interval="1d"), []
    for first, seconds in ((0, 100.0), (200, 300.0)):
        days = range(first, first + 200)
        rig.feed([Event("a", T0 + DAY_S * day, 50.0, handling_s=seconds) for day in days])
        sizes.append(len(rig.stored["series/a"]))
    assert rig.engine.series["a"].handling.by_hour()[0] == pytest.approx(300, abs=1)
    assert sizes[0] == sizes[1] < 600


def test_a_refused_event_teaches_nothing():
    rig = Rig()
    assert rig.feed([Event("a", T0 + 600), Event("a", T0, handling_s=50.0)]) == [Reason.LATE]
    assert rig.engine.series["a"].handling is None


@pytest.mark.parametrize("value", [-1, 86_401, "3m", [1]])
def test_a_length_that_no_call_has_is_rejected(value):
    (rejection,) = decoded({"series": "a", "handling_seconds": value}).rejections
    assert rejection.reason == Reason.BAD_HANDLING_TIME


def test_a_files_mapped_column_travels_on_its_events(tmp_path):
    path = tmp_path / "calls.csv"
    path.write_text("time,queue,secs\n2026-03-02 09:00:07,a,212\n2026-03-02 09:01:31,a,\n")
    settings = Settings(mapping={"handling_seconds": "secs"})
    events = read_table(path, FileOptions(handling=True).under(settings)).events(0, 2)
    assert [json.loads(encode_event(e)).get("handling_seconds") for e in events] == [212, None]


def test_the_api_staffs_each_hour_by_its_own_calls_after_a_kill(tmp_path):
    config = 'kind = "totals"\ninterval = "1h"\nmapping.handling_seconds = "call.length"\n'
    hours = [
        {"series": "a", "timestamp": T0 + HOUR_S * n, "count": 200, "call": {"length": length}}
        for n, length in enumerate([120, 480] * 120)
    ]
    with Daemon(tmp_path, config=config + "refit.enabled = false") as daemon:
        assert daemon.post(hours)["rejected"] == []
        daemon.kill()
        daemon.start()

        def agents(query=""):
            rows = daemon.get(f"/v1/series/a/forecast?horizon=2{query}")["forecasts"]
            return [row["agents"] for row in rows]

        short, long = agents("&handling_time=120"), agents("&handling_time=480")
        assert agents() == pytest.approx([short[0], long[1]], abs=1)
        assert long[1] > 2 * short[0]
        assert daemon.get("/v1/series/a")["staffing"]["handling_time"] == pytest.approx(300, abs=1)
