"""The metrics of each series, written straight in Prometheus' text format.

prometheus-client would build an object for each sample, and hold the event loop while it did.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from countcast.models.online.bank import Bank
from countcast.streamer.common.records import Alert, Forecast
from countcast.streamer.engine.engine import Engine
from countcast.streamer.engine.series.series import Series
from countcast.streamer.groups.mail import UNDECIDED
from countcast.streamer.monitoring.ahead import Leads
from countcast.streamer.monitoring.labels import escape, label_text, valid_labels
from countcast.streamer.monitoring.names import stem_of
from countcast.streamer.monitoring.normal import normal_range

# Prometheus itself renames a `job` or an `instance` that clashes with the scrape's own.
_TAKEN = frozenset({"series", "direction", "parameter", "outcome", "le", "quantile"})
_TAKEN_IN_AHEAD = frozenset({"series", "lead", "bound", "le", "quantile"})
# Fewer, so that a join finds the user's labels under their own names.
_TAKEN_IN_NORMAL = frozenset({"series", "query", "bound", "le", "quantile"})


class Family(NamedTuple):
    name: str
    about: str

    @property
    def header(self) -> str:
        return f"# HELP {self.name} {self.about}\n# TYPE {self.name} gauge\n"


def _start_s(forecast: Forecast) -> int:
    return int(datetime.fromisoformat(forecast.timestamp).timestamp())


_FROM_FORECAST: dict[Family, Callable[[Forecast], float | None]] = {
    Family("countcast_forecast_mean", "Expected count of the next bucket."): attrgetter("mean"),
    Family("countcast_forecast_size", "Negative-binomial size of the forecast."): attrgetter(
        "size"
    ),
    Family("countcast_forecast_lower", "The forecast's 5% point."): attrgetter("quantiles.low"),
    Family("countcast_forecast_median", "The forecast's median."): attrgetter("quantiles.median"),
    Family("countcast_forecast_upper", "The forecast's 95% point."): attrgetter("quantiles.high"),
    Family("countcast_forecast_agents", "Agents needed in the next bucket."): attrgetter("agents"),
    Family("countcast_forecast_timestamp_seconds", "Start of the next bucket."): _start_s,
    Family("countcast_last_observed", "Count of the last bucket."): attrgetter("previous.count"),
    Family("countcast_last_expected", "The last count's forecast."): attrgetter("previous.mean"),
    Family("countcast_last_p_value", "The last count's p-value."): attrgetter("previous.p_value"),
}
_STALE = Family("countcast_stale", "1 if the series has stopped reporting.")
_WARMING_UP = Family("countcast_warming_up", "1 until the series has seen enough to forecast.")
_WAIT = Family("countcast_wait_seconds", "How long a bucket of arrivals stays open past its end.")
_INCOMPLETE = Family("countcast_incomplete", "1 if late data may have left the last bucket short.")
_HYPERPARAMETER = Family("countcast_hyperparameter", "A hyperparameter of the series' model.")
_REFIT_AGE = Family("countcast_refit_age_seconds", "Time since the series' last refit.")
_NORMAL_RATE = Family("countcast_normal_rate", "The range of normal, as a count a second.")
_NORMAL_RATIO = Family("countcast_normal_ratio", "The range of normal, as count over exposure.")
_AHEAD = Family("countcast_ahead", "The count of the bucket at a lead. No open drop lowers it.")
_INCIDENT = Family("countcast_incident_firing", "1 while the series has a firing incident.")

Lines = tuple[Family, list[str]]
_Named = Sequence[tuple[str, Series]]
"""Each series, after the text of its labels."""


def series_lines(shown: Sequence[tuple[Engine, Series]], now_s: float) -> Iterator[Lines]:
    # A series may have expired, and its row been reused, since it was chosen.
    held = [
        (_identity(series.name, series.labels), engine, series)
        for engine, series in shown
        if engine.series.get(series.name) is series
    ]
    named = [(labels, series) for labels, _, series in held]
    yield from _forecast_lines(named)
    yield _flag_lines(_STALE, [(at, engine.is_stale(one, now_s)) for at, engine, one in held])
    yield _flag_lines(_WARMING_UP, [(at, one.warming_up) for at, one in named])
    arrivals = [(at, one) for at, one in named if one.kind == "arrivals"]
    yield _WAIT, [f"{_WAIT.name}{{{at}}} {one.wait_s:.10g}\n" for at, one in arrivals]
    yield _flag_lines(_INCOMPLETE, [(at, one.incomplete) for at, one in arrivals])
    yield from _normal_lines([(engine, one) for _, engine, one in held], now_s)
    yield _hyperparameter_lines(named)
    yield _refit_lines(named, now_s)


def _flag_lines(family: Family, flags: Sequence[tuple[str, bool]]) -> Lines:
    return family, [f"{family.name}{{{labels}}} {flag:d}\n" for labels, flag in flags]


def _forecast_lines(named: _Named) -> Iterator[Lines]:
    forecasts = [(labels, series.latest) for labels, series in named if series.latest]
    for family, read in _FROM_FORECAST.items():
        name = family.name
        lines = [
            f"{name}{{{labels}}} {value}\n"
            for labels, forecast in forecasts
            if (value := read(forecast)) is not None
        ]
        yield family, lines


def _normal_lines(held: Sequence[tuple[Engine, Series]], now_s: float) -> Iterator[Lines]:
    lines: dict[Family, list[str]] = {_NORMAL_RATE: [], _NORMAL_RATIO: []}
    for engine, series in held:
        query = engine.settings.prometheus.query_for(series.name)
        if not (query or series.is_counter) or series.warming_up or engine.is_stale(series, now_s):
            continue
        as_ratio = bool(query and query.exposure)
        if normal := normal_range(series, as_ratio):
            family = _NORMAL_RATIO if as_ratio else _NORMAL_RATE
            own = {"series": series.name, "query": stem_of(series.name)}
            labels = label_text(own | valid_labels(series.labels, _TAKEN_IN_NORMAL))
            lines[family] += [
                f'{family.name}{{{labels},bound="{bound}"}} {value:.6g}\n'
                for bound, value in normal._asdict().items()
            ]
    yield from lines.items()


def ahead_lines(shown: Sequence[tuple[Engine, Series]], leads: Leads, now_s: float) -> Lines:
    return _AHEAD, [
        f"{_AHEAD.name}{{{_identity(series.name, series.labels, _TAKEN_IN_AHEAD)},"
        f'lead="{escape(lead)}",bound="{bound}"}} {value:.6g}\n'
        for engine, series in shown
        if engine.series.get(series.name) is series
        for lead, counts in leads.of(engine, series, now_s).items()
        for bound, value in counts._asdict().items()
    ]


def _hyperparameter_lines(named: _Named) -> Lines:
    rows_of: defaultdict[Bank, dict[str, int]] = defaultdict(dict)
    for labels, series in named:
        rows_of[series.model_group.bank][labels] = series.row
    name = _HYPERPARAMETER.name
    return _HYPERPARAMETER, [
        f'{name}{{{labels},parameter="{parameter}"}} {value:.6g}\n'
        for bank, rows in rows_of.items()
        for parameter, values in bank.hyperparameters(np.array([*rows.values()])).items()
        for labels, value in zip(rows, values.tolist(), strict=True)
    ]


def _refit_lines(named: _Named, now_s: float) -> Lines:
    name = _REFIT_AGE.name
    return _REFIT_AGE, [
        f'{name}{{{labels},outcome="{refit.outcome}"}} {max(now_s - refit.at_s, 0):.0f}\n'
        for labels, series in named
        if (refit := series.refit)
    ]


def incident_lines(incidents: Sequence[Alert]) -> Lines:
    """One that is yet to be ruled on is left out, since a rule would take it for a page."""
    return _INCIDENT, [
        f"{_INCIDENT.name}{{{_incident_labels(alert)}}} 1\n"
        for alert in incidents
        if alert.parent != UNDECIDED
    ]


def _incident_labels(alert: Alert) -> str:
    own = {"direction": alert.direction, "parent": alert.parent, "no_data": "1" * alert.no_data}
    given = {name: value for name, value in own.items() if value}
    return f"{_identity(alert.series, alert.labels, _TAKEN.union(given))},{label_text(given)}"


def _identity(name: str, labels: Mapping[str, str] | None, taken: frozenset[str] = _TAKEN) -> str:
    own = f'series="{escape(name)}"'
    others = label_text(valid_labels(labels, taken)) if labels else ""
    return f"{own},{others}" if others else own
