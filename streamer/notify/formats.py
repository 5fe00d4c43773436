"""Pages as the body of a request, for each kind of receiver."""

import html
from collections import Counter
from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from countcast.streamer.common.records import Alert
from countcast.streamer.settings.monitoring import ReceiverSettings

_PAGES_IN_TEXT = 10
_TEXT_BYTES = 3500  # Google Chat refuses over 4,096. The rest is for the heading and the link.
_SUMMARY_BYTES = 1024
_PAGERDUTY_SEVERITIES = ("critical", "error", "warning", "info")


def body_for(
    receiver: ReceiverSettings, pages: Sequence[Alert], dashboard: str | None
) -> dict[str, Any]:
    """PagerDuty takes one page at a time."""
    if receiver.routing_key:
        (page,) = pages
        return {"routing_key": receiver.routing_key.get_secret_value(), **_event(page, dashboard)}
    if receiver.kind == "text":
        return {"text": _text(pages, dashboard, by_severity=True)}
    return {"text": _text(pages, dashboard, by_severity=False), "alerts": pages}


def link_to(page: Alert, dashboard: str) -> str:
    return f"{dashboard.rstrip('/')}/#series={quote(page.series, safe='')}"


def _text(pages: Sequence[Alert], link: str | None, by_severity: bool) -> str:
    tally = Counter(page.state for page in pages)
    lines, room = [], _TEXT_BYTES
    foremost = sorted(pages, key=lambda page: (page.state != "firing", -page.surprise))
    for page in foremost[:_PAGES_IN_TEXT]:
        line = _cut(_line(page, by_severity), _TEXT_BYTES)
        if (room := room - len(line.encode())) < 0:
            break
        lines.append(line)
    if len(pages) > len(lines):
        lines.append(f"and {len(pages) - len(lines)} more")
    heading = "countcast: " + ", ".join(f"{tally[state]} {state}" for state in sorted(tally))
    return "\n".join(filter(None, [heading, *lines, link]))


def _line(page: Alert, by_severity: bool) -> str:
    firing = page.state == "firing"
    tag = page.severity if by_severity and firing and page.severity else page.state
    notes = [f"{name}: {text}" for name, text in (page.annotations or {}).items() if firing]
    line = " ".join([f"[{tag}] {page.series}: {page.summary}", *notes])
    # In a chat message, a series named `<!channel>` would otherwise summon everyone.
    return html.escape(" ".join(line.split()), quote=False)


def _event(page: Alert, dashboard: str | None) -> dict[str, Any]:
    """Of PagerDuty's Events API v2. The key ties a resolution to what it resolves."""
    if page.state != "firing":
        return {"event_action": "resolve", "dedup_key": page.id}
    by_evidence = "critical" if page.plain else "warning"
    links = {"Dashboard": link_to(page, dashboard)} if dashboard else {}
    for name, text in (page.annotations or {}).items():
        if text.startswith(("http://", "https://")):
            links[name] = text
    return {
        "event_action": "trigger",
        "dedup_key": page.id,
        "client": "countcast",
        "links": [{"text": text, "href": href} for text, href in links.items()],
        "payload": {
            "summary": _cut(f"{page.series}: {page.summary}", _SUMMARY_BYTES),
            "source": page.series,
            "severity": page.severity if page.severity in _PAGERDUTY_SEVERITIES else by_evidence,
            "timestamp": page.since,
            "custom_details": page,
        },
    }


def _cut(text: str, most_bytes: int) -> str:
    return text.encode(errors="replace")[:most_bytes].decode(errors="ignore")
