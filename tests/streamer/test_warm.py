"""Once the cache is filled, no command compiles."""

import json
import subprocess
import sys
from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "examples" / "calls.csv"
WARM = "countcast.streamer.warm"

# Other tests fill the same cache, so a kernel that `warm` lacks may load without compiling.
# It shows as one that was first loaded by a command. On one core, no other process has a part.
WATCH = f"""
import gc, json, os, runpy, sys
from numba.core.dispatcher import Dispatcher

def kernels():
    return [each for each in gc.get_objects() if issubclass(type(each), Dispatcher)]

def loaded():
    return {{(k.__module__, k.__name__, str(types)) for k in kernels() for types in k.signatures}}

os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
runpy.run_module({WARM!r}, run_name="__main__")
warmed = loaded()
from countcast.streamer.cli import app

for command in json.loads(sys.argv[1]):
    assert not app(command, standalone_mode=False), command
with open("found.json", "w") as found:
    compiled = [k.__name__ for k in kernels() if k.stats.cache_misses]
    lacking = sorted(each[:2] for each in loaded() - warmed)
    json.dump({{"warmed": len(warmed), "lacking": lacking, "compiled": compiled}}, found)
"""
COMMANDS = [
    "replay --out past.csv --alerts alerts.csv --report past.html",
    "replay --horizon 48",
    "forecast --ahead 18w --every 1w --patience 2m --out plan.xlsx --report plan.html",
    "forecast --ahead 52w --interval 1d --every 1mo",
    "forecast --total",
    f"forecast --explain --adjustments {EXAMPLE.with_name('adjustments.csv')}",
]


def test_a_replay_and_a_long_forecast_need_no_kernel_that_warming_leaves_out(tmp_path):
    subprocess.run([sys.executable, "-m", WARM], check=True, cwd=tmp_path)
    commands = [[name, str(EXAMPLE), *flags] for name, *flags in map(str.split, COMMANDS)]
    watch = [sys.executable, "-c", WATCH, json.dumps(commands)]
    subprocess.run(watch, check=True, cwd=tmp_path, stdout=subprocess.DEVNULL)
    found = json.loads((tmp_path / "found.json").read_text())
    assert found.pop("warmed") > 5
    assert found == {"lacking": [], "compiled": []}
