"""A replay's report: the dashboard's page, with its scripts and data, in one file."""

import base64
import hashlib
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from urllib.parse import quote

import numpy as np

from countcast.models.arrays import Ints
from countcast.streamer.clock.interval import DAY_S, Interval
from countcast.streamer.clock.usual import usual_hours
from countcast.streamer.common.errors import UserError
from countcast.streamer.common.records import Alert
from countcast.streamer.common.terminal import progress_bar
from countcast.streamer.common.whole_files import replacing
from countcast.streamer.engine.engine import Engine
from countcast.streamer.engine.forecasts.multistep import Ahead, MultiStepForecast
from countcast.streamer.engine.series.series import Series
from countcast.streamer.engine.series.views import Past
from countcast.streamer.replay.observed import Observed
from countcast.streamer.replay.pages import STYLE, Pages
from countcast.streamer.replay.track_record import Lead
from countcast.streamer.web import documents
from countcast.streamer.web.answers import encode
from countcast.streamer.web.assets import assets
from countcast.streamer.web.open_hours import OpenHours
from countcast.streamer.web.season import season

# A browser opens a report of this size in a few seconds.
MAX_SERIES = 500
MAX_BUCKETS = 500_000
MAX_DAYS_SCORED = 7_000  # Shared among the series.
_YEAR_DAYS = 364
_MOST_BUCKETS_AHEAD = 288
_ASSETS = re.compile(r"<!-- assets.*<!-- /assets -->", re.DOTALL)
_IMPORT = re.compile(r'^import .* from "\./(.+)";\n', re.MULTILINE)
_EXPORT = re.compile(r"^export ", re.MULTILINE)


def write_report(
    path: Path,
    engine: Engine,
    forecasts: Mapping[str, Observed],
    alerts: list[Alert],
    title: str,
    track_record: Callable[[str, int], list[Lead]] = lambda name, most_days: [],
    exposures: Callable[[str], list[float]] = lambda name: [],
    pages: Pages | None = None,
) -> None:
    """`exposures` gives those of a share's buckets."""
    by_series: dict[str, list[Alert]] = defaultdict(list)
    for alert in alerts:
        by_series[alert.series].append(alert)
    names = [name for name in forecasts if name in engine.series]
    names.sort(key=lambda name: (-len(by_series[name]), forecasts[name].p_value.min(initial=1)))
    shown = _that_fit(names, forecasts)
    most_days = min(MAX_DAYS_SCORED // max(len(shown), 1), _YEAR_DAYS)
    pictured = []
    with progress_bar("Reporting") as progress:
        for name in shown:
            leads = [_described(lead) for lead in track_record(name, most_days)]
            series = _pictured(engine.series[name], forecasts[name], by_series[name])
            if engine.series[name].share:
                series["history"]["exposure"] = exposures(name)[-MAX_BUCKETS:]
            pictured.append(series | {"track_record": leads})
            progress(len(pictured) / len(shown))
    report = {"title": title, "notes": _omissions(shown, forecasts), "series": pictured}
    try:
        with replacing(path) as draft:
            draft.write_bytes(_page(encode(report).decode(), pages).encode())
    except OSError as error:
        raise UserError(
            f"{path}: the report cannot be written ({error.strerror}); give --report another path"
        ) from None


def _described(lead: Lead) -> documents.Document:
    return lead._asdict() | {"by_bucket": lead.by_bucket._asdict(), "by_day": lead.by_day._asdict()}


def _that_fit(names: list[str], forecasts: Mapping[str, Observed]) -> list[str]:
    room = MAX_BUCKETS
    for taken, name in enumerate(names):
        room -= len(forecasts[name].mean)
        if taken == MAX_SERIES or (taken and room < 0):
            return names[:taken]
    return names


def _omissions(shown: list[str], forecasts: Mapping[str, Observed]) -> list[str]:
    notes = []
    if len(shown) < len(forecasts):
        notes.append(
            f"This report shows the {len(shown):,} most surprising of {len(forecasts):,} series. "
            "Replay with --out for them all."
        )
    if shown and len(forecasts[shown[0]].mean) > MAX_BUCKETS:
        notes.append(f"The chart shows the last {MAX_BUCKETS:,} buckets. --out has them all.")
    return notes


def _pictured(series: Series, observed: Observed, alerts: list[Alert]) -> documents.Document:
    """What the dashboard would fetch about the series, with the whole replay as its history."""
    detail = documents.detail(series, stale=False, now_s=0)
    if refit := detail["refit"]:
        # A replay's refits happen at a bucket, not at a time.
        refit["timestamp"] = refit["age_s"] = None
    last = Observed._make(column[-MAX_BUCKETS:] for column in observed)
    history = documents.history(
        Past(last.start_s, last.count, last.mean, last.size, last.low, last.high)
    )
    index = np.array([series.calendar.index(start_s) for start_s in observed.start_s.tolist()])
    hours = OpenHours(series.calendar, index)
    return {
        **detail,
        **hours.describe(series.closed, alerts),
        "incidents": alerts,
        "history": {**history, "season": season(series, last.start_s)},
        "forecasts": _ahead(series, observed, index),
    }


def _ahead(series: Series, observed: Observed, index: Ints) -> list[Ahead]:
    hours = usual_hours(index, series.calendar)
    return MultiStepForecast(
        series, _horizon(series, observed), hours.include if hours else None
    ).compute()


def _horizon(series: Series, observed: Observed) -> int:
    """Up to a day, or to 52 long buckets, but not so far that the forecast crowds out the past."""
    interval = Interval.parse(series.settings.interval)
    wanted = min(max(DAY_S // interval.seconds, 52), _MOST_BUCKETS_AHEAD)
    return min(wanted, max(len(observed.mean) // 4, 1))


def _page(report_json: str, pages: Pages | None) -> str:
    files = assets()
    style = files["uplot.min.css"] + files["style.css"] + STYLE
    script = f"/*\n{files['uplot.LICENSE.txt']}*/\n{files['uplot.min.js']}\n"
    script += "{\n" + _bundled("report.js", set()) + "}\n"
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
    # With no "<" in it, no name can end the element that holds the data.
    data = report_json.replace("<", "\\u003c")
    head = (
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        "<title>countcast</title>\n"
        f'<link rel="icon" href="data:image/svg+xml,{quote(files["icon.svg"])}">\n'
        f"<style>{style}</style>\n"
        f'<script type="application/json" id="report">{data}</script>\n'
        f'<script type="module">{script}</script>'
    )
    body = files["index.html"].replace("<!-- pages -->", pages.html() if pages else "")
    return _ASSETS.sub(lambda _: head, body)


def _bundled(name: str, included: set[str]) -> str:
    """A module after those that it imports, in one scope: their top-level names must differ."""
    if name in included:
        return ""
    included.add(name)
    source = assets()[name]
    imported = "".join(_bundled(other, included) for other in _IMPORT.findall(source))
    return imported + _EXPORT.sub("", _IMPORT.sub("", source))


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
