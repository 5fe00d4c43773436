"""State that a release stored opens whole."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from countcast.streamer.embedded.store import Store
from countcast.streamer.settings.schema import Settings
from countcast.streamer.state.format import FORMAT
from countcast.streamer.state.portable import import_state
from tests.support.engine import Rig
from tests.support.state_fixture import HOURS, SETTINGS, events_of, shown

FIXTURES = Path(__file__).parent / "fixtures"


def from_database(path):
    with Store(path.parent) as store:
        return dict(store.records())


def from_export(path):
    return dict(import_state(path, Settings(**SETTINGS), 1, lambda _: 0)[0])


def without_later_fields(now, then):
    """A record that was stored before a field existed has nothing in it."""
    stored = then["kept"]["undelivered"][0]
    for alert in [*now["kept"]["undelivered"], *now["kept"]["calls"]["incidents"]]:
        assert not any(alert.pop(field) for field in alert.keys() - stored.keys())


def as_format_1_had_it(now, then, exactly):
    """The history is longer now, and a spike is not forecast to last."""
    kept = now["kept"]
    for name in then["learned"]:
        kept[name]["past"] = [c[-len(then["kept"][name]["past"][0]) :] for c in kept[name]["past"]]
    if not exactly:  # A journal holds the counts of an incident, and not the words.
        ours, theirs = (each["kept"]["calls"]["incidents"][0] for each in (now, then))
        assert ours["mean"] == pytest.approx(theirs["mean"], rel=0.05)
        ours |= {field: theirs[field] for field in ("mean", "surprise", "summary")}
    hours = HOURS - 1 + np.arange(18, 24)
    now["learned"]["calls"]["ahead"] = now["learned"]["calls"]["ahead"][18:]
    then["learned"]["calls"]["ahead"] = list(60 * (1 + 0.5 * np.sin(hours * np.pi / 12)))


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
@pytest.mark.parametrize(("name", "read"), [("state.db", from_database), ("export", from_export)])
def test_it_opens_whole_and_goes_on(tmp_path, caplog, number, name, read):
    folder = FIXTURES / f"format-{number}"
    (tmp_path / name).write_bytes(gzip.decompress((folder / f"{name}.gz").read_bytes()))
    then = json.loads((folder / "shown.json").read_text())

    rig = Rig(read(tmp_path / name), **SETTINGS)
    now = shown(rig.engine)
    assert "Restarted" not in caplog.text
    without_later_fields(now, then)
    if number == 1:
        as_format_1_had_it(now, then, exactly=name == "export")
    assert now["kept"] == then["kept"]
    for series, learned in then["learned"].items():
        for part, values in learned.items():
            assert now["learned"][series][part] == pytest.approx(values, rel=0.1), (series, part)

    assert rig.engine.series["calls"].incident
    assert rig.feed(events_of(HOURS)) == []
    assert sorted(forecast.series for forecast in rig.forecasts) == ["calls", "requests", "sales"]
    assert rig.counts("requests") == [500]
