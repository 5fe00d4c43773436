"""Live refits: of the series that are due, the worst calibrated first, within a CPU budget."""

import asyncio
import logging
import time
from collections import defaultdict

import numpy as np

from countcast.models.online.refit import is_due
from countcast.streamer.engine.cohort import Cohort
from countcast.streamer.engine.engine import Engine
from countcast.streamer.engine.series import RefitRecord, Series
from countcast.streamer.refits.process import CrashedError, RefitProcess
from countcast.streamer.service import Service

_log = logging.getLogger("countcast.refits")
_SCAN_SHARE = 0.01  # Of the event loop's time.
_REST_AFTER_CRASH_S = 5.0
_SCANNED_AT_ONCE = 2000
_QUEUED = 200


async def run(service: Service) -> None:
    queue = DueQueue(service)
    async with asyncio.TaskGroup() as group:
        for _ in range(service.settings.refit.workers):
            group.create_task(_work(service, queue))


class DueQueue:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._names: list[str] = []
        self._scanning = asyncio.Lock()
        self._next_scan_s = 0.0
        self.running: set[str] = set()

    async def take(self) -> tuple[Engine, Series]:
        """The next series to refit, once there is one. It is `running` until removed from there."""
        async with self._scanning:
            while True:
                while self._names:
                    found = self._service.find(self._names.pop())
                    if found and self._is_due(found[1]):
                        self.running.add(found[1].name)
                        return found
                await asyncio.sleep(self._next_scan_s - time.monotonic())
                began_s = time.thread_time()
                await self._scan()
                rest_s = min((time.thread_time() - began_s) / _SCAN_SHARE, 30)
                self._next_scan_s = time.monotonic() + max(rest_s, 1.0)

    def _is_due(self, series: Series) -> bool:
        last = series.refit.seen if series.refit else 0
        return is_due(series.seen, last) and series.name not in self.running

    async def _scan(self) -> None:
        ranked: list[tuple[float, str]] = []
        due: dict[Cohort, list[Series]] = defaultdict(list)
        for number, (_, series) in enumerate(self._service.all_series(), 1):
            if self._is_due(series):
                due[series.cohort].append(series)
            if number % _SCANNED_AT_ONCE == 0:
                ranked = _worst(ranked, due)
                await asyncio.sleep(0)
        self._names = [name for _, name in _worst(ranked, due)]


def _worst(
    ranked: list[tuple[float, str]], due: dict[Cohort, list[Series]]
) -> list[tuple[float, str]]:
    """Empty `due` into the ranking, which keeps the worst, last."""
    while due:
        cohort, members = due.popitem()
        scores = cohort.bank.miscalibration(np.array([each.row for each in members], np.int64))
        ranked = ranked + list(zip(scores.tolist(), (each.name for each in members), strict=True))
    return sorted(ranked)[-_QUEUED:]


async def _work(service: Service, queue: DueQueue) -> None:
    process, share = RefitProcess(), service.settings.refit.cpu_share
    try:
        while True:
            engine, series = await queue.take()
            spent_s = await refit_one(service, process, engine, series)
            await asyncio.sleep(spent_s * (1 / share - 1))
            queue.running.discard(series.name)
    finally:
        await process.stop()


async def refit_one(
    service: Service, process: RefitProcess, engine: Engine, series: Series
) -> float:
    """Hand the engine a refit's outcome, and give the seconds to charge to the budget."""

    def still_ours() -> bool:
        unchanged = series.cohort is cohort and series.corrections == corrections
        return unchanged and service.find(series.name) == (engine, series)

    cohort, corrections, seen, result = series.cohort, series.corrections, series.seen, None
    timeout_s = service.settings.refit.timeout
    try:
        await process.start()
        if not still_ours():
            return 0.0
        seen = series.seen
        result, spent_s = await process.refit(cohort.bank.refit_job(series.row), timeout_s)
        outcome = result.outcome
        service.meters.seconds.labels("refit").observe(spent_s)
    except TimeoutError:
        outcome, spent_s = "timed_out", timeout_s
        _log.warning("The refit of %r took over %g s, and was stopped.", series.name, timeout_s)
    except CrashedError:
        outcome, spent_s = "crashed", _REST_AFTER_CRASH_S * service.settings.refit.cpu_share
        _log.warning("The refit of %r crashed. The series is unchanged.", series.name)
    if still_ours():
        record = RefitRecord(outcome, time.time(), seen, result.summary if result else {})
        engine.refitted(series, record, result)
    else:
        outcome = "discarded"
    service.meters.refits.labels(outcome).inc()
    return spent_s
