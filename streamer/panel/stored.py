"""A panel as a file of exported state. What only a panel needs goes in the file's summary."""

from pathlib import Path
from typing import Any

import msgspec
from pydantic import ValidationError

from countcast.streamer.common.records import Alert
from countcast.streamer.engine.series.model_group import Setup
from countcast.streamer.panel.answers import Style
from countcast.streamer.panel.learner import Learner
from countcast.streamer.state.format import damaged, decode, record
from countcast.streamer.state.portable import Export, export_engines
from countcast.streamer.state.restore import restore

_KEY = "panel"


class _Own(msgspec.Struct):
    """Add fields with defaults. A daemon's export has none of them."""

    keys: dict[str, Any] = {}
    """The settings that the user gave."""
    timezone: str | None = None
    """The one in use, which the first frame may have given."""
    style: Style | None = None
    varied: set[str] = set()
    alerts: list[Alert] | None = None
    past: dict[str, bytes] = {}
    """In the order in which the series came."""


def save(path: Path, learner: Learner, keys: dict[str, Any], style: Style | None) -> None:
    past = {name: learner.past.dump(name) for name in learner.pinned}
    zone = learner.keys.get("timezone")
    own = _Own(keys, zone, style, learner.varied, learner.replay.alerts, past)
    export_engines(path, [learner.engine], record(_KEY, own)[1])


def load(path: Path) -> tuple[Learner, dict[str, Any], Style | None]:
    export = Export(path)
    own = decode(_KEY, export.panel, _Own) if export.panel else _Own()
    stored = export.setups()
    keys = own.keys if export.panel else _shared(list(stored.values()))
    try:
        learner = Learner(keys | ({"timezone": own.timezone} if own.timezone else {}))
    except ValidationError as error:
        raise damaged(_KEY, error.errors()[0]["msg"]) from None
    merged = {}
    for name in dict.fromkeys([*filter(stored.__contains__, own.past), *stored]):
        base, setup = learner.settings.for_series(name), stored[name]
        if (key := (id(base), setup.id)) not in merged:
            merged[key] = base.model_copy(
                update={each: getattr(setup.settings, each) for each in setup.described}
            )
        learner.pinned[name] = merged[key]
    engine = learner.engine
    [records] = export.shares(1, lambda _: 0, was_down=False)
    list(restore(engine.changes, records))
    for series in engine.series.values():
        series.view = (
            None  # A panel has no views, and the engine would forget a lost view's series.
        )
        learner.past.load(series, own.past.get(series.name))
    list(engine.resume())
    kept = (alert for series in engine.series.values() for alert in series.incidents)
    learner.replay.alerts += kept if own.alerts is None else own.alerts
    learner.varied = own.varied if export.panel else set(learner.covariates)
    return learner, keys, own.style


def _shared(setups: list[Setup]) -> dict[str, Any]:
    """The settings that all of a daemon's series have, which new ones then take."""
    first, *others = {setup.id: setup.described for setup in setups}.values() or [{}]
    return {key: value for key, value in first.items() if all(o[key] == value for o in others)}
