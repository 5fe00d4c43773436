"""The pages that a replay would have sent: as a table, as totals, and as a picture."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from html import escape
from pathlib import Path

from countcast.streamer.common.records import Alert
from countcast.streamer.common.whole_files import output
from countcast.streamer.engine.engine import Engine
from countcast.streamer.files.formats.writing import write_table
from countcast.streamer.notify.routing import wants
from countcast.streamer.settings.monitoring import NotifySettings

_COLUMNS = "timestamp state id series severity members summary"
_DAYS_PRINTED = 40
_PAGES_LISTED = 200
_WIDTH, _HEIGHT, _FOOT = 1000, 90, 18
STYLE = """
#pages { margin-bottom: 16px; padding: 12px 16px; background: var(--card);
  border: 1px solid var(--line); border-radius: 8px; }
#pages h2, #pages p { margin: 0 0 6px; }
#pages svg { width: 100%; max-height: 160px; font-size: 11px; fill: var(--quiet); }
#pages .plain { fill: var(--bad); }
#pages .doubtful { fill: var(--warn); }
#pages .day { fill: var(--grid); }
#pages div { max-height: 240px; overflow: auto; }
#pages td { padding: 2px 12px 2px 0; text-align: left; vertical-align: top; white-space: normal; }
"""


class Pages:
    def __init__(
        self, pages: Sequence[Alert], alerts: Sequence[Alert], notify: NotifySettings
    ) -> None:
        """`alerts` are all the records, among them those that a page stands for."""
        self._pages = sorted(pages, key=lambda page: page.timestamp[:10])
        self._sent = [page for page in self._pages if page.state == "firing"]
        self._fired = list({page.id: page for page in self._sent}.values())
        """Each once, at the highest severity that it reached."""
        self._notify, self._members = notify, _explained(pages, alerts)

    def write(self, path: Path, engine: Engine) -> None:
        rows = (
            (p.timestamp, _state(p), p.id, p.series, p.severity, self._members[p.id], p.summary)
            for p in self._pages
        )
        zones = (series.settings.timezone for series in engine.series.values())
        with output(path) as draft:
            write_table(draft, _COLUMNS.split(), rows, zones)

    def lines(self) -> Iterator[str]:
        yield from self._totals()
        by_day = self._by_day()
        for day, pages in list(by_day.items())[-_DAYS_PRINTED:]:
            yield f"  {day}  {_by_severity(pages)}"
        if len(by_day) > _DAYS_PRINTED:
            yield f"  Those are the last {_DAYS_PRINTED} days that had any. --pages has them all."

    def html(self) -> str:
        heading, *others = map(escape, self._totals())
        rows = "".join(
            "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in _cells(page)) + "</tr>"
            for page in self._fired[-_PAGES_LISTED:]
        )
        which = "Each page" if len(self._fired) <= _PAGES_LISTED else f"The last {_PAGES_LISTED}"
        listed = f"<details><summary>{which}</summary><div><table>{rows}</table></div></details>"
        totals = "".join(f"<p>{line}</p>" for line in others)
        body = self._chart() + listed if rows else ""
        return f'<section id="pages"><h2>{heading}</h2>{totals}{body}</section>'

    def _totals(self) -> Iterator[str]:
        fired = self._fired
        yield f"Pages: {len(fired):,}" + (f" ({_by_severity(fired)})" if fired else "")
        sent = {"alertmanager": len(fired)} if self._notify.alertmanager else {}
        for receiver in self._notify.all_receivers:
            sent[receiver.name] = len({page.id for page in self._sent if wants(receiver, page)})
        if sent:
            yield "By receiver: " + ", ".join(f"{name} {count:,}" for name, count in sent.items())

    def _by_day(self) -> dict[date, list[Alert]]:
        days: dict[date, list[Alert]] = {}
        for page in self._fired:
            days.setdefault(date.fromisoformat(page.timestamp[:10]), []).append(page)
        return days

    def _chart(self) -> str:
        """A bar for each day from the first page to the last, with the plain ones at its foot."""
        by_day = self._by_day()
        first, last = min(by_day), max(by_day)
        step = _WIDTH / max((last - first).days + 1, 14)
        unit, width = _HEIGHT / max(3, *map(len, by_day.values())), max(0.8 * step, 1)
        shapes = [f'<rect class="day" y="{_HEIGHT}" width="{_WIDTH}" height="1"/>']
        for day, pages in by_day.items():
            x, plain = (day - first).days * step, sum(bool(page.plain) for page in pages)
            shapes.append(f"<g><title>{day}: {escape(_by_severity(pages))}</title>")
            for kind, count in (("doubtful", len(pages)), ("plain", plain)):
                place = f'x="{x:.1f}" y="{_HEIGHT - count * unit:.1f}" width="{width:.1f}"'
                shapes.append(f'<rect class="{kind}" {place} height="{count * unit:.1f}"/>')
            shapes.append("</g>")
        labelled = min((last - first).days, int(0.92 * _WIDTH / step))
        for days in range(0, labelled + 1, int(0.09 * _WIDTH / step) + 1):
            place = f'x="{days * step:.1f}" y="{_HEIGHT + _FOOT - 4}"'
            shapes.append(f"<text {place}>{first + timedelta(days)}</text>")
        box = f'viewBox="0 0 {_WIDTH} {_HEIGHT + _FOOT}" role="img" aria-label="Pages by day"'
        return f"<svg {box}>{''.join(shapes)}</svg>"


def _explained(pages: Sequence[Alert], alerts: Sequence[Alert]) -> Counter[str]:
    """For each page's id, how many other series had incidents under it."""
    paged, latest, under = {page.id for page in pages}, {}, set()
    for alert in alerts:
        if alert.state == "firing" and alert.parent is None and alert.id in paged:
            latest[alert.series] = alert.id
        elif alert.state == "firing" and alert.parent in latest:
            under.add((latest[alert.parent], alert.series))
    return Counter(id for id, _ in under)


def _state(page: Alert) -> str:
    return "escalated" if page.state == "firing" and page.former_severity else page.state


def _by_severity(pages: Sequence[Alert]) -> str:
    tally = Counter(page.severity or "" for page in pages)
    return ", ".join(f"{count:,} {severity}" for severity, count in sorted(tally.items()))


def _cells(page: Alert) -> tuple[str, ...]:
    return (
        page.timestamp[:16].replace("T", "\N{NO-BREAK SPACE}"),
        page.severity or "",
        page.series,
        page.summary,
    )
