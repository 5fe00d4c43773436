"""Compiling the kernels on two cores, when the cache is cold.

numba compiles one function at a time in a process, so a second process, which is this module,
puts all but the largest into the cache meanwhile.
"""

import contextlib
import functools
import os
import subprocess
import sys
import threading

import numpy as np

from countcast.models import jit, nbinom
from countcast.models.alerting.detector import Detector
from countcast.models.alerting.policy import Policy
from countcast.models.online import ensemble
from countcast.models.online.filters import Dynamics
from countcast.models.online.messages import Batch, Predictive
from countcast.models.online.spec import Spec
from countcast.models.online.stages import Stages
from countcast.models.online.storage.history import READING, publish

_INTERVAL_S = 60


def precompile() -> None:
    """Only a head start: whatever it leaves out, or fails at, is compiled on first use."""
    with contextlib.ExitStack() as stack:
        if cores() > 1:
            share = functools.cache(lambda: _start_helper(stack))
            jit.on_miss.append(share)
            stack.callback(jit.on_miss.remove, share)
        _compile_our_half()


def _start_helper(stack: contextlib.ExitStack) -> None:
    """The stack waits for its end, unless this process fails or is interrupted."""
    call = [sys.executable, "-P", "-m", __name__]
    with contextlib.suppress(OSError):
        child = subprocess.Popen(call, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL)
        stack.enter_context(child)
        # Before its input is closed, which would end it.
        stack.push(functools.partial(_wait_unless_failed, child))


def _wait_unless_failed(child: subprocess.Popen[bytes], failure: object, *_: object) -> None:
    if failure is None:
        child.wait()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _compile_our_half() -> None:
    """Empty batches are enough, since a kernel is compiled for the types of its arguments."""
    stages = Stages(Spec(_INTERVAL_S))
    stages.normal.run(stages.new_row(0)["normal"], Batch.blank(0), np.zeros((0, 0)))


def _compile_the_rest() -> None:
    stages, batch, pooled = Stages(Spec(_INTERVAL_S)), Batch.blank(0), Predictive.zeros(0)
    state, nothing = stages.new_row(0), np.zeros((0, 0))
    for name, each in stages.filters.items():
        each.run(state[name], batch, pooled)
    ensemble.run(state["ensemble"], stages.tuned, batch, Predictive.zeros(len(stages.filters), 0))
    kept = state["history"]["state"], state["history"]["past"]
    publish(*kept, *batch, nothing, pooled, nothing, np.zeros(0, READING), 0)
    nbinom.quantiles(np.ones(1), np.ones(1))
    Detector(Policy(_INTERVAL_S)).step(np.zeros(0, READING))
    _compile_staffing()
    _compile_the_sampler()


def _compile_staffing() -> None:
    from countcast.models.staffing import Workload, agents_needed

    agents_needed(1, 1, interval_s=60.0, handling_s=60.0, answer_within_s=1, service_level=0.5)
    workload = Workload.of(1, 1, interval_s=60.0, handling_s=60.0, answer_within_s=1)
    workload.service_level(np.ones(1, np.int64))


def _compile_the_sampler() -> None:
    from countcast.models.sampling.departures import sample_departures

    index, centre = np.arange(32), Dynamics(0.1, 0.5, 0.01, 0.99, 0.001).logs()
    counts = (5 + index % 7).astype(np.float64)
    sample_departures(counts, index, np.full(32, 2.0), centre, 1.0, seed=0)


def _end_with_the_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    _compile_the_rest()
