"""The planner's guide, run as it is written."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import openpyxl

from tests.support.daemon import COMMAND
from tests.support.docs import page
from tests.support.needs import ROOT


def test_the_guides_settings_make_a_plan_that_is_then_compared(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (settings,) = re.findall(r"```toml\n(.*?)```", page("planning.md"), re.S)
    (tmp_path / "centre.toml").write_text(settings)
    step = page("planning.md", "5. Compare the plan with what came")
    (commands,) = re.findall(r"```sh\n(.*?)```", step, re.S)
    env = os.environ | {"PATH": f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"}
    env["COUNTCAST_REFIT__ENABLED"] = "0"
    printed = subprocess.check_output(["sh", "-ec", commands], cwd=tmp_path, env=env, text=True)

    last_week = (ROOT / "examples/calls.csv").read_text().splitlines()[-200:]
    came = sum(int(line.split(",")[2]) for line in last_week)
    assert re.search(rf"^all 2 +200 +[\d,]+ +{came:,} ", printed, re.M)
    header, first, *_ = openpyxl.load_workbook(tmp_path / "plan.xlsx")["Forecast"].values
    assert first[header.index("scheduled")] > first[header.index("agents")] > 0
    assert "<svg" in (tmp_path / "outcome.html").read_text()
