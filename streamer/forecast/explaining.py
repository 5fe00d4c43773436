"""Tables for a reader of why a forecast is as it is."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

import msgspec

from countcast.streamer.engine.forecasts.multistep import Ahead
from countcast.streamer.planning.explanation import NAMES, combined
from countcast.streamer.planning.notes import Applied, notes_of, per_cent
from countcast.streamer.planning.outcome import Outcome

KEY = (
    "The factors multiply to the expected count. level is the count of an ordinary time, week is "
    "for the weekday and the time of day, year for the season, calendar for holidays and days of "
    "the month, and recent for how far the latest counts have strayed."
)
_MIDNIGHT = "T00:00:00"


def adjustments_table(outcomes: Sequence[Outcome]) -> list[list[str]]:
    """A header, and each adjustment once. Empty if there are none."""
    by_id: dict[str, list[Applied]] = defaultdict(list)
    for outcome in outcomes:
        for each in outcome.adjustments:
            by_id[each.id].append(each)
    rows = [
        [first.match, *_span(first), first.name, first.effect, _result([first, *others])]
        for first, *others in sorted(by_id.values(), key=lambda alike: alike[0].start)
    ]
    return [["match", "start", "end", "name", "effect", "in this plan"], *rows] if rows else []


def reasons(rows: Sequence[Ahead], groups: Iterable[Sequence[Ahead]]) -> list[list[str]]:
    """A header, and for each group of the rows its factors, baseline and notes, if any."""
    is_explained, is_noted = rows[0].factors is not None, any(row.note for row in rows)
    is_adjusted = not is_explained and any(row.baseline not in (None, row.mean) for row in rows)
    table = [[*NAMES * is_explained, *["baseline"] * is_adjusted, *["note"] * is_noted]]
    for group in groups:
        table.append(cells := list[str]())
        if is_explained:
            level, *others = msgspec.structs.astuple(
                combined(r.factors for r in group if r.factors)
            )
            cells += (expectation(level), *(f"{factor:,.2f}" for factor in others))
        if is_adjusted:
            cells.append(expectation(sum(row.baseline or 0 for row in group)))
        if is_noted:
            cells.append("; ".join(notes_of(group)))
    return table


def expectation(mean: float) -> str:
    return f"{mean:,.{0 if mean >= 100 or not mean else 1 if mean >= 1 else 2}f}"


def _span(applied: Applied) -> list[str]:
    """As a planner writes it, where a date includes its day."""
    start, end = applied.start, applied.end
    if start.endswith(_MIDNIGHT) and end.endswith(_MIDNIGHT):
        return [start[:10], str(datetime.fromisoformat(end).date() - timedelta(1))]
    return [each.replace("T", " ").removesuffix(":00" * (len(each) == 19)) for each in (start, end)]


def _result(alike: list[Applied]) -> str:
    """Series may differ in what a total or a learned effect comes to."""
    if not (coming := [each for each in alike if each.coming]):
        return "outside it"
    if alike[0].effect in ("closed", "ignore"):
        return "closed" if alike[0].effect == "closed" else "no change"
    if not (known := [each.factor for each in coming if each.factor is not None]):
        return "no change: nothing to learn from"
    return " to ".join(dict.fromkeys(map(per_cent, (min(known), max(known)))))
