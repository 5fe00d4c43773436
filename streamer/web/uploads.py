"""Reading request bodies in bounded memory, so that a slow sender holds up no other."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator

from aiohttp import web

from countcast.streamer.common.limits import MAX_REQUEST_BYTES
from countcast.streamer.web.turns import Turns

READ_WITHIN_S = 60
_FREE_BYTES = 128 << 10  # The server buffers about as much for any connection.
_LARGE_AT_ONCE = 32


class Uploads:
    """A small body needs no turn. A large one waits for its turn with the rest of it unread."""

    def __init__(self) -> None:
        self._large = Turns(_LARGE_AT_ONCE)

    @contextlib.asynccontextmanager
    async def read(self, request: web.Request) -> AsyncIterator[bytes]:
        """Raises TimeoutError if the sender is too slow, or HTTPRequestEntityTooLarge."""
        body, began_s = bytearray(), time.monotonic()
        async with asyncio.timeout(READ_WITHIN_S):
            await _fill(body, request, _FREE_BYTES)
        if len(body) < _FREE_BYTES:
            yield bytes(body)
            return
        left_s = READ_WITHIN_S - (time.monotonic() - began_s)
        async with self._large.take():
            async with asyncio.timeout(left_s):
                while not request.content.at_eof():
                    await self._large.promptly(_fill(body, request, len(body) + _FREE_BYTES))
            whole = bytes(body)
            body.clear()
            yield whole


async def _fill(body: bytearray, request: web.Request, size: int) -> None:
    """To at least that size, or to the body's end."""
    while len(body) < size and (chunk := await request.content.readany()):
        body += chunk
        if len(body) > MAX_REQUEST_BYTES:
            raise web.HTTPRequestEntityTooLarge(MAX_REQUEST_BYTES, len(body))
