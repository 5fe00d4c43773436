"""A panel's alerts as a row for each incident."""

from collections.abc import Iterable

import numpy as np

from countcast.streamer.common.records import Alert
from countcast.streamer.panel.answers import Answer, Stamps


def incidents(alerts: Iterable[Alert]) -> Answer:
    """As each was when it fired, with its latest state and excess."""
    first: dict[str, Alert] = {}
    last: dict[str, Alert] = {}
    for alert in alerts:
        first.setdefault(alert.id, alert)
        last[alert.id] = alert
    fired, latest = first.values(), last.values()
    return Answer(
        [alert.series for alert in fired],
        np.arange(len(fired)),
        Stamps.of(alert.since for alert in fired),
        {
            "state": [alert.state for alert in latest],
            "direction": [alert.direction for alert in fired],
            "id": list(first),
            "count": np.array([alert.count for alert in fired], np.int64),
            "mean": np.array([alert.mean for alert in fired], np.float64),
            "surprise": np.array([alert.surprise for alert in fired], np.float64),
            "summary": [alert.summary for alert in fired],
            "began": Stamps.of(alert.began or alert.since for alert in fired),
            "resolved": Stamps.of(a.timestamp if a.state == "resolved" else None for a in latest),
            "excess": np.array([alert.excess for alert in latest], np.float64),
        },
    )
