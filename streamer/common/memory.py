"""Giving memory back to the system."""

import asyncio
import contextlib
import ctypes


async def release_freed_memory() -> None:
    """A restore frees as much as it keeps, and glibc would hold on to that for good."""
    with contextlib.suppress(AttributeError):  # Another C library.
        await asyncio.to_thread(ctypes.CDLL(None).malloc_trim, 0)
