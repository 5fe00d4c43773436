"""Compiling the kernels on two cores, when the cache is cold.

numba compiles one function at a time in a process, so a second process, which is this module,
puts about half of them into the cache meanwhile.
"""

import contextlib
import os
import subprocess
import sys
import threading
from typing import Any

import numpy as np
from numba.core import event

from countcast.models import nbinom
from countcast.models.alerting.detector import Detector
from countcast.models.alerting.policy import Policy
from countcast.models.online import ensemble
from countcast.models.online.cue import CUE, PREDICTIVE
from countcast.models.online.spec import Spec
from countcast.models.online.stages import Stages
from countcast.models.online.storage.history import READING, publish

_INTERVAL_S = 60
_STAFFED = "staffed"


def precompile(staffed: bool) -> None:
    """Only a head start: whatever it leaves out, or fails at, is compiled on first use."""
    with contextlib.ExitStack() as stack:
        if cores() > 1:
            stack.enter_context(event.install_listener("numba:compile", _Helper(stack, staffed)))
        _compile_our_half()


class _Helper(event.Listener):  # type: ignore[misc]
    """Starts the second process when this one begins to compile. The stack waits for its end."""

    def __init__(self, stack: contextlib.ExitStack, staffed: bool) -> None:
        self._stack, self._staffed, self._started = stack, staffed, False

    def on_start(self, _: Any) -> None:
        if self._started:
            return
        self._started = True
        call = [sys.executable, "-P", "-m", __name__, *[_STAFFED] * self._staffed]
        with contextlib.suppress(OSError):
            child = subprocess.Popen(call, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL)
            self._stack.enter_context(child)
            self._stack.callback(child.wait)  # Before its input is closed, which would end it.

    def on_end(self, _: Any) -> None:
        """Nothing is due until this process's half is done."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _compile_our_half() -> None:
    """Empty batches are enough, since a kernel is compiled for the types of its arguments."""
    stages, cues, nothing = Stages(Spec(_INTERVAL_S)), np.zeros(0, CUE), np.zeros((0, 0))
    state = stages.new_row(0)
    stages.normal.run(state["normal"], cues, nothing)
    kept = state["history"]["state"], state["history"]["past"]
    publish(*kept, cues, nothing, np.empty(0, PREDICTIVE), nothing, np.zeros(0, READING), 0)
    nbinom.quantiles(np.ones(1), np.ones(1))


def _compile_the_rest(staffed: bool) -> None:
    stages, cues, pooled = Stages(Spec(_INTERVAL_S)), np.zeros(0, CUE), np.empty(0, PREDICTIVE)
    state = stages.new_row(0)
    for name, each in stages.filters.items():
        each.run(state[name], cues, pooled)
    own, forecasts = state["ensemble"], np.empty((len(stages.filters), 0), PREDICTIVE)
    ensemble.run(own["calibration"], own["votes"], stages.tuned, cues, forecasts, pooled)
    stages.normal.unlearn(state["normal"], 0, np.zeros(2, np.int64), np.zeros(2, np.int64))
    Detector(Policy(_INTERVAL_S)).step(np.zeros(0, READING))
    if staffed:
        from countcast.models.staffing import agents_needed

        agents_needed(1, 1, interval_s=60.0, handling_s=60.0, answer_within_s=1, service_level=0.5)


def _end_with_the_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    _compile_the_rest(_STAFFED in sys.argv[1:])
