import gzip
import json
import pickle
import warnings

import polars as pl
import pytest
from typer.testing import CliRunner

from countcast import Panel
from countcast.streamer.cli import app
from countcast.streamer.events.event import Event
from countcast.streamer.state.portable import export_state
from tests.support.engine import Rig
from tests.support.frames import daily, halves, same
from tests.support.needs import ROOT

SETTINGS = 'interval = "1d"\nkind = "totals"\ntimezone = "Europe/Paris"\nholidays = "FR"\n'


def state(*arguments):
    return CliRunner().invoke(app, ["state", *map(str, arguments)], catch_exceptions=False).output


@pytest.mark.parametrize("settings", [{}, {"kind": "arrivals", "interval": "1d", "pool": False}])
def test_a_loaded_panel_goes_on_as_the_saved_one_does(tmp_path, settings):
    frame = daily(120, zone="Europe/Paris").assign(price=lambda f: 1 + f.index % 4 / 10)
    frame.loc[[50, 110], "count"] *= 9
    early, late = halves(frame)
    panel = Panel(holidays="FR", covariates=["price"], **settings).update(early)
    panel.save(tmp_path / "p.ccx")
    twin, future = Panel.load(tmp_path / "p.ccx"), late.drop(columns="count")
    same(*(each.forecast(9, total=True, future=future) for each in (panel, twin)))
    with pytest.warns(UserWarning, match="with no future"):
        same(*(each.update(late).forecast(9, total=True) for each in (panel, twin)))
    same(panel.incidents(), twin.incidents())
    assert len(twin.incidents()) >= 2


def test_the_kind_of_frame_is_kept_and_an_empty_panel_can_be_saved(tmp_path):
    Panel("1d").save(path := tmp_path / "p.ccx")
    frame = pl.from_pandas(daily(20)).rename({"series": "unique_id", "timestamp": "ds"})
    Panel.load(path).update(frame).save(path)
    assert Panel.load(path).forecast(2).equals(Panel("1d").update(frame).forecast(2))


def test_a_panel_can_be_pickled():
    panel = Panel().update(daily(20))
    same(pickle.loads(pickle.dumps(panel)).forecast(2), panel.forecast(2))


def test_a_daemon_imports_a_panel_and_a_panel_opens_the_daemons_export(tmp_path, caplog):
    (config := tmp_path / "c.toml").write_text(SETTINGS)
    panel = Panel(config=config).update(daily())
    panel.save(tmp_path / "p.ccx")
    place = "--state-dir", tmp_path / "state"
    assert "Imported 3 series" in state("import", tmp_path / "p.ccx", "--config", config, *place)
    assert "were stored with" not in caplog.text
    state("export", tmp_path / "back.ccx", "--config", config, *place)
    same(Panel.load(tmp_path / "back.ccx").forecast(9), panel.forecast(9))


def test_an_import_says_which_settings_the_daemon_lacks(tmp_path, caplog):
    Panel(timezone="Europe/Paris").update(daily(20)).save(tmp_path / "p.ccx")
    state("import", tmp_path / "p.ccx", "--state-dir", tmp_path / "state")
    assert 'interval = "1d", kind = "totals", timezone = "Europe/Paris"' in caplog.text


def test_a_daemons_secrets_are_not_saved(tmp_path):
    secrets = 'token = "hush-hush"\nnotify.webhook = "http://127.0.0.1:1/hush-hush"'
    (config := tmp_path / "c.toml").write_text(SETTINGS + secrets)
    frame = daily(120, [300])
    frame.loc[100, "count"] *= 9
    Panel(config=config).update(frame).save(tmp_path / "p.ccx")
    saved = (tmp_path / "p.ccx").read_bytes()
    assert (b"hush-hush" in saved, b"outbox/" in saved, b"Spike" in saved) == (False, False, True)


def test_a_damaged_or_foreign_file_is_refused(tmp_path):
    Panel().update(daily(20)).save(path := tmp_path / "p.ccx")
    whole = path.read_bytes()
    flipped = (
        whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in (9000, len(whole) - 9)
    )
    for content in (whole[:-5], b"series,count\n", *flipped):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"damaged|cut short|not made by"):
            Panel.load(path)


@pytest.mark.parametrize("format", [1, 2])
def test_the_export_of_a_released_daemon_opens_with_all_its_series(tmp_path, format):
    folder = ROOT / f"tests/streamer/state/fixtures/format-{format}"
    (tmp_path / "export").write_bytes(gzip.decompress((folder / "export.gz").read_bytes()))
    panel = Panel.load(tmp_path / "export")
    with warnings.catch_warnings(action="ignore"):  # Of its covariates.
        ahead = panel.forecast(1)
    learned = json.loads((folder / "shown.json").read_text())["learned"]
    assert set(ahead["series"]) == set(learned)
    assert "calls" in set(panel.incidents()["series"])


def test_the_series_of_a_daemons_views_are_kept(tmp_path):
    rig = Rig(interval="1h", views=[{"name": "all"}])
    rig.feed([Event("all", 1772442000 + 3600 * hour, 5.0, view="all") for hour in range(9)])
    export_state(tmp_path / "export", [rig.stored.items()], rig.settings)
    assert Panel.load(tmp_path / "export").forecast(1)["series"].tolist() == ["all"]
