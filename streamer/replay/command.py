"""A replay from start to finish: read the input, run the engine, write and print the results."""

import functools
import logging
from pathlib import Path
from typing import NamedTuple

from countcast.streamer.adjustments.table import AdjustmentTable, met_in_the_past
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.common.errors import UserError
from countcast.streamer.common.terminal import check_destinations
from countcast.streamer.engine.forecasts.multistep import check_horizon
from countcast.streamer.files.formats.writing import check_format
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.reading import in_buckets, read_aloud
from countcast.streamer.replay import outputs
from countcast.streamer.replay.driver import Replay
from countcast.streamer.replay.horizon import all_at_horizon
from countcast.streamer.replay.pages import Pages
from countcast.streamer.replay.report import write_report
from countcast.streamer.replay.run import replayed
from countcast.streamer.replay.track_record import track_record
from countcast.streamer.settings.schema import Settings

_log = logging.getLogger("countcast.replay")


class Destinations(NamedTuple):
    forecasts: Path | None
    alerts: Path | None
    report: Path | None
    pages: Path | None = None

    def check(self, file: Path | None) -> None:
        check_destinations(file, self)
        check_format("--out", self.forecasts)
        check_format("--alerts", self.alerts)
        check_format("--pages", self.pages)


def replay_file(
    file: Path,
    options: FileOptions,
    settings: Settings,
    horizon: int,
    to: Destinations,
    adjustments: AdjustmentTable | None = None,
) -> None:
    to.check(file)
    reading = in_buckets(read_aloud(file, options, settings), settings)
    for calendar in reading.calendars():
        check_horizon(horizon, calendar)
    reading.announce()
    replay = replayed(reading, "Replaying", adjustments=adjustments)
    _note_unused(replay, adjustments)
    _tell(replay, Path(reading.table.source).name, horizon, to, bool(to.pages))


def replay_prometheus(
    start: str,
    end: str | None,
    settings: Settings,
    horizon: int,
    to: Destinations,
    adjustments: AdjustmentTable | None = None,
) -> None:
    """Buckets are kept and scored only if an output needs them: a fleet's month is gigabytes."""
    from countcast.streamer.replay.backtest import Backtest, span_of

    to.check(None)
    span = span_of(start, end, settings.timezone)
    if not settings.prometheus.url:
        raise UserError("--from reads Prometheus; give --config a file that sets prometheus.url")
    for each in settings.all_series_settings():
        check_horizon(horizon, Calendar(each))
    replay = Backtest(settings, keeps=bool(to.forecasts or to.report or horizon > 1))
    if adjustments:
        adjustments.give(replay.engine)
    replay.read(span)
    _note_unused(replay, adjustments)
    _tell(replay, f"Prometheus from {start}", horizon, to, with_pages=True)


def _note_unused(replay: Replay, adjustments: AdjustmentTable | None) -> None:
    if adjustments is None:
        return
    engine, used = replay.engine, set[str]()
    for name, closes in replay.closes.items():
        used |= met_in_the_past(engine, name, closes.indices)
    for note in adjustments.unused(engine.series, replay.closes, used):
        _log.warning("%s", note)


def _tell(replay: Replay, title: str, horizon: int, to: Destinations, with_pages: bool) -> None:
    settings = replay.engine.settings
    with_pages = with_pages or settings.notify.enabled
    pages = Pages(replay.pages, replay.alerts, settings.notify)
    forecasts = replay.observed()
    if horizon > 1:
        forecasts = all_at_horizon(replay, forecasts, horizon)

    if to.forecasts:
        outputs.write_forecasts(to.forecasts, replay, forecasts, horizon)
    if to.alerts:
        outputs.write_alerts(to.alerts, replay.engine, replay.alerts)
    if to.pages:
        pages.write(to.pages, replay.engine)
    if to.report:
        scored, shown = functools.partial(track_record, replay), pages if with_pages else None
        write_report(
            to.report,
            replay.engine,
            forecasts,
            replay.alerts,
            title,
            scored,
            replay.exposures,
            shown,
        )
    if forecasts:
        print(*outputs.score_lines(replay.engine, forecasts, horizon), sep="\n")
    print(f"Incidents: {len({alert.id for alert in replay.alerts if alert.state == 'firing'}):,}")
    if with_pages:
        print(*pages.lines(), sep="\n")
