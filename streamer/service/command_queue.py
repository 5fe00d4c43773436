"""Where commands wait for a partition's driver, and then for its commit."""

import asyncio
from collections.abc import Callable

from countcast.streamer.engine.commands.commands import Command, Outcome
from countcast.streamer.engine.engine import Engine
from countcast.streamer.settings.schema import Settings

_Answer = asyncio.Future[Outcome | None]


class CommandQueue:
    """A driver whose engine is at rest calls `hand_over`; if so told, it commits and confirms."""

    def __init__(self, engine: Engine, wake: Callable[[], None] = lambda: None) -> None:
        self._engine, self._wake = engine, wake
        self._waiting: list[tuple[Command, _Answer]] = []
        self._taken: list[tuple[Outcome, _Answer]] = []
        self._closed = False

    async def submit(self, command: Command) -> Outcome | None:
        """The outcome, once it is durable. None if the driver stopped before that was certain."""
        if self._closed:
            return None
        answer: _Answer = asyncio.get_running_loop().create_future()
        self._waiting.append((command, answer))
        self._wake()
        return await answer

    def hand_over(self, settings: Settings) -> bool:
        """Give the engine the waiting commands, and any new settings. Says if there were any."""
        if reloaded := settings is not self._engine.settings:
            self._engine.reconfigure(settings)
        for command, answer in self._waiting:
            if not answer.cancelled():
                self._taken.append((self._engine.obey(command), answer))
        self._waiting.clear()
        return reloaded or bool(self._taken)

    def confirm(self) -> None:
        for outcome, answer in self._taken:
            if not answer.done():
                answer.set_result(outcome)
        self._taken.clear()

    def close(self) -> None:
        self._closed = True
        for _, answer in (*self._waiting, *self._taken):
            if not answer.done():
                answer.set_result(None)
