"""Stored records back into an engine, under the settings that they were written with."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

import numpy as np

from countcast.models.online.pool import Prior
from countcast.streamer.common.records import Alert
from countcast.streamer.engine.changes import Changes
from countcast.streamer.engine.commands.exclusions import Exclusion
from countcast.streamer.engine.pools.pools import Version
from countcast.streamer.engine.series.inputs import Announcement
from countcast.streamer.engine.series.series import Series
from countcast.streamer.engine.time.strays import Held
from countcast.streamer.engine.time.watermark import Gap
from countcast.streamer.state import digest
from countcast.streamer.state.format import Meta, damaged, decode, format_of
from countcast.streamer.state.journal import replay
from countcast.streamer.state.loader import Loader
from countcast.streamer.state.preload import Placed

_LOADED = {"setup", "series", "model"}
_SINGLE = {"meta", "gaps"}
_HELD = {"journal", "outbox", "exclusion", "plan", "incidents", "held", "pool", "prior"}
_HELD |= {"groups", "outage"}
_PAUSE_EVERY = 50


def restore(
    changes: Changes, records: Iterable[tuple[str, bytes]], placed: dict[str, Placed] | None = None
) -> Iterator[None]:
    """`placed` is for the records of a `Preload`."""
    stored: dict[str, dict[str, bytes]] = defaultdict(dict)
    loader = Loader(changes.registry, placed)
    for number, (key, value) in enumerate(records, 1):
        kind, _, name = key.partition("/")
        if kind not in ("meta", "driver"):
            changes.digest += digest.note(changes.terms, key, value)
        if kind in _LOADED:
            loader.take(kind, name, value)
        elif kind in _HELD or key in _SINGLE:
            stored[kind][name] = value
        elif kind != "driver":
            decode(key, value, object)  # If a newer release wrote it, that is the thing to say.
            raise damaged(key, "no record has such a key")
        if number % _PAUSE_EVERY == 0:
            yield
    if not (stored or loader.setups or loader.waiting or loader.snapshots):
        return
    meta = _restore_partition(changes, stored)
    changes.setups, changes.snapshots = set(loader.setups), loader.snapshots
    found = len(changes.registry.series) + len(loader.waiting), len(loader.snapshots)
    if found != (meta.series, meta.snapshots):
        raise damaged("meta", "the records of some series are missing")
    for number, name in enumerate(list(loader.waiting), 1):
        loader.load(name)
        if number % _PAUSE_EVERY == 0:
            yield
    loader.check_none_is_left()
    # An import may have old snapshots beside a `meta` of this release, and then has no journal.
    upgrade = loader.upgrade if format_of(stored["meta"][""]) == 1 else None
    _restore_plans(changes, stored["plan"])
    yield from _restore_pools(changes, stored["pool"], stored["prior"])
    published = _published_incidents(changes, stored["incidents"])
    for batch in replay(changes, stored["journal"], loader.journal_from):
        if upgrade:
            upgrade.recover_incidents(batch, published)
        yield
    for number, series in enumerate(changes.registry.series.values(), 1):
        _follow_published(series, published[series.name])
        if upgrade:
            changes.reshaped(series)
        if number % (20 * _PAUSE_EVERY) == 0:
            yield
        if series.closed is not None:  # A head is not rewritten when its buckets close.
            series.arrivals.open = {
                at: count for at, count in series.arrivals.open.items() if at > series.closed
            }
    _restore_groups(changes, stored["groups"])
    # Last, since any other check that fails can name the record.
    if meta.digest not in (None, changes.digest):
        raise damaged("meta", "some record is missing, out of date or not its own")


def _restore_partition(changes: Changes, stored: dict[str, dict[str, bytes]]) -> Meta:
    if not stored["meta"]:
        raise damaged("meta", "it is missing")
    meta = decode("meta", stored["meta"][""], Meta)
    changes.watermark.newest_s = meta.newest_s
    changes.watermark.lead, changes.watermark.leap = meta.lead, meta.leap
    changes.registry.uptime_s = changes.saved_uptime_s = meta.uptime_s
    changes.journal_start, changes.journal_end = meta.journal_start, meta.journal_end
    if stored["gaps"]:
        changes.watermark.gaps = decode("gaps", stored["gaps"][""], list[Gap])
    if len(stored["exclusion"]) != meta.exclusions:
        raise damaged("meta", "some exclusions are missing")
    for id, value in stored["exclusion"].items():
        changes.exclusions.held[id] = decode(f"exclusion/{id}", value, Exclusion)
    for source, value in stored["outage"].items():
        changes.outages[source] = decode(f"outage/{source}", value, Alert)
    for name, value in stored["held"].items():
        changes.strays.hold(decode(f"held/{name}", value, Held))
    changes.strays.unsaved.clear()
    alerts = {
        _number(f"outbox/{name}", name): decode(f"outbox/{name}", value, Alert)
        for name, value in stored["outbox"].items()
    }
    changes.outbox.waiting = dict(sorted(alerts.items()))
    changes.outbox.next_number = max(alerts, default=-1) + 1
    changes.outbox.release()
    return meta


def _restore_plans(changes: Changes, records: dict[str, bytes]) -> None:
    for rest, value in records.items():
        key, (text, _, name) = f"plan/{rest}", rest.partition("/")
        series, index = changes.registry.series.get(name), _number(key, text)
        if series is None or series.plan is None:
            raise damaged(key, "its series is missing")
        series.plan.announce(index, decode(key, value, Announcement))
        series.plan.unsaved.clear()
        series.plan.stored.add(index)


def _restore_pools(
    changes: Changes, versions: dict[str, bytes], priors: dict[str, bytes]
) -> Iterator[None]:
    pools = changes.pools
    for name, value in priors.items():
        try:
            prior = Prior.from_bytes(decode(f"prior/{name}", value, bytes))
        except ValueError as error:
            raise damaged(f"prior/{name}", str(error)) from None
        pools.priors[prior.id], changes.priors[prior.id] = prior, None
        yield
    for pool, value in versions.items():
        version = decode(f"pool/{pool}", value, Version)
        pools.restored[pool] = changes.versions[pool] = version
        if version.prior not in pools.priors:
            raise damaged(f"prior/{version.prior}", "it is missing")
    for number, series in enumerate(changes.registry.series.values() if priors else (), 1):
        # An import has only each pool's newest prior, which its series take when they are placed.
        if id := series.model_group.bank.prior_of(np.array([series.row])).item():
            series.keep_leaning(pools.priors.get(id))
        if number % (20 * _PAUSE_EVERY) == 0:
            yield


def _restore_groups(changes: Changes, records: dict[str, bytes]) -> None:
    def read(name: str, kind: Any) -> Any:
        if name not in records:
            raise damaged(f"groups/{name}", "it is missing")
        return decode(f"groups/{name}", records[name], kind)

    try:
        changes.home.load(list(records), read, changes.registry.uptime_s)
    except (ValueError, IndexError):
        raise damaged("groups/", "some of its records are missing or not its own") from None


def _published_incidents(changes: Changes, records: dict[str, bytes]) -> dict[str, list[Alert]]:
    found = {name: series.incidents for name, series in changes.registry.series.items()}
    for name, value in records.items():
        if name not in found:
            raise damaged(f"incidents/{name}", "its series is missing")
        found[name] = decode(f"incidents/{name}", value, list[Alert])
    return found


def _follow_published(series: Series, published: list[Alert]) -> None:
    """What was published stands, whatever this release's model has made of the journal."""
    series.incidents, detector = published, series.model_group.detector
    if (firing := series.incident) and not firing.no_data:
        began_s = datetime.fromisoformat(firing.began or firing.since).timestamp()
        detector.adopt_incident(
            series.row, firing.direction == "up", series.calendar.index(began_s)
        )
    else:
        detector.retract(series.row)


def _number(key: str, text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise damaged(key, "no record has such a key") from None
