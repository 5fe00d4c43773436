"""Every output file is written whole or not at all."""

import gc
import os
import stat
from datetime import datetime
from pathlib import Path

import pytest

from countcast.streamer.cli import app
from countcast.streamer.common.errors import UserError
from countcast.streamer.common.whole_files import output
from countcast.streamer.embedded.store import Store
from tests.support.counts import times, written
from tests.support.engine import Rig, minutes

FULL_DISK = "/dev/full"


@pytest.fixture
def run(caplog):
    caplog.set_level("INFO", "countcast")  # The command sets it too, and this puts it back.
    return lambda *arguments: app(list(map(str, arguments)), standalone_mode=False)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("forecast FILE --out", "plan.csv"),
        ("forecast FILE --out", "plan.xlsx"),
        ("forecast FILE --report", "plan.html"),
        ("replay FILE --out", "past.csv"),
        ("replay FILE --alerts", "alerts.csv"),
        ("replay FILE --report", "past.html"),
        ("fit FILE --model gamma --out", "fit.csv"),
        ("state export --state-dir STATE", "all.state"),
    ],
)
def test_a_write_that_fails_leaves_the_earlier_file_whole(
    tmp_path, monkeypatch, run, command, name
):
    rows = [(hour, 20 + hour.hour) for hour in times(datetime(2026, 1, 5), 48, hours=1)]
    given = {"FILE": written(tmp_path / "calls.csv", "timestamp,count", rows), "STATE": tmp_path}
    rig = Rig(kind="totals")
    rig.feed(minutes([5]))
    with Store(tmp_path) as store:
        store.write(rig.stored.items())
    (folder := tmp_path / "out").mkdir()
    (path := folder / name).write_text("earlier")

    def full_scratch_file():
        link = tmp_path / f"scratch-{len(list(tmp_path.iterdir()))}"
        link.symlink_to(FULL_DISK)
        return str(link)

    monkeypatch.setattr(Path, "touch", lambda draft, *_, **__: draft.symlink_to(FULL_DISK))
    monkeypatch.setattr("openpyxl.worksheet._writer.create_temporary_file", full_scratch_file)
    with pytest.raises(UserError, match=f"{name}: .*cannot be written.*No space left"):
        run(*(given.get(word, word) for word in command.split()), path)
    if path.suffix == ".xlsx":
        gc.collect()
    assert (list(folder.iterdir()), path.read_text()) == ([path], "earlier")


def test_a_link_and_the_files_permissions_are_kept(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_text("earlier")
    real.chmod(0o640)
    link.symlink_to(real)
    with output(link) as draft:
        draft.write_text("later")
    assert link.is_symlink()
    assert (real.read_text(), stat.S_IMODE(real.stat().st_mode)) == ("later", 0o640)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        with output(pipe) as draft:
            draft.write_text("rows")
        assert reader.read() == "rows"
