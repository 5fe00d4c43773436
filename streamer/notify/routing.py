"""Who is told of a page."""

from fnmatch import fnmatchcase

from countcast.streamer.common.records import Alert
from countcast.streamer.settings.monitoring import ReceiverSettings


def wants(receiver: ReceiverSettings, page: Alert) -> bool:
    """A resolution also reaches those who were told of the incident at its former severity."""
    if page.state == "firing":
        return _matches(receiver, page, page.severity)
    severities = page.severity, page.former_severity or page.severity
    return any(_matches(receiver, page, severity) for severity in severities)


def _matches(receiver: ReceiverSettings, page: Alert, severity: str | None) -> bool:
    own = {"series": page.series, "direction": page.direction, "severity": severity or ""}
    labels = page.labels | own
    return all(
        any(fnmatchcase(labels.get(name, ""), glob) for glob in globs)
        for name, globs in receiver.match.items()
    )
