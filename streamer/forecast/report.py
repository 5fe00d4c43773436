"""A forecast as one page: each series' days, then its chart, and then its rows."""

from pathlib import Path

from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.common.terminal import progress_bar
from countcast.streamer.forecast import page, summary
from countcast.streamer.forecast.explaining import KEY, adjustments_table, expectation, reasons
from countcast.streamer.forecast.picture import picture
from countcast.streamer.forecast.printing import beside, caption, for_reading
from countcast.streamer.planning.outcome import Outcome

_LEAD = "Nine counts in ten should fall within the 90% range. Times are on each series' own clock."
_ADJUSTMENTS = "Those in the past were taken out before learning."
_MOST_DAYS = 31


def write_report(path: Path, outcomes: list[Outcome], notes: list[str], source: str) -> None:
    shown = outcomes[: page.MAX_SERIES]
    if len(shown) < len(outcomes):
        omitted = f"This report shows the first {len(shown)} of {len(outcomes):,} series."
        notes = [*notes, f"{omitted} --series chooses others, and --out has them all."]
    sections = []
    with progress_bar("Drawing") as progress:
        for outcome in shown:
            sections.append(_section(outcome))
            progress(len(sections) / len(shown))
    if adjustments := adjustments_table(outcomes):
        sections.append(page.section("Adjustments", _ADJUSTMENTS, page.table(adjustments)))
    lead = f"{_LEAD} {KEY}" if outcomes[0].rows[0].factors else _LEAD
    page.write_page(path, f"Forecast from {source}", lead, sections, notes)


def _section(outcome: Outcome) -> str:
    rows, html = outcome.rows, ""
    if outcome.in_one_row:
        words = f"The {outcome.every} from {outcome.when(rows[0])}, in one total."
        return page.section(outcome.name, words, page.table(for_reading(outcome)))
    words = (
        f"{sum(row.mean for row in rows):,.0f} expected from {outcome.when(rows[0])} to "
        f"{outcome.when(rows[-1])}, in {caption(outcome)}."
    )
    if outcome.every.seconds < DAY_S and "day" in summary.periods_for(outcome):
        html = _days(outcome)
    html += page.pictures(picture(outcome), picture(outcome, narrow=True))
    return page.section(outcome.name, words, html + page.figures(for_reading(outcome)))


def _days(outcome: Outcome) -> str:
    """Many are folded away, under their weeks."""
    days = _tables(outcome, "day")
    if len(days[0]) - 1 <= _MOST_DAYS:
        return "".join(map(page.table, days))
    folded = map(page.figures, days, ("Each day", "Each day's factors"))
    return "".join([*map(page.table, _tables(outcome, "week")), *folded])


def _tables(outcome: Outcome, period: summary.Period) -> list[list[list[str]]]:
    """Factors have a table of their own, since one would be wider than the page."""
    staffed, totals = outcome.settings.staffing is not None, summary.totals(outcome, period)
    titles = ["peak agents", "scheduled", "hours", *["FTE"] * (period == "week")] * staffed
    table = [[period, "expected", f"busiest {outcome.every}", *titles]]
    for total in totals:
        table.append([f"{total.start:%a %d %b}", *map(expectation, (total.mean, total.peak))])
        if staffed:
            table[-1] += (f"{total.agents:,}", f"{total.scheduled:,}", f"{total.hours:,.1f}")
            table[-1] += [f"{total.fte:,.1f}"] if period == "week" else []
    why = reasons(outcome.rows, (total.rows for total in totals))
    if outcome.rows[0].factors is None:
        return [beside(table, why)]
    return [table, beside([["from", "expected"], *(row[:2] for row in table[1:])], why)]
