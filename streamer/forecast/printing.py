"""A forecast as a table for people."""

from countcast.streamer.files.sheet import label
from countcast.streamer.planning.outcome import Outcome


def for_reading(outcome: Outcome) -> list[list[str]]:
    """A header, then the rows."""
    staffed = outcome.settings.staffing is not None
    table = [["from", "expected", "90% range", *["agents", "scheduled"] * staffed]]
    for row in outcome.rows:
        mean = f"{row.mean:,.{0 if row.mean >= 100 else 1 if row.mean >= 1 else 2}f}"
        people = [f"{row.agents:,}", f"{row.scheduled or row.agents:,}"] if staffed else []
        spread = f"{row.quantiles.low:,} to {row.quantiles.high:,}"
        table.append([outcome.when(row), mean, spread, *people])
    return table


def caption(outcome: Outcome) -> str:
    summed = str(outcome.every) != outcome.settings.interval
    peak = f", with agents for the busiest {outcome.settings.interval}"
    return f"totals of {outcome.every}" + peak * bool(summed and outcome.settings.staffing)


def print_table(outcomes: list[Outcome]) -> None:
    for number, outcome in enumerate(outcomes):
        print("\n" * bool(number) + f"{label(outcome.name)}: {caption(outcome)}")
        table = for_reading(outcome)
        first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
        for start, *cells in table:
            print(start.ljust(first), *map(str.rjust, cells, widths), sep="   ")
