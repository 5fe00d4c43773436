"""Live refits within a CPU budget: of pools, and of series, the worst calibrated first."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from functools import partial

import numpy as np

from countcast.models.online.refit import is_due
from countcast.streamer.engine.engine import Engine
from countcast.streamer.engine.series.model_group import ModelGroup
from countcast.streamer.engine.series.series import RefitRecord, Series
from countcast.streamer.refits.pools import DuePools
from countcast.streamer.refits.process import REST_AFTER_CRASH_S, CrashedError, RefitProcess
from countcast.streamer.service.service import Service

_log = logging.getLogger("countcast.refits")
_SCAN_SHARE = 0.01  # Of the event loop's time.
_SCANNED_AT_ONCE = 2000
_QUEUED = 200


async def run(service: Service) -> None:
    queue, share = DueQueue(service), service.settings.refit.cpu_share
    lanes = [_Lane(share) for _ in range(service.settings.refit.workers)]
    try:
        async with asyncio.TaskGroup() as group:
            group.create_task(_refit_pools(service, lanes[0]))
            for lane in lanes:
                group.create_task(_refit_series(service, queue, lane))
    finally:
        await asyncio.gather(*(lane.process.stop() for lane in lanes))


class _Lane:
    """A process, which rests after each job for as long as keeps it to its share of a core."""

    def __init__(self, share: float) -> None:
        self.process, self._share, self._turns = RefitProcess(), share, asyncio.Lock()

    async def run(self, job: Callable[[RefitProcess], Awaitable[float]]) -> None:
        """A job gives the seconds that it spent. Jobs take turns in the order of their asking."""
        async with self._turns:
            await asyncio.sleep(await job(self.process) * (1 / self._share - 1))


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
        return is_due(series.seen, series.seen_at_last_refit) and series.name not in self.running

    async def _scan(self) -> None:
        ranked: list[tuple[float, str]] = []
        due: dict[ModelGroup, list[Series]] = defaultdict(list)
        for number, (_, series) in enumerate(self._service.all_series(), 1):
            if self._is_due(series):
                due[series.model_group].append(series)
            if number % _SCANNED_AT_ONCE == 0:
                ranked = _worst(ranked, due)
                await asyncio.sleep(0)
        self._names = [name for _, name in _worst(ranked, due)]


def _worst(
    ranked: list[tuple[float, str]], due: dict[ModelGroup, list[Series]]
) -> list[tuple[float, str]]:
    """Empty `due` into the ranking, which keeps the worst, last."""
    while due:
        model_group, members = due.popitem()
        rows = np.array([each.row for each in members], np.int64)
        scores, worth = (
            model_group.bank.miscalibration(rows),
            model_group.bank.worth_refitting(rows),
        )
        for series, score, pays in zip(members, scores.tolist(), worth.tolist(), strict=True):
            if pays:
                ranked.append((score, series.name))
            else:
                series.passed_over = series.seen
    return sorted(ranked)[-_QUEUED:]


async def _refit_pools(service: Service, lane: _Lane) -> None:
    pools = DuePools(service)
    while True:
        await lane.run(partial(pools.refit, await pools.take()))


async def _refit_series(service: Service, queue: DueQueue, lane: _Lane) -> None:
    while True:
        engine, series = await queue.take()
        await lane.run(partial(refit_one, service, engine=engine, series=series))
        queue.running.discard(series.name)


async def refit_one(
    service: Service, process: RefitProcess, engine: Engine, series: Series
) -> float:
    """Hand the engine a refit's outcome, and give the seconds to charge to the budget."""

    def still_ours() -> bool:
        unchanged = series.model_group is model_group and series.corrections == corrections
        return unchanged and service.find(series.name) == (engine, series)

    model_group, corrections, seen, result = (
        series.model_group,
        series.corrections,
        series.seen,
        None,
    )
    timeout_s = service.settings.refit.timeout
    try:
        await process.start()
        if not still_ours():
            return 0.0
        seen = series.seen
        result, spent_s = await process.refit(model_group.bank.refit_job(series.row), timeout_s)
        outcome = result.outcome
        service.meters.seconds.labels("refit").observe(spent_s)
    except TimeoutError:
        outcome, spent_s = "timed_out", timeout_s
        _log.warning("The refit of %r took over %g s, and was stopped.", series.name, timeout_s)
    except CrashedError:
        outcome, spent_s = "crashed", REST_AFTER_CRASH_S * service.settings.refit.cpu_share
        _log.warning("The refit of %r crashed. The series is unchanged.", series.name)
    if still_ours():
        record = RefitRecord(outcome, time.time(), seen, result.summary if result else {})
        engine.refitted(series, record, result)
    else:
        outcome = "discarded"
    service.meters.refits.labels(outcome).inc()
    return spent_s
