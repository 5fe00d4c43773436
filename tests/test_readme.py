"""The README's first screen, run as it is written."""

import csv
import json
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import openpyxl
import pytest

from tests.support.daemon import COMMAND, Daemon
from tests.support.needs import ROOT, program
from tools import make_sample

FIRST_SCREEN = (ROOT / "README.md").read_text(encoding="utf-8").split("\n## ")[0]
_, PLANNING, STARTING, STREAMING = re.findall(r"```sh\n(.*?)```", FIRST_SCREEN, re.S)


@pytest.fixture
def shell(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")

    def run(block, **variables):
        path = f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"
        env = os.environ | {"PATH": path, "no_proxy": "127.0.0.1"} | variables
        options = {"shell": True, "cwd": tmp_path, "env": env, "text": True}
        return [subprocess.check_output(line, **options) for line in block.splitlines()]

    return run


def test_the_sample_is_what_its_generator_writes():
    assert make_sample.PATH.read_text().splitlines() == list(make_sample.lines())


def test_next_week_from_a_file(shell, tmp_path):
    table, *_ = shell(PLANNING)
    support, sales = re.findall(r"^Mon 2026-03-02 +([\d,]+) ", table, re.M)
    # The generator's Monday: 1.25 times an ordinary day of 17.5 half hours at the queue's rate.
    assert int(support.replace(",", "")) == pytest.approx(1.25 * 17.5 * 60, rel=0.15)
    assert int(sales) == pytest.approx(1.25 * 17.5 * 22, rel=0.15)
    assert "Sat " not in table
    assert openpyxl.load_workbook(tmp_path / "week.xlsx")["Forecast"].max_row == 1 + 2 * 5 * 20
    assert all((tmp_path / page).stat().st_size for page in ("week.html", "past.html"))
    with (tmp_path / "alerts.csv").open() as file:
        alerts = [(row["series"], row["timestamp"][:13]) for row in csv.DictReader(file)]
    assert ("support", "2026-02-18T14") in alerts


def test_alerts_on_a_stream(shell, tmp_path):
    program("curl")
    _, command, *flags, _ = shlex.split(STARTING)
    with Daemon(tmp_path, *flags, command=command) as daemon:
        block = STREAMING.replace(":8470", f":{daemon.port}")
        sent, posted, firing = shell(block, COUNTCAST_LISTEN=f":{daemon.port}")
        assert daemon.get("/v1/series/support")["previous"]["count"] == 900
    assert "1,600 events of 2 series: all accepted" in sent
    assert json.loads(posted) == {"accepted": 1, "rejected": []}
    assert json.loads(firing)["total"] == 2
    assert [each["series"] for each in json.loads(firing)["series"]] == ["support"]
