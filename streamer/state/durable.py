"""An engine whose state can be stored and loaded.

A daemon commits what the engine gave together with a `checkpoint`. If the commit fails, it starts
again from `restore`.
"""

from collections.abc import Iterable, Iterator

from countcast.streamer.engine.engine import Engine
from countcast.streamer.state.checkpoint import Record, checkpoint
from countcast.streamer.state.preload import Placed
from countcast.streamer.state.restore import restore


class DurableEngine(Engine):
    def restore(
        self, records: Iterable[tuple[str, bytes]], placed: dict[str, Placed] | None = None
    ) -> Iterator[None]:
        """Load stored state, pausing often so that the caller's event loop can run."""
        yield from restore(self.changes, records, placed)
        yield from self.resume()

    @property
    def dirty(self) -> bool:
        return self.changes.dirty

    def checkpoint(self) -> Iterator[Record]:
        """The state records that changed; None deletes one. Exhaust it before going on."""
        if not self.can_checkpoint:
            raise RuntimeError("closed buckets are waiting, so the state is not whole")
        return checkpoint(self.changes)
