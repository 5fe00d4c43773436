"""The embedded daemon's loop. Events are acknowledged only once their effects are on disk."""

import asyncio
import contextlib
import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from countcast.streamer.common.errors import StateError
from countcast.streamer.common.memory import release_freed_memory
from countcast.streamer.embedded.store import Store
from countcast.streamer.engine.forecasts.forecaster import Output
from countcast.streamer.events.event import Event, Reason, Refusal
from countcast.streamer.service.command_queue import CommandQueue
from countcast.streamer.service.loop import Loop
from countcast.streamer.service.service import Service
from countcast.streamer.state.format import decode, record

RECEIPTS_KEPT_S = 86_400
_ALIVE = "driver/alive"
_TICK_S = 0.1
_HEARTBEAT_S = 5.0
_SUSPENDED_S = 5.0  # A tick this late means that the process or its machine stood still.
_RECORDS_AT_ONCE = 500
_RECEIPTS_AT_ONCE = 2000
_COMMIT_AFTER_BUCKETS = 50_000


class UnavailableError(Exception):
    """The events were not taken, and may be sent again."""


class KeyReusedError(Exception):
    """An idempotency key came again with other events."""


class Receipt(NamedTuple):
    """Digests of a request's idempotency key and of its body."""

    key: bytes
    body: bytes


class _Answer(NamedTuple):
    """What is stored under a receipt's key."""

    body: bytes
    refusals: list[Refusal]


@dataclass
class _Submission:
    events: Sequence[Event]
    receipt: Receipt | None
    undecoded: Sequence[Reason]
    done: asyncio.Future[list[Refusal]]
    refusals: list[Refusal] = field(default_factory=list)


class Driver(Loop):
    def __init__(self, service: Service, store: Store) -> None:
        engine, self._wake = service.new_engine(), asyncio.Event()
        super().__init__(service, engine, CommandQueue(engine, self._wake.set))
        self._store = store
        self._waiting: list[_Submission] = []
        self._taken: list[_Submission] = []
        self._alive_s = 0.0

    async def submit(
        self,
        events: Sequence[Event],
        receipt: Receipt | None = None,
        undecoded: Sequence[Reason] = (),
    ) -> list[Refusal]:
        """Count events durably. A receipt seen before gives the same answer and counts nothing.

        `undecoded` gives the reasons for the request's other events, for the metrics.
        """
        if self._service.not_ready:
            raise UnavailableError(self._service.not_ready)
        done: asyncio.Future[list[Refusal]] = asyncio.get_running_loop().create_future()
        self._waiting.append(_Submission(events, receipt, undecoded, done))
        self._wake.set()
        return await done

    async def restore(self) -> None:
        self._service.not_ready = "restoring the state"
        try:
            for _ in self._engine.restore(self._store.records()):
                await asyncio.sleep(0)
            await self._check_receipts()
            await release_freed_memory()
            alive = self._store.get(_ALIVE)
            stopped_s = decode(_ALIVE, alive, float) if alive is not None else None
        except StateError as error:
            where = str(self._store.path)
            raise error if where in str(error) else StateError(f"{where}: {error}") from None
        if stopped_s is not None:
            self._engine.was_down(stopped_s, time.time())
        self._service.engines[0], self._service.command_queues[0] = (
            self._engine,
            self._command_queue,
        )
        self._service.not_ready = None

    async def _check_receipts(self) -> None:
        """Now, or a damaged one would stop the daemon each time that its request came again."""
        for number, (key, value) in enumerate(self._store.receipts(), 1):
            decode(_receipt_name(key), value, _Answer)
            if number % _RECEIPTS_AT_ONCE == 0:
                await asyncio.sleep(0)

    async def run(self, stop: asyncio.Event) -> None:
        try:
            await self._settle(stop)
            ticked_s = time.monotonic()
            while not stop.is_set():
                if await self._wait():  # So that what was sent meanwhile is not made late.
                    ticked_s = time.monotonic()
                now_s = time.monotonic()
                elapsed_s, ticked_s = now_s - ticked_s, now_s
                self._engine.tick(elapsed_s, time.time())
                had_events = await self._take()
                await self._settle(stop)
                had_commands = await self._obey(until=stop.is_set)
                if had_events or had_commands:  # Time spent on input is not time without it.
                    ticked_s = time.monotonic()
            self._service.not_ready = "stopping"
            await self._commit(always=True)
        except StateError as error:
            self._service.not_ready = str(error)
            raise
        finally:
            self._service.not_ready = self._service.not_ready or "stopping"
            self._command_queue.close()
            for submission in self._taken + self._waiting:
                if not submission.done.done():
                    submission.done.set_exception(UnavailableError(self._service.not_ready))

    async def _wait(self) -> bool:
        """For events or the next tick. Says whether the process stood still meanwhile."""
        began_s = time.time()
        if not self._waiting:
            self._wake.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_TICK_S):
                    await self._wake.wait()
        if suspended := time.time() - began_s > _SUSPENDED_S:
            self._engine.was_down(began_s, time.time())
        return suspended

    async def _take(self) -> bool:
        self._taken, self._waiting = self._waiting, []
        for submission in self._taken:
            receipt = submission.receipt
            if receipt and (earlier := self._store.receipt(receipt.key)):
                body, submission.refusals = decode(_receipt_name(receipt.key), earlier, _Answer)
                if body != receipt.body and not submission.done.done():
                    submission.done.set_exception(KeyReusedError())
                continue
            await self._ingest(submission)
            if receipt:
                answer = _Answer(receipt.body, submission.refusals)
                _, value = record(_receipt_name(receipt.key), answer)
                self._store.stage_receipt(receipt.key, value, time.time(), RECEIPTS_KEPT_S)
        return bool(self._taken)

    async def _ingest(self, submission: _Submission) -> None:
        submission.refusals = await self._count(submission.events)
        self._tally.events += len(submission.events) - len(submission.refusals)
        reasons = [*submission.undecoded, *(refusal.reason for refusal in submission.refusals)]
        self._tally.rejected.update(reason.value for reason in reasons)

    async def _pause(self) -> None:
        await super()._pause()
        # No commit may hold only a part of a request, so this stops short of one.
        await self._drain(until=lambda: True)

    async def _settle(self, stop: asyncio.Event) -> None:
        await self._drain(until=stop.is_set)
        await self._commit()

    async def _publish(self, output: Output) -> None:
        """There are no topics: readers find the forecasts and alerts in the engine."""

    def _has_unsaved(self) -> bool:
        return bool(self._taken) or time.time() > self._alive_s + _HEARTBEAT_S

    def _is_overdue(self) -> bool:
        return self._tally.forecasts >= _COMMIT_AFTER_BUCKETS

    async def _write(self) -> None:
        records = self._counted(self._engine.checkpoint() if self._engine.dirty else ())
        while len(chunk := list(itertools.islice(records, _RECORDS_AT_ONCE))) == _RECORDS_AT_ONCE:
            await asyncio.to_thread(self._store.stage, chunk)
        self._alive_s = time.time()
        await asyncio.to_thread(self._store.write, [*chunk, record(_ALIVE, self._alive_s)])
        # Their senders wake only after the meters are updated, since nothing awaits in between.
        taken, self._taken = self._taken, []
        for submission in taken:
            if not submission.done.done():
                submission.done.set_result(submission.refusals)


def _receipt_name(key: bytes) -> str:
    return f"receipt/{key.hex()}"
