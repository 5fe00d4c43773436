"""A replay from start to finish: read the file, run the engine, write and print the results."""

import functools
from pathlib import Path
from typing import NamedTuple

from countcast.streamer.engine.outlook import check_horizon
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.reading import in_buckets, read_aloud
from countcast.streamer.files.writing import check_format
from countcast.streamer.replay import outputs
from countcast.streamer.replay.horizon import all_at_horizon
from countcast.streamer.replay.report import write_report
from countcast.streamer.replay.run import replayed
from countcast.streamer.replay.track_record import track_record
from countcast.streamer.settings.schema import Settings
from countcast.streamer.terminal import check_destinations


class Destinations(NamedTuple):
    forecasts: Path | None
    alerts: Path | None
    report: Path | None


def replay_file(
    file: Path, options: FileOptions, settings: Settings, horizon: int, to: Destinations
) -> None:
    check_destinations(file, to)
    check_format("--out", to.forecasts)
    check_format("--alerts", to.alerts)
    reading = in_buckets(read_aloud(file, options, settings), settings)
    for calendar in reading.calendars():
        check_horizon(horizon, calendar)
    reading.announce()

    replay = replayed(reading, "Replaying")
    forecasts = replay.observed()
    if horizon > 1:
        forecasts = all_at_horizon(replay, forecasts, horizon)

    if to.forecasts:
        outputs.write_forecasts(to.forecasts, replay.engine, forecasts)
    if to.alerts:
        outputs.write_alerts(to.alerts, replay.engine, replay.alerts)
    if to.report:
        title, scored = Path(reading.table.source).name, functools.partial(track_record, replay)
        write_report(
            to.report, replay.engine, forecasts, replay.alerts, title, scored, replay.exposures
        )
    print(*outputs.score_lines(replay.engine, forecasts, horizon), sep="\n")
    print(f"Incidents: {sum(alert.state == 'firing' for alert in replay.alerts):,}")
