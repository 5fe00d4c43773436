"""The frozen store of format 2 has three series, and `calls` is four hours into a spike."""

import gzip

import pytest

from countcast.streamer.embedded.store import Store
from tests.streamer.state.test_released import FIXTURES
from tests.support.engine import Rig
from tests.support.state_fixture import HOURS, SETTINGS, events_of


@pytest.fixture
def rig(tmp_path):
    packed = (FIXTURES / "format-2" / "state.db.gz").read_bytes()
    (tmp_path / "state.db").write_bytes(gzip.decompress(packed))
    with Store(tmp_path) as store:
        return Rig(dict(store.records()), **SETTINGS)


def feed(rig, hours, calls, sales=1):
    """`events_of` goes on at eight times the calls."""
    for hour in hours:
        events = events_of(hour)
        events[1].count, events[3].count = (
            events[1].count * sales // 1,
            events[3].count * calls // 8,
        )
        rig.feed(events)
    return [(alert.series, alert.state, alert.direction) for alert in rig.alerts]


def test_an_open_incident_goes_on_and_then_resolves_once(rig):
    opened = rig.engine.series["calls"].incident
    assert feed(rig, range(HOURS, HOURS + 30), calls=8) == []
    assert feed(rig, range(HOURS + 30, HOURS + 50), calls=1) == [("calls", "resolved", "up")]
    assert (rig.alerts[0].id, rig.alerts[0].summary[:14]) == (opened.id, "Back to normal")


def test_an_outage_fires_at_once(rig):
    assert feed(rig, range(HOURS, HOURS + 4), calls=8, sales=0.1) == [("sales", "firing", "down")]
