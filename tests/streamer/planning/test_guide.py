"""The planner's guide, run as it is written."""

import os
import re
import shutil
import subprocess
from datetime import datetime
from pathlib import Path

import openpyxl
import pytest

from tests.support.daemon import COMMAND
from tests.support.docs import page
from tests.support.needs import ROOT


def test_the_guide_goes_from_an_export_to_a_quarters_plan_and_its_comparison(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    text = page("planning.md")
    for kind, name in (("toml", "centre.toml"), ("csv", "known.csv")):
        (tmp_path / name).write_text(*re.findall(rf"```{kind}\n(.*?)```", text, re.S))
    commands = "".join(re.findall(r"```sh\n(.*?)```", text, re.S))
    env = os.environ | {"PATH": f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"}
    printed = subprocess.check_output(["sh", "-ec", commands], cwd=tmp_path, env=env, text=True)

    march = (ROOT / "examples/march.csv").read_text().splitlines()[1:]
    came = sum(int(line.split(",")[2]) for line in march)
    assert re.search(rf"^all 2 +200 +[\d,]+ +{came:,} ", printed, re.M)
    assert re.search(r"^Mon 2027-02-22 ", printed, re.M)
    assert "<svg" in (tmp_path / "outcome.html").read_text()

    header, *cells = openpyxl.load_workbook(tmp_path / "quarter.xlsx")["Forecast"].values
    rows = [dict(zip(header, each, strict=True)) for each in cells]
    assert max(row["end"] for row in rows) == datetime(2026, 5, 29, 18)
    assert rows[0]["scheduled"] > rows[0]["agents"] > 0

    def total(column, note):
        return sum(row[column] for row in rows if row["note"] == note)

    campaign = total("mean", "spring campaign") / total("baseline", "spring campaign")
    assert (campaign, total("mean", "bill run")) == pytest.approx((1.3, 1500))
    assert total("mean", "mailing") > 1.05 * total("baseline", "mailing")
    assert (
        total("hours", "training") == total("mean", "training") == 0 < total("baseline", "training")
    )
