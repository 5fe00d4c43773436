"""The records that store what a ledger lists.

A model is some tens of kilobytes, too much to write for each bucket. Closed buckets go to a
journal instead, and each earns a few hundred bytes towards the snapshot that is most overdue.
So the traffic for a bucket is bounded, and so is the journal that a restore has to replay.
"""

import itertools
import math
from collections.abc import Iterator

from countcast.streamer.engine.inputs import PLAIN
from countcast.streamer.engine.ledger import Ledger
from countcast.streamer.engine.pools import Lean
from countcast.streamer.engine.series import Close, Series
from countcast.streamer.state import digest
from countcast.streamer.state.format import Head, Meta, Snapshot, Switch, record

Record = tuple[str, bytes | None]

_EARNED_BYTES = 700
_BUCKETS_PUT_OFF = 2
_CAUGHT_UP_BYTES = 4 << 20  # In each commit that closes nothing.
_ENTRY_CLOSES = 350  # Keeps an entry under Kafka's 1 MiB even with the longest names.


def checkpoint(ledger: Ledger) -> Iterator[Record]:
    for key, value in _changes(ledger):
        ledger.digest += digest.note(ledger.terms, key, value)
        yield key, value
    ledger.saved_uptime_s = ledger.roster.uptime_s
    yield record("meta", _meta(ledger))


def _changes(ledger: Ledger) -> Iterator[Record]:
    deleted, ledger.deleted = ledger.deleted, []
    for key in deleted:
        yield key, None
    put_off = _put_off(ledger)
    yield from _journal(ledger)
    yield from _snapshots(ledger, put_off)
    yield from _pools(ledger)
    touched, ledger.touched = ledger.touched, set()
    for series in touched:
        yield from _head(ledger, series)
    while ledger.alerted:
        series = ledger.alerted.pop()
        yield record(f"incidents/{series.name}", series.incidents)
    unsaved, ledger.outbox.unsaved = ledger.outbox.unsaved, set()
    for number in sorted(unsaved):
        yield _kept_or_deleted(f"outbox/{number}", ledger.outbox.waiting.get(number))
    while ledger.exclusions.unsaved:
        exclusion = ledger.exclusions.held.get(id := ledger.exclusions.unsaved.pop())
        yield _kept_or_deleted(f"exclusion/{id}", exclusion)
    while ledger.strays.unsaved:
        name = ledger.strays.unsaved.pop()
        yield _kept_or_deleted(f"held/{name}", ledger.strays.held.get(name))
    while ledger.unsaved_outages:
        source = ledger.unsaved_outages.pop()
        yield _kept_or_deleted(f"outage/{source}", ledger.outages.get(source))
    for name, body in ledger.home.changes():
        if body is not None or f"groups/{name}" in ledger.terms:
            yield _kept_or_deleted(f"groups/{name}", body)
    if ledger.gaps_changed:
        ledger.gaps_changed = False
        yield record("gaps", ledger.watermark.gaps)


def _kept_or_deleted(key: str, body: object | None) -> Record:
    return (key, None) if body is None else record(key, body)


def _meta(ledger: Ledger) -> Meta:
    return Meta(
        ledger.watermark.newest_s,
        ledger.roster.uptime_s,
        ledger.journal_start,
        ledger.journal_end,
        len(ledger.roster.series),
        len(ledger.snapshots),
        len(ledger.exclusions.held),
        ledger.watermark.lead,
        ledger.watermark.leap,
        ledger.digest,
    )


def _put_off(ledger: Ledger) -> int:
    """The bytes of snapshots left to later commits, so that forecasts do not wait for them."""
    if ledger.steps:
        return _BUCKETS_PUT_OFF * _EARNED_BYTES * len(ledger.roster.series)
    return max(ledger.credit - _CAUGHT_UP_BYTES, 0)


