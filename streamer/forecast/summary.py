"""A forecast's rows added up into the days and weeks that a reader looks at first."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, time, timedelta
from typing import Literal, NamedTuple

from countcast.streamer.clock.interval import DAY_S, HOUR_S, WEEK_S
from countcast.streamer.engine.forecasts.multistep import Ahead
from countcast.streamer.planning.notes import notes_of
from countcast.streamer.planning.outcome import Outcome, wall_time

Period = Literal["day", "week", "row"]


class Total(NamedTuple):
    start: datetime
    days: int | None
    """Those with a row, where rows are no longer than a day."""
    mean: float
    agents: int | None
    scheduled: int | None
    """These two are at the peak."""
    hours: float | None
    fte: float | None
    peak: float = 0.0
    """The largest of one series' rows."""
    rows: Sequence[Ahead] = ()
    note: str | None = None


def periods_for(outcome: Outcome) -> tuple[Period, ...]:
    """The longest first."""
    return ("row",) if outcome.in_one_row or DAY_S % outcome.every.seconds else ("week", "day")


def totals(outcome: Outcome, period: Period) -> list[Total]:
    found, staffing = [], outcome.settings.staffing
    for start, members in itertools.groupby(outcome.rows, lambda row: _start(row, period)):
        rows = list(members)
        days = None if period == "row" else len({row.timestamp[:10] for row in rows})
        total = Total(start, days, sum(row.mean for row in rows), None, None, None, None)
        total = total._replace(peak=max(row.mean for row in rows), rows=rows, note=_note(rows))
        if staffing:
            hours = sum(row.hours or 0 for row in rows)
            total = total._replace(
                agents=max(row.agents or 0 for row in rows),
                scheduled=max(map(_scheduled, rows)),
                hours=hours,
                fte={"week": hours / staffing.fte_hours, "row": rows[0].fte}.get(period),
            )
        found.append(total)
    return found


def site_totals(outcomes: Sequence[Outcome], period: Period) -> list[Total]:
    """Of all the series together. Their peaks need not coincide, so they are not added up."""
    by_start = defaultdict(list)
    for outcome in outcomes:
        for total in totals(outcome, period):
            by_start[total.start].append(total)
    agents, scheduled = _peaks(outcomes, period)
    return [
        Total(
            start,
            max(each.days or 0 for each in parts) or None,
            sum(each.mean for each in parts),
            agents.get(start),
            scheduled.get(start),
            _sum([each.hours for each in parts]),
            _sum([each.fte for each in parts]),
            note=_note(row for each in parts for row in each.rows),
        )
        for start, parts in sorted(by_start.items())
    ]


def heading(period: Period, outcome: Outcome) -> str:
    if outcome.in_one_row:
        return "The whole time"
    is_weekly = period == "row" and outcome.every.seconds == WEEK_S
    return {"day": "Days", "week": "Weeks"}.get(
        "week" if is_weekly else period, f"Periods of {outcome.every}"
    )


def _peaks(outcomes: Sequence[Outcome], period: Period) -> list[dict[datetime, int]]:
    """Of agents and of those scheduled. They are known only where all have the same short rows."""
    staffed = [outcome for outcome in outcomes if outcome.settings.staffing]
    lengths = {text for each in staffed for text in (str(each.every), each.settings.interval)}
    if len(lengths) != 1 or staffed[0].every.seconds > HOUR_S:
        return [{}, {}]
    at_once: list[Counter[tuple[datetime, datetime]]] = [Counter(), Counter()]
    for row in (row for outcome in staffed for row in outcome.rows):
        when = _start(row, period), datetime.fromisoformat(row.timestamp)
        at_once[0][when] += row.agents or 0
        at_once[1][when] += _scheduled(row)
    # The largest comes last, and so stays.
    return [{start: n for (start, _), n in reversed(each.most_common())} for each in at_once]


def _start(row: Ahead, period: Period) -> datetime:
    start = wall_time(row.timestamp)
    if period == "row":
        return start
    return datetime.combine(start - timedelta(start.weekday() * (period == "week")), time())


def _scheduled(row: Ahead) -> int:
    return row.scheduled or row.agents or 0


def _note(rows: Iterable[Ahead]) -> str | None:
    return "; ".join(notes_of(rows)) or None


def _sum(values: list[float | None]) -> float | None:
    known = [each for each in values if each is not None]
    return sum(known) if known else None
