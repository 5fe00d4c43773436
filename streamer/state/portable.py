"""State as one file, which can be read back into any number of partitions.

The file is a stream of msgpack: a title, then `[key, record]` pairs that hold a snapshot of
every series and no journal, and last a summary, whose absence shows a file cut short.
"""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import msgpack
import msgspec

from countcast.models.online.pool import Prior
from countcast.streamer.common.errors import StateError
from countcast.streamer.common.records import Alert
from countcast.streamer.common.whole_files import output
from countcast.streamer.engine.commands.exclusions import Exclusion
from countcast.streamer.engine.engine import Engine
from countcast.streamer.engine.pools.pools import Version
from countcast.streamer.engine.series.model_group import Setup
from countcast.streamer.engine.series.registry import SeriesRegistry
from countcast.streamer.engine.time.watermark import Gap
from countcast.streamer.groups.mail import HOME
from countcast.streamer.settings.schema import Settings
from countcast.streamer.state.checkpoint import head_of, snapshot_of
from countcast.streamer.state.digest import digest_of
from countcast.streamer.state.format import Head, Meta, decode, record
from countcast.streamer.state.loader import Loader
from countcast.streamer.state.restore import restore

Records = Iterable[tuple[str, bytes]]
_log = logging.getLogger("countcast.state")
_IN_EVERY_PARTITION = ("setup", "pool", "prior")
_TITLE = "countcast state"


class _Summary(msgspec.Struct):
    records: int = 0
    series: int = 0
    newest_s: float = math.inf
    gaps: list[Gap] = []
    exclusions: dict[str, Exclusion] = {}
    panel: bytes = b""
    """What a `Panel` keeps beside its engine. An import passes it over."""


def export_state(path: Path, records_by_partition: Iterable[Records], settings: Settings) -> int:
    """Write the file whole or not at all, and give the number of series in it."""
    return export_engines(path, (_restored(each, settings) for each in records_by_partition))


def export_engines(path: Path, engines: Iterable[Engine], panel: bytes = b"") -> int:
    summary = _Summary(panel=panel)
    written: set[str] = set()
    pools: dict[str, tuple[Version, Prior]] = {}

    def pairs() -> Iterator[tuple[str, bytes]]:
        for engine in engines:
            yield from _flatten(engine, summary, written)
            for id, version in engine.pools.versions().items():
                if id not in pools or version > pools[id][0]:
                    pools[id] = version, engine.pools.priors[version.prior]
        for id, (version, prior) in pools.items():
            yield record(f"pool/{id}", version)
            yield record(f"prior/{prior.id}", prior.to_bytes())

    with output(path, StateError) as draft, draft.open("wb") as file:
        file.write(msgpack.packb(_TITLE))
        for pair in pairs():
            file.write(msgpack.packb(pair))
            summary.records += 1
        file.write(msgpack.packb(record("summary", summary)))
    return summary.series


def import_state(
    path: Path, settings: Settings, partitions: int, partition_of: Callable[[str], int]
) -> list[list[tuple[str, bytes]]]:
    """The records for each partition, all checked. Time since the export counts as missing."""
    shares = Export(path).shares(partitions, partition_of, was_down=True)
    for share in shares:
        _restored(share, settings)
    return shares


