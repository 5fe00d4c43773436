"""The state records for what has changed in an engine since its last checkpoint.

A model is some tens of kilobytes, too much to write for each bucket. Closed buckets go to a
journal instead, and each earns a few hundred bytes towards the snapshot that is most overdue.
So the traffic for a bucket is bounded, and so is the journal that a restore has to replay.
"""

import itertools
import math
from collections.abc import Iterator

from countcast.streamer.engine.changes import Changes
from countcast.streamer.engine.pools.pools import Lean
from countcast.streamer.engine.series.closes import Close
from countcast.streamer.engine.series.inputs import PLAIN
from countcast.streamer.engine.series.series import Series
from countcast.streamer.state import digest
from countcast.streamer.state.format import Head, Meta, Snapshot, Switch, record

Record = tuple[str, bytes | None]

_EARNED_BYTES = 700
_BUCKETS_PUT_OFF = 2
_CAUGHT_UP_BYTES = 4 << 20  # In each commit that closes nothing.
_ENTRY_CLOSES = 350  # Keeps an entry under Kafka's 1 MiB even with the longest names.


def checkpoint(changes: Changes) -> Iterator[Record]:
    for key, value in _changes(changes):
        changes.digest += digest.note(changes.terms, key, value)
        yield key, value
    changes.saved_uptime_s = changes.registry.uptime_s
    yield record("meta", _meta(changes))


def _changes(changes: Changes) -> Iterator[Record]:
    deleted, changes.deleted = changes.deleted, []
    for key in deleted:
        yield key, None
    put_off = _put_off(changes)
    yield from _journal(changes)
    yield from _snapshots(changes, put_off)
    yield from _pools(changes)
    touched, changes.touched = changes.touched, set()
    for series in touched:
        yield from _head(changes, series)
    while changes.alerted:
        series = changes.alerted.pop()
        yield record(f"incidents/{series.name}", series.incidents)
    unsaved, changes.outbox.unsaved = changes.outbox.unsaved, set()
    for number in sorted(unsaved):
        yield _kept_or_deleted(f"outbox/{number}", changes.outbox.waiting.get(number))
    while changes.exclusions.unsaved:
        exclusion = changes.exclusions.held.get(id := changes.exclusions.unsaved.pop())
        yield _kept_or_deleted(f"exclusion/{id}", exclusion)
    while changes.strays.unsaved:
        name = changes.strays.unsaved.pop()
        yield _kept_or_deleted(f"held/{name}", changes.strays.held.get(name))
    while changes.unsaved_outages:
        source = changes.unsaved_outages.pop()
        yield _kept_or_deleted(f"outage/{source}", changes.outages.get(source))
    for name, body in changes.home.changes():
        if body is not None or f"groups/{name}" in changes.terms:
            yield _kept_or_deleted(f"groups/{name}", body)
    if changes.gaps_changed:
        changes.gaps_changed = False
        yield record("gaps", changes.watermark.gaps)


def _kept_or_deleted(key: str, body: object | None) -> Record:
    return (key, None) if body is None else record(key, body)


def _meta(changes: Changes) -> Meta:
    return Meta(
        changes.watermark.newest_s,
        changes.registry.uptime_s,
        changes.journal_start,
        changes.journal_end,
        len(changes.registry.series),
        len(changes.snapshots),
        len(changes.exclusions.held),
        changes.watermark.lead,
        changes.watermark.leap,
        changes.digest,
    )


def _put_off(changes: Changes) -> int:
    """The bytes of snapshots left to later commits, so that forecasts do not wait for them."""
    if changes.steps:
        return _BUCKETS_PUT_OFF * _EARNED_BYTES * len(changes.registry.series)
    return max(changes.credit - _CAUGHT_UP_BYTES, 0)


def _journal(changes: Changes) -> Iterator[Record]:
    steps, changes.steps = changes.steps, []
    changes.credit += _EARNED_BYTES * len(steps)
    for prior, alike in itertools.groupby(steps, _prior_taken):
        while entry := list(itertools.islice(alike, _ENTRY_CLOSES)):
            for step in entry:
                series = changes.registry.series[step.series]
                changes.uncovered.setdefault(series, changes.journal_end)
                if series.plan and series.plan.unsaved:
                    changes.touched.add(series)
            if prior is None:
                body: object = [_shortest(step) for step in entry if isinstance(step, Close)]
            else:
                body = Switch(prior, [step.series for step in entry])
            yield record(f"journal/{changes.journal_end}", body)
            changes.journal_end += 1


