"""A forecast as a table for people."""

from countcast.streamer.clock.interval import DAY_S, HOUR_S, WEEK_S, Interval
from countcast.streamer.files.sheet import label
from countcast.streamer.forecast.explaining import expectation, reasons
from countcast.streamer.planning.outcome import Outcome


def for_reading(outcome: Outcome) -> list[list[str]]:
    """A header, then the rows."""
    staffed = outcome.settings.staffing is not None
    spans = {"hours": DAY_S, "FTE": WEEK_S}
    longer = [title for title, seconds in spans.items() if outcome.every.seconds >= seconds]
    table = [["from", "expected", "90% range", *["agents", "scheduled", *longer] * staffed]]
    for row in outcome.rows:
        spread = f"{row.quantiles.low:,} to {row.quantiles.high:,}"
        table.append([outcome.when(row), expectation(row.mean), spread])
        if staffed:
            table[-1] += (f"{row.agents:,}", f"{row.scheduled or row.agents:,}")
            table[-1] += (f"{row.hours:,.1f}", f"{row.fte:,.1f}")[: len(longer)]
    return beside(table, reasons(outcome.rows, ([row] for row in outcome.rows)))


def beside(left: list[list[str]], right: list[list[str]]) -> list[list[str]]:
    return [[*first, *second] for first, second in zip(left, right, strict=True)]


def caption(outcome: Outcome) -> str:
    interval = Interval.parse(outcome.settings.interval)
    busiest = f"busiest {interval}" if interval.seconds <= HOUR_S else "busiest time"
    summed = outcome.every != interval or interval.seconds > HOUR_S
    peak = f", with agents for the {busiest}" * bool(summed and outcome.settings.staffing)
    return f"totals of {outcome.every}{peak}"


def print_table(outcomes: list[Outcome]) -> None:
    for number, outcome in enumerate(outcomes):
        print("\n" * bool(number) + f"{label(outcome.name)}: {caption(outcome)}")
        print_aligned(for_reading(outcome))


def print_aligned(table: list[list[str]]) -> None:
    is_noted = table[0][-1] == "note"
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    for start, *cells in table:
        note = [label(cells.pop())] if is_noted else []
        print("   ".join([start.ljust(first), *map(str.rjust, cells, widths), *note]).rstrip())
