"""A refit process. It answers jobs on its standard streams, and ends when its parent does."""

import os
import pickle
import signal
import sys
import time
from typing import BinaryIO

from countcast.models.online.pool import Member, Prior, refit_pool
from countcast.models.online.refit import RefitJob, RefitResult, refit
from countcast.streamer.refits.process import HEADER, PoolJob, framed
from countcast.streamer.warm import warm_refit


def _run(job: RefitJob | PoolJob) -> RefitResult | Prior | None:
    if isinstance(job, PoolJob):
        return refit_pool([Member.from_bytes(each) for each in job.members], job.seed)
    return refit(job)


def _answer(jobs: BinaryIO, answers: BinaryIO) -> None:
    answers.write(framed("ready"))
    answers.flush()
    while header := jobs.read(HEADER.size):
        (length,) = HEADER.unpack(header)
        if len(body := jobs.read(length)) < length:  # The daemon was killed as it sent the job.
            return
        job = pickle.loads(body)
        began_s = time.process_time()
        answers.write(framed((_run(job), time.process_time() - began_s)))
        answers.flush()


if __name__ == "__main__":
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    os.nice(10)
    warm_refit()
    _answer(sys.stdin.buffer, sys.stdout.buffer)