class Export:
    """An exported file, read whole."""

    def __init__(self, path: Path) -> None:
        self._pairs = _read(path)
        self._summary = decode("summary", self._pairs.pop()[1], _Summary)
        self.panel = self._summary.panel
        if len(self._pairs) != self._summary.records:
            raise StateError(f"{path}: records are missing from it; export the state again")

    def setups(self) -> dict[str, Setup]:
        """That each series was stored with."""
        loader = Loader(SeriesRegistry(Settings(), None))
        for key, value in self._pairs:
            kind, _, name = key.partition("/")
            if kind in ("setup", "series"):
                loader.take(kind, name, value)
        heads = loader.waiting.items()  # One whose setup is missing is for `restore` to report.
        return {name: loader.setups[h.setup] for name, h in heads if h.setup in loader.setups}

    def shares(
        self, partitions: int, partition_of: Callable[[str], int], was_down: bool
    ) -> list[list[tuple[str, bytes]]]:
        summary = self._summary
        shares: list[dict[str, bytes]] = [{} for _ in range(partitions)]
        heads = ((key, value) for key, value in self._pairs if key.startswith("series/"))
        groups = {key.partition("/")[2] for key, head in heads if decode(key, head, Head).is_group}
        for key, value in self._pairs:
            kind, _, name = key.partition("/")
            if kind == "plan":
                name = name.partition("/")[2]
            elif kind == "outbox":
                name = decode(key, value, Alert).series
            number = HOME if kind == "groups" or name in groups else partition_of(name)
            for share in shares if kind in _IN_EVERY_PARTITION else [shares[number]]:
                share[key] = value
        started = summary.newest_s < math.inf
        since = [Gap(summary.newest_s, math.inf, open=True)] * was_down
        gaps = [*summary.gaps, *since] if started else []
        exclusions = dict(
            record(f"exclusion/{id}", each) for id, each in summary.exclusions.items()
        )
        for share in shares:
            share.update([*exclusions.items(), record("gaps", gaps)])
            series = sum(key.startswith("series/") for key in share)
            newest_s = summary.newest_s if started else -math.inf
            meta = Meta(newest_s, 0, 0, 0, series, series, len(exclusions))
            meta.digest = digest_of(share.items())
            share.update([record("meta", meta)])
        return [list(share.items()) for share in shares]


def _restored(records: Records, settings: Settings) -> Engine:
    engine = Engine(settings)
    for _ in restore(engine.changes, records):
        pass
    return engine


def _flatten(engine: Engine, summary: _Summary, written: set[str]) -> Iterator[tuple[str, bytes]]:
    for name in written & engine.series.keys():
        _log.warning("%r has state in two partitions; that of the first is exported.", name)
        del engine.series[name]
    written |= engine.series.keys()
    summary.series = len(written)
    summary.gaps += engine.watermark.gaps
    for id, exclusion in engine.exclusions.held.items():
        if exclusion.pending or id not in summary.exclusions:
            summary.exclusions[id] = exclusion
    if engine.watermark.newest_s > -math.inf:  # The earliest, so that no event becomes late.
        summary.newest_s = min(summary.newest_s, engine.watermark.newest_s)
    for setup in {series.model_group.setup for series in engine.series.values()}:
        yield record(f"setup/{setup.id}", setup.described)
    for name, series in engine.series.items():
        head = head_of(series)
        head.born, head.heard_s = 0, series.heard_s - engine.registry.uptime_s
        yield record(f"series/{name}", head)
        yield record(f"model/{name}", snapshot_of(series, 0))
        for index, news in (series.plan.announced if series.plan else {}).items():
            yield record(f"plan/{index}/{name}", news)
    for source, alert in engine.changes.outages.items():
        yield record(f"outage/{source}", alert)
    for name, body in engine.changes.home.everything():
        yield record(f"groups/{name}", body)
    for name, held in engine.changes.strays.held.items():
        yield record(f"held/{name}", held)
    for alert in engine.outbox.waiting.values():
        yield record(f"outbox/{summary.records}", alert)


def _read(path: Path) -> list[tuple[str, bytes]]:
    try:
        with path.open("rb") as file:
            items = msgpack.Unpacker(file)
            if next(items, None) != _TITLE:
                raise StateError(f"{path}: not made by `countcast state export`")
            pairs = msgspec.convert(list(items), list[tuple[str, bytes]])
    except OSError as error:
        raise StateError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, msgpack.UnpackException, msgspec.ValidationError):
        raise StateError(f"{path}: damaged, or not made by `countcast state export`") from None
    if not pairs or pairs[-1][0] != "summary":
        raise StateError(f"{path}: cut short; export the state again")
    return pairs