def _journal(ledger: Ledger) -> Iterator[Record]:
    steps, ledger.steps = ledger.steps, []
    ledger.credit += _EARNED_BYTES * len(steps)
    for prior, alike in itertools.groupby(steps, _prior_taken):
        while entry := list(itertools.islice(alike, _ENTRY_CLOSES)):
            for step in entry:
                series = ledger.roster.series[step.series]
                ledger.uncovered.setdefault(series, ledger.journal_end)
                if series.plan and series.plan.unsaved:
                    ledger.touched.add(series)
            if prior is None:
                body: object = [_shortest(step) for step in entry if isinstance(step, Close)]
            else:
                body = Switch(prior, [step.series for step in entry])
            yield record(f"journal/{ledger.journal_end}", body)
            ledger.journal_end += 1


def _prior_taken(step: Close | Lean) -> int | None:
    return step.prior if isinstance(step, Lean) else None


def _pools(ledger: Ledger) -> Iterator[Record]:
    """A prior stays for as long as a restore could step a series that leans on it."""
    pools, stored = ledger.pools, ledger.priors
    if pools.changed:
        pools.changed, before, ledger.versions = False, ledger.versions, pools.versions()
        for pool in sorted(before.keys() | ledger.versions.keys()):
            if before.get(pool) != ledger.versions.get(pool):
                yield _kept_or_deleted(f"pool/{pool}", ledger.versions.get(pool))
        for id, prior in pools.unsaved.items():
            if id not in stored:
                yield record(f"prior/{id}", prior.to_bytes())
            stored[id] = None
        pools.unsaved.clear()
        for id, free_from in stored.items():
            if free_from is None and id not in pools.priors:
                stored[id] = ledger.journal_end
    for id, free_from in list(stored.items()):
        if free_from is not None and free_from <= ledger.journal_start:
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


def _snapshots(ledger: Ledger, put_off: int) -> Iterator[Record]:
    while ledger.unreplayable or (ledger.credit > put_off and ledger.uncovered):
        earned = not ledger.unreplayable
        series = next(iter(ledger.uncovered)) if earned else ledger.unreplayable.pop()
        ledger.uncovered.pop(series, None)
        ledger.snapshots.add(series.name)
        key, value = record(f"model/{series.name}", snapshot_of(series, ledger.journal_end))
        # A debt is capped, or a change of settings would let the journal grow for days.
        ledger.credit = max(ledger.credit - len(value), -4 * len(value))
        yield key, value
    ledger.credit = min(ledger.credit, put_off)
    needed = next(iter(ledger.uncovered.values()), ledger.journal_end)
    for number in range(ledger.journal_start, needed):
        yield f"journal/{number}", None
    ledger.journal_start = needed


def _head(ledger: Ledger, series: Series) -> Iterator[Record]:
    setup, plan = series.cohort.setup, series.plan
    if setup.id not in ledger.setups:
        ledger.setups.add(setup.id)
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
    head = Head(series.cohort.setup.id, series.born, series.heard_s, series.live_from)
    head.open, head.refit, head.labels = series.open, series.refit, series.labels
    head.counter, head.is_counter = series.counter, series.is_counter
    head.verdicts, head.missing_to = series.verdicts, series.missing_to
    head.handling, head.view = series.handling, series.view
    head.share, head.open_exposure = series.share, series.open_exposure
    head.delay, head.pause_s = series.delay, series.pause_s
    head.opening, head.is_group = series.opening, series.is_group
    head.occasions = series.occasions
    if series.whole_from_s > -math.inf:
        head.whole_from_s = series.whole_from_s
    if series.history_to is not None or series.own_clock_s > -math.inf:
        head.history = (series.history_to, series.own_clock_s)
    if series.plan:
        head.inputs = (series.plan.names, series.plan.carried)
    return head


def snapshot_of(series: Series, journal_from: int) -> Snapshot:
    return Snapshot(
        journal_from=journal_from,
        covariates=series.cohort.covariates,
        closed=series.closed,
        zeros=series.zeros,
        latest=series.latest,
        incidents=series.incidents,
        model=series.cohort.bank.dump(series.row),
        detector=series.cohort.detector.dump(series.row),
        exposures=series.exposures.dump() if series.exposures else b"",
        morning=series.morning,
    )
