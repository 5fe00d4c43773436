"""Reading a log of records, in which any may be replaced or deleted further on.

Snapshots are nearly all of its bytes. Each goes into a row of its model as it arrives, so a restore
needs little more memory than its result, and takes no time to get and give back the rest.
"""

import contextlib
from typing import NamedTuple

from countcast.streamer.common.errors import StateError
from countcast.streamer.engine.series.model_group import ModelGroup
from countcast.streamer.engine.series.registry import SeriesRegistry
from countcast.streamer.state.digest import HEADER_BYTES
from countcast.streamer.state.format import Snapshot, decode


class Placed(NamedTuple):
    """A snapshot whose model and detector have been loaded into that row."""

    model_group: ModelGroup
    row: int
    snapshot: Snapshot

    def withdraw(self) -> Snapshot:
        """Free the row, and give the snapshot as it was stored."""
        self.snapshot.model = self.model_group.bank.dump(self.row)
        self.snapshot.detector = self.model_group.detector.dump(self.row)
        self.model_group.bank.remove(self.row)
        return self.snapshot


class Preload:
    """It raises no error, since a record that is damaged may yet be replaced."""

    def __init__(self, registry: SeriesRegistry) -> None:
        self.records: dict[str, bytes] = {}
        """The latest of each. Of a snapshot that is placed, only what the digest needs."""
        self.placed: dict[str, Placed] = {}
        self._registry = registry

    def take(self, key: str, value: bytes | None) -> None:
        kind, _, name = key.partition("/")
        if kind == "model" and (earlier := self.placed.pop(name, None)):
            earlier.model_group.bank.remove(earlier.row)
        if value is None:
            self.records.pop(key, None)
        elif kind == "model" and (placed := self._place(key, name, value)):
            self.placed[name], self.records[key] = placed, value[:HEADER_BYTES]
        else:
            self.records[key] = value

    def _place(self, key: str, name: str, value: bytes) -> Placed | None:
        """Under today's settings, since its own may be named only later. None if it needs more."""
        try:
            snapshot = decode(key, value, Snapshot)
        except StateError:
            return None
        model_group = self._registry.setup_for(name).model_group(snapshot.covariates)
        if (row := model_group.bank.load_unchanged(snapshot.model)) is None:
            return None
        with contextlib.suppress(ValueError, KeyError, TypeError):
            model_group.detector.load(row, snapshot.detector)
            snapshot.model, snapshot.detector = {}, {}
            return Placed(model_group, row, snapshot)
        model_group.bank.remove(row)
        return None
