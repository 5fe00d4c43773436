"""What dependencies below their bounds get wrong. `make lowest` runs this at the bounds."""

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from countcast.streamer.cli import app
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.common.fetch import Answer
from countcast.streamer.events.decoder import Decoder
from countcast.streamer.settings.mapping import MappingSettings
from countcast.streamer.settings.series import SeriesSettings
from tests.support.engine import at
from tests.support.needs import ROOT
from tools import versions


@pytest.mark.parametrize("body", [b"{", b'{"series": 1.5}', b"[{]", b"\x81"])
def test_bad_json_is_a_rejection_and_no_crash(body):
    assert len(Decoder(MappingSettings()).decode([body], [1e9], lines=True).rejections) == 1
    assert Answer(200, body).read(list[int]) is None


@pytest.mark.parametrize("command", ["", *get_command(app).commands, "state export"])
def test_every_command_gives_its_help_and_refuses_an_unknown_flag(command):
    helped, refused = (CliRunner().invoke(app, f"{command} {flag}") for flag in ("--help", "--zzz"))
    assert (helped.exit_code, refused.exit_code) == (0, 2)
    assert "Usage:" in helped.output
    assert "--zzz" in refused.output


@pytest.mark.parametrize("country", ["SE", "NO"])
def test_an_ordinary_sunday_is_no_holiday(country):
    calendar = Calendar(SeriesSettings(holidays=country))
    sunday, christmas = (calendar.index(at(f"2026-{day}T12:00Z")) for day in ("09-13", "12-25"))
    assert not calendar.bucket(sunday).holiday
    assert calendar.bucket(christmas).holiday


def test_every_dependency_that_users_install_has_a_lower_bound_to_pin():
    pins = list(map(versions.lowest, versions.declared((ROOT / "pyproject.toml").read_text())))
    assert {"aiokafka", "fastavro", "protobuf"} <= {pin.partition("==")[0] for pin in pins}
    assert versions.lowest("a-b[c,d]>=0.14,<0.15") == "a-b==0.14"
    with pytest.raises(ValueError, match="'numpy' has no lower bound"):
        versions.lowest("numpy")


def test_the_quick_tests_exist():
    assert [path for path in versions.QUICK if not (ROOT / path).exists()] == []
