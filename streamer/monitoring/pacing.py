"""Iterating over many series without blocking the event loop."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from itertools import islice
from typing import TypeVar

Item = TypeVar("Item")

_TURN_S = 0.02


async def in_chunks(items: Iterable[Item], size: int) -> AsyncIterator[list[Item]]:
    """Lists of up to `size` items, with a pause whenever their reader has had a turn.

    It pauses by the clock, not after every list: each pause can cost a turn of a busy engine.
    """
    remaining = iter(items)
    turn_ends = time.monotonic() + _TURN_S
    while chunk := list(islice(remaining, size)):
        yield chunk
        if time.monotonic() > turn_ends:
            await asyncio.sleep(0)
            turn_ends = time.monotonic() + _TURN_S
