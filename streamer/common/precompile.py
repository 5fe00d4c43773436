"""Compiling the kernels on two cores, when the cache is cold.

numba compiles one function at a time in a process, so a second process, which is this module,
puts all but the largest into the cache meanwhile.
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
from countcast.models.online.messages import Batch, Predictive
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
    stages = Stages(Spec(_INTERVAL_S))
    stages.normal.run(stages.new_row(0)["normal"], Batch.blank(0), np.zeros((0, 0)))


def _compile_the_rest(staffed: bool) -> None:
    stages, batch, pooled = Stages(Spec(_INTERVAL_S)), Batch.blank(0), Predictive.zeros(0)
    state, nothing = stages.new_row(0), np.zeros((0, 0))
    for name, each in stages.filters.items():
        each.run(state[name], batch, pooled)
    ensemble.run(state["ensemble"], stages.tuned, batch, Predictive.zeros(len(stages.filters), 0))
    kept = state["history"]["state"], state["history"]["past"]
    publish(*kept, *batch, nothing, pooled, nothing, np.zeros(0, READING), 0)
    nbinom.quantiles(np.ones(1), np.ones(1))
    Detector(Policy(_INTERVAL_S)).step(np.zeros(0, READING))
    if staffed:
        from countcast.models.staffing import Workload, agents_needed

        agents_needed(1, 1, interval_s=60.0, handling_s=60.0, answer_within_s=1, service_level=0.5)
        Workload.of(1, 1, interval_s=60.0, handling_s=60.0, answer_within_s=1).service_level(
            np.ones(1, np.int64)
        )


def _end_with_the_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    _compile_the_rest(_STAFFED in sys.argv[1:])
