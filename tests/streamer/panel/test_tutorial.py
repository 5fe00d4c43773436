import re
import shlex
import subprocess

import matplotlib.pyplot as plt
from typer.testing import CliRunner

from countcast.streamer.cli import app
from tests.support.docs import page
from tests.support.needs import ROOT


def test_the_tutorial_runs_draws_its_picture_and_goes_live(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    text, names = page("python.md"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.S)), names)
    plt.close(names["figure"])
    assert plt.imread("python.png").shape == plt.imread(ROOT / "docs/python.png").shape
    assert 0.05 < (names["weeks"]["support"] > 6000).mean() < 0.95

    write, load, _ = re.findall(r"```sh\n(.*?)```", text, re.S)[0].splitlines()
    subprocess.run(write, shell=True, check=True)
    caplog.clear()
    assert "Imported 2 series" in CliRunner().invoke(app, shlex.split(load)[1:]).output
    assert caplog.messages == []
