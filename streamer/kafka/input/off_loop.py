"""Keeping the event loop free while a message that is a long list passes through."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")
LONG = 10_000
"""More items than a poll has messages, so that ordinary batches stay on the loop."""


async def off_loop(items: int, work: Callable[[], T]) -> T:
    """Do work on so many items, in a thread if that is long. No other task may use its data."""
    return await asyncio.to_thread(work) if items > LONG else work()
