"""Stored records back into an engine, under the settings that they were written with."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

from pydantic import ValidationError

from countcast.streamer.engine.cohort import Setup
from countcast.streamer.engine.exclusions import Exclusion
from countcast.streamer.engine.inputs import Announcement, Plan
from countcast.streamer.engine.ledger import Ledger
from countcast.streamer.engine.series import Series
from countcast.streamer.engine.shares import Exposures
from countcast.streamer.engine.watermark import Gap
from countcast.streamer.records import Alert
from countcast.streamer.settings.series import SeriesSettings
from countcast.streamer.state.format import Head, Meta, Snapshot, damaged, decode, format_of
from countcast.streamer.state.journal import replay
from countcast.streamer.state.upgrade import Upgrade

_KINDS = {"meta", "gaps", "setup", "journal", "outbox", "exclusion"}
_KINDS |= {"series", "plan", "model", "incidents"}
_PAUSE_EVERY = 50


def restore(ledger: Ledger, records: Iterable[tuple[str, bytes]]) -> Iterator[None]:
    stored: dict[str, dict[str, bytes]] = defaultdict(dict)
    for number, (key, value) in enumerate(records, 1):
        kind, _, name = key.partition("/")
        if kind in _KINDS:
            stored[kind][name] = value
        elif kind != "driver":
            decode(key, value, object)  # If a newer release wrote it, that is the thing to say.
            raise damaged(key, "no record has such a key")
        if number % _PAUSE_EVERY == 0:
            yield
    if not stored:
        return
    meta = _restore_partition(ledger, stored)
    setups = {name: _setup(name, value) for name, value in stored["setup"].items()}
    ledger.setups = set(setups)
    ledger.snapshots = set(stored["model"])
    if (len(stored["series"]), len(stored["model"])) != (meta.series, meta.snapshots):
        raise damaged("meta", "the records of some series are missing")
    journal_from, upgrade = {}, Upgrade() if format_of(stored["meta"][""]) == 1 else None
    for number, (name, value) in enumerate(stored["series"].items(), 1):
        snapshot = stored["model"].pop(name, None)
        journal_from[name] = _restore_series(ledger, setups, name, value, snapshot, upgrade)
        if number % _PAUSE_EVERY == 0:
            yield
    _restore_plans(ledger, stored["plan"])
    published = _published_incidents(ledger, stored["incidents"])
    for batch in replay(ledger, stored["journal"], journal_from):
        if upgrade:
            upgrade.recover_incidents(batch, published)
        yield
    for number, series in enumerate(ledger.roster.series.values(), 1):
        _follow_published(series, published[series.name])
        if upgrade:
            ledger.reshaped(series)
        if number % (20 * _PAUSE_EVERY) == 0:
            yield
        if series.closed is not None:  # A head is not rewritten when its buckets close.
            series.open = {at: count for at, count in series.open.items() if at > series.closed}


def _restore_partition(ledger: Ledger, stored: dict[str, dict[str, bytes]]) -> Meta:
    if not stored["meta"]:
        raise damaged("meta", "it is missing")
    meta = decode("meta", stored["meta"][""], Meta)
    ledger.watermark.newest_s = meta.newest_s
    ledger.watermark.lead, ledger.watermark.leap = meta.lead, meta.leap
    ledger.roster.uptime_s = ledger.saved_uptime_s = meta.uptime_s
    ledger.journal_start, ledger.journal_end = meta.journal_start, meta.journal_end
    if stored["gaps"]:
        ledger.watermark.gaps = decode("gaps", stored["gaps"][""], list[Gap])
    if len(stored["exclusion"]) != meta.exclusions:
        raise damaged("meta", "some exclusions are missing")
    for id, value in stored["exclusion"].items():
        ledger.exclusions.held[id] = decode(f"exclusion/{id}", value, Exclusion)
    alerts = {
        _number(f"outbox/{name}", name): decode(f"outbox/{name}", value, Alert)
        for name, value in stored["outbox"].items()
    }
    ledger.outbox.waiting = dict(sorted(alerts.items()))
    ledger.outbox.next_number = max(alerts, default=-1) + 1
    ledger.outbox.release()
    return meta


def _setup(name: str, value: bytes) -> Setup:
    key = f"setup/{name}"
    try:
        return Setup(SeriesSettings.model_validate(decode(key, value, dict[str, Any])))
    except ValidationError as error:
        raise damaged(key, error.errors()[0]["msg"]) from None


def _restore_series(
    ledger: Ledger,
    setups: dict[str, Setup],
    name: str,
    value: bytes,
    model: bytes | None,
    upgrade: Upgrade | None,
) -> int:
    """Add a series to the roster, and give the first journal entry that applies to it."""
    head = decode(f"series/{name}", value, Head)
    if head.setup not in setups:
        raise damaged(f"setup/{head.setup}", "it is missing")
    setup, current = setups[head.setup], ledger.roster.setup_for(name)
    setup = current if current.id == setup.id else setup
    if model is None:
        cohort = setup.cohort(len(setup.settings.covariates or ()))
        series, journal_from = Series(name, cohort, cohort.add(name)), head.born
    else:
        snapshot = decode(f"model/{name}", model, Snapshot)
        series, journal_from = _from_snapshot(name, setup, snapshot, upgrade), snapshot.journal_from
    series.born, series.heard_s, series.live_from = head.born, head.heard_s, head.live_from
    series.open, series.refit, series.labels = head.open, head.refit, head.labels
    series.counter, series.is_counter = head.counter, head.is_counter
    series.verdicts, series.missing_to = head.verdicts, head.missing_to
    series.handling, series.share = head.handling, head.share
    series.open_exposure = head.open_exposure
    series.delay, series.pause_s = head.delay, head.pause_s
    if head.view:
        ledger.roster.join_view(series, head.view)
    if head.history:
        series.history_to, series.own_clock_s = head.history
    if head.inputs:
        series.plan = Plan(*head.inputs)
    ledger.roster.series[name] = series
    return journal_from


def _from_snapshot(name: str, setup: Setup, snapshot: Snapshot, upgrade: Upgrade | None) -> Series:
    cohort = setup.cohort(snapshot.covariates)
    try:
        if snapshot.judge is None:
            row, _ = cohort.bank.load(snapshot.model)
            cohort.detector.load(row, snapshot.detector)
        else:  # An import has these beside a `meta` of this release, and no journal.
            row = (upgrade or Upgrade()).convert(name, cohort, snapshot.model, snapshot.judge)
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(f"model/{name}", str(error)) from None
    series = Series(name, cohort, row)
    series.closed, series.zeros = snapshot.closed, snapshot.zeros
    series.latest, series.incidents = snapshot.latest, snapshot.incidents
    series.last_count = snapshot.latest.previous.count if snapshot.latest else 0
    series.exposures = Exposures(snapshot.exposures) if snapshot.exposures else None
    return series


def _restore_plans(ledger: Ledger, records: dict[str, bytes]) -> None:
    for rest, value in records.items():
        key, (text, _, name) = f"plan/{rest}", rest.partition("/")
        series, index = ledger.roster.series.get(name), _number(key, text)
        if series is None or series.plan is None:
            raise damaged(key, "its series is missing")
        series.plan.announce(index, decode(key, value, Announcement))
        series.plan.unsaved.clear()
        series.plan.stored.add(index)


def _published_incidents(ledger: Ledger, records: dict[str, bytes]) -> dict[str, list[Alert]]:
    found = {name: series.incidents for name, series in ledger.roster.series.items()}
    for name, value in records.items():
        if name not in found:
            raise damaged(f"incidents/{name}", "its series is missing")
        found[name] = decode(f"incidents/{name}", value, list[Alert])
    return found


def _follow_published(series: Series, published: list[Alert]) -> None:
    """What was published stands, whatever this release's model has made of the journal."""
    series.incidents, detector = published, series.cohort.detector
    if firing := series.incident:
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