def _prior_taken(step: Close | Lean) -> int | None:
    return step.prior if isinstance(step, Lean) else None


def _pools(changes: Changes) -> Iterator[Record]:
    """A prior stays for as long as a restore could step a series that leans on it."""
    pools, stored = changes.pools, changes.priors
    if pools.changed:
        pools.changed, before, changes.versions = False, changes.versions, pools.versions()
        for pool in sorted(before.keys() | changes.versions.keys()):
            if before.get(pool) != changes.versions.get(pool):
                yield _kept_or_deleted(f"pool/{pool}", changes.versions.get(pool))
        for id, prior in pools.unsaved.items():
            if id not in stored:
                yield record(f"prior/{id}", prior.to_bytes())
            stored[id] = None
        pools.unsaved.clear()
        for id, free_from in stored.items():
            if free_from is None and id not in pools.priors:
                stored[id] = changes.journal_end
    for id, free_from in list(stored.items()):
        if free_from is not None and free_from <= changes.journal_start:
            del stored[id]
            yield f"prior/{id}", None


def _shortest(close: Close) -> object:
    """Without the fields at its end if all have their defaults, which msgspec would write."""
    plain = close.inputs is PLAIN and close.next_inputs is PLAIN
    if not plain or close.muted or close.excluded:
        return close
    if close.peers > 1:
        return close.series, close.index, close.count, False, (), (), False, close.peers
    return close.series, close.index, close.count


def _snapshots(changes: Changes, put_off: int) -> Iterator[Record]:
    while changes.unreplayable or (changes.credit > put_off and changes.uncovered):
        earned = not changes.unreplayable
        series = next(iter(changes.uncovered)) if earned else changes.unreplayable.pop()
        changes.uncovered.pop(series, None)
        changes.snapshots.add(series.name)
        key, value = record(f"model/{series.name}", snapshot_of(series, changes.journal_end))
        # A debt is capped, or a change of settings would let the journal grow for days.
        changes.credit = max(changes.credit - len(value), -4 * len(value))
        yield key, value
    changes.credit = min(changes.credit, put_off)
    needed = next(iter(changes.uncovered.values()), changes.journal_end)
    for number in range(changes.journal_start, needed):
        yield f"journal/{number}", None
    changes.journal_start = needed


def _head(changes: Changes, series: Series) -> Iterator[Record]:
    setup, plan = series.model_group.setup, series.plan
    if setup.id not in changes.setups:
        changes.setups.add(setup.id)
        yield record(f"setup/{setup.id}", setup.described)
    yield record(f"series/{series.name}", head_of(series))
    while plan and plan.unsaved:
        index = plan.unsaved.pop()
        if index in plan.announced:
            plan.stored.add(index)
            yield record(f"plan/{index}/{series.name}", plan.announced[index])
        elif index in plan.stored:
            plan.stored.remove(index)
            yield f"plan/{index}/{series.name}", None


def head_of(series: Series) -> Head:
    head = Head(series.model_group.setup.id, series.born, series.heard_s, series.live_from)
    head.open, head.refit, head.labels = series.arrivals.open, series.refit, series.labels
    head.counter, head.is_counter = series.counter, series.is_counter
    head.verdicts, head.missing_to = series.verdicts, series.arrivals.missing_to
    head.handling, head.view = series.handling, series.view
    head.share, head.open_exposure = series.share, series.open_exposure
    head.delay, head.pause_s = series.wait.delay, series.pause_s
    head.opening, head.is_group = series.opening, series.is_group
    head.occasions = series.occasions
    if series.arrivals.whole_from_s > -math.inf:
        head.whole_from_s = series.arrivals.whole_from_s
    if series.arrivals.history_to is not None or series.wait.own_clock_s > -math.inf:
        head.history = (series.arrivals.history_to, series.wait.own_clock_s)
    if series.plan:
        head.inputs = (series.plan.names, series.plan.carried)
    return head


def snapshot_of(series: Series, journal_from: int) -> Snapshot:
    return Snapshot(
        journal_from=journal_from,
        covariates=series.model_group.covariates,
        closed=series.closed,
        zeros=series.zeros,
        latest=series.latest,
        incidents=series.incidents,
        model=series.model_group.bank.dump(series.row),
        detector=series.model_group.detector.dump(series.row),
        exposures=series.exposures.dump() if series.exposures else b"",
        morning=series.morning,
    )
