"""The daemon's end of a refit process, which it can kill and replace."""

import asyncio
import contextlib
import os
import pickle
import struct
import sys
from typing import Any, NamedTuple, overload

from countcast.models.online.pool import Prior
from countcast.models.online.refit import RefitJob, RefitResult

HEADER = struct.Struct("<Q")
REST_AFTER_CRASH_S = 5.0


class PoolJob(NamedTuple):
    members: list[bytes]
    seed: int


class CrashedError(Exception):
    """The process ended without an answer."""


def framed(message: object) -> bytes:
    body = pickle.dumps(message)
    return HEADER.pack(len(body)) + body


class RefitProcess:
    def __init__(self) -> None:
        self._child: asyncio.subprocess.Process | None = None

    @property
    def pid(self) -> int | None:
        return self._child.pid if self._child else None

    async def start(self) -> None:
        """Have a process running with its kernels compiled, however long that takes."""
        if self._child is None or self._child.returncode is not None:
            try:
                self._child = await asyncio.create_subprocess_exec(
                    *(sys.executable, "-P", "-m", "countcast.streamer.refits.worker"),
                    stdin=asyncio.subprocess.PIPE,
                    stdout=asyncio.subprocess.PIPE,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                    start_new_session=True,  # Ctrl-C is for the daemon, which then stops this.
                )
            except OSError as error:
                raise CrashedError from error
            await self._receive()

    @overload
    async def refit(self, job: RefitJob, timeout_s: float) -> tuple[RefitResult, float]: ...
    @overload
    async def refit(self, job: PoolJob, timeout_s: float) -> tuple[Prior | None, float]: ...
    async def refit(self, job: RefitJob | PoolJob, timeout_s: float) -> tuple[Any, float]:
        """The result and the CPU seconds that it took. Raises CrashedError or TimeoutError."""
        assert self._child is not None
        assert self._child.stdin is not None
        self._child.stdin.write(framed(job))
        try:
            async with asyncio.timeout(timeout_s):
                answer: tuple[Any, float] = await self._receive()
        except TimeoutError:
            await self.stop()
            raise
        return answer

    async def stop(self) -> None:
        child, self._child = self._child, None
        if child is not None:
            with contextlib.suppress(ProcessLookupError):
                child.kill()
            await child.wait()

    async def _receive(self) -> Any:
        assert self._child is not None
        answers = self._child.stdout
        assert answers is not None
        try:
            (length,) = HEADER.unpack(await answers.readexactly(HEADER.size))
            return pickle.loads(await answers.readexactly(length))
        except asyncio.IncompleteReadError:
            await self.stop()
            raise CrashedError from None
