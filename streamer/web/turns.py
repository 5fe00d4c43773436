"""A semaphore for work that takes much memory. A stalled client loses its turn to a waiting one."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Coroutine
from typing import Any

PATIENCE_S = 3.0
_LOOKS = 3


class Turns:
    def __init__(self, at_once: int) -> None:
        self._free = asyncio.Semaphore(at_once)
        self._waiting = 0

    @contextlib.asynccontextmanager
    async def take(self) -> AsyncIterator[None]:
        self._waiting += 1
        try:
            await self._free.acquire()
        finally:
            self._waiting -= 1
        try:
            yield
        finally:
            self._free.release()

    async def promptly(self, step: Coroutine[Any, Any, None]) -> None:
        """A step that depends on the client. Raises TimeoutError if it keeps another waiting."""
        task = asyncio.create_task(step)
        try:
            late = 0
            # In several looks, so that a pause of our own event loop is not blamed on the client.
            while not (await asyncio.wait([task], timeout=PATIENCE_S / _LOOKS))[0]:
                late += 1
                if late >= _LOOKS and self._waiting:
                    raise TimeoutError
            task.result()
        finally:
            task.cancel()
