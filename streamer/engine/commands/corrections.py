"""What an operator's exclusion, verdict or deletion does to one series.

The journal cannot replay any of it, so the caller marks the series as reshaped. The model has
taken every closed bucket by then. After a crash, `unlearn` may be repeated for the same buckets.
"""

from datetime import datetime

import numpy as np

from countcast.streamer.common.records import Alert
from countcast.streamer.engine.alerts import incidents
from countcast.streamer.engine.series.series import Series


def unlearn(series: Series, first_index: int, last_index: int) -> None:
    """These closed buckets, both ends included, were not normal. Some may predate the series."""
    series.corrections += 1
    span = np.array([first_index, last_index])
    local_s = np.array([series.calendar.bucket(index).local_s for index in span.tolist()])
    series.model_group.bank.unlearn(series.row, span, local_s)


def unlearn_incident(series: Series, id: str) -> None:
    if (lasted := buckets_of(series, id)) and series.closed is not None:
        unlearn(series, lasted[0], min(lasted[-1], series.closed))


def apply_verdict(series: Series, alert: Alert, real: bool) -> None:
    """Whether the incident was worth a page. `alert` is its earliest record that is still kept."""
    kept = {each.id for each in series.incidents}
    series.verdicts = {id: was for id, was in series.verdicts.items() if id in kept}
    series.verdicts[alert.id] = real
    detector = series.model_group.detector
    (detector.heed if real else detector.dismiss)(series.row, alert.count, alert.mean)


def dismiss(series: Series, why: str) -> list[Alert]:
    """Resolve the firing incident, and let the detector fire anew if counts call for it."""
    alerts = incidents.abandon(series, why)
    series.model_group.detector.drop_incident(series.row)
    return alerts


def buckets_of(series: Series, id: str) -> range:
    """From the bucket in which an incident began to the one in which it resolved, or the last."""
    latest = next(alert for alert in reversed(series.incidents) if alert.id == id)
    first, last = (
        series.calendar.index(datetime.fromisoformat(stamp).timestamp())
        for stamp in (latest.began or latest.since, latest.timestamp)
    )
    if latest.state == "firing" and series.closed is not None:
        last = series.closed
    return range(first, last + 1)
