"""A restore from a log of every version of each record equals one from the latest alone."""

import pytest

from countcast.streamer.common.errors import StateError
from countcast.streamer.engine.commands.commands import Forget
from countcast.streamer.settings.schema import Settings
from countcast.streamer.state.checkpoint import head_of, snapshot_of
from countcast.streamer.state.durable import DurableEngine
from countcast.streamer.state.format import record
from countcast.streamer.state.preload import Preload
from tests.support.engine import Rig, minutes

FIRST = {"kind": "totals"}
LATER = FIRST | {"holidays": "US", "alerts": {"enabled": False}}
SLOWER = FIRST | {"interval": "5m"}


class LoggingRig(Rig):
    def __init__(self, **settings):
        self.log = []
        super().__init__(**settings)

    def commit(self):
        self.log += self.engine.checkpoint() if self.engine.dirty else ()


@pytest.fixture(scope="module")
def log():
    """Snapshots are replaced, one is deleted, and the settings change midway."""
    rig = LoggingRig(**FIRST)
    for start in range(0, 600, 100):
        for name in ("a", "b", "gone") if start < 300 else ("a", "b"):
            rig.feed(minutes([20 + start] * 100, name, start))
        if start == 300:
            rig.reload(**LATER)
    rig.tell(Forget("gone"))
    rig.feed([*minutes([5] * 100, "c", 600), *minutes([3], "young", 699)])
    assert ("model/gone", None) in rig.log
    return rig.log


def latest(log):
    return {key: value for key, value in dict(log).items() if value is not None}


def restored(settings, log=(), records=None):
    engine = DurableEngine(Settings(**settings))
    preload = Preload(engine.registry)
    for key, value in log:
        preload.take(key, value)
    held = sum(len(value) for key, value in preload.records.items() if key.startswith("model/"))
    list(engine.restore((records or preload.records).items(), preload.placed))
    state = {
        name: record(name, [head_of(series), snapshot_of(series, 0)])
        for name, series in engine.series.items()
    }
    return state, held


@pytest.mark.parametrize(("settings", "is_placed"), [(LATER, True), (FIRST, True), (SLOWER, False)])
def test_under_any_settings_the_state_is_that_of_the_latest_records(log, settings, is_placed):
    state, held_bytes = restored(settings, log)
    assert state == restored(settings, records=latest(log))[0]
    assert (held_bytes < 100) == is_placed


def test_a_replaced_snapshot_gives_up_its_row(log):
    preload = Preload(DurableEngine(Settings(**LATER)).registry)
    for _ in range(3):
        preload.take("model/c", latest(log)["model/c"])
    assert preload.placed["c"].row == 0


def test_damage_counts_only_in_the_latest_version(log):
    whole = latest(log)["model/c"]
    for spoiled in (whole[:-9] + bytes([whole[-9] ^ 1]) + whole[-8:], whole[:99], b""):
        assert restored(LATER, [("model/c", spoiled), *log]) == restored(LATER, log)
        with pytest.raises(StateError, match="damaged at 'model/c'"):
            restored(LATER, [*log, ("model/c", spoiled)])


def test_a_snapshot_without_its_series_is_refused(log):
    with pytest.raises(StateError, match="damaged at"):
        restored(LATER, [*log, ("series/c", None)])
