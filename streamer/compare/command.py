"""`countcast compare` from start to finish: read both files, pair their rows, and score them."""

import logging
from collections import defaultdict
from pathlib import Path

from countcast.streamer.clock.interval import Interval
from countcast.streamer.common.errors import UserError
from countcast.streamer.common.terminal import check_destinations
from countcast.streamer.common.whole_files import output
from countcast.streamer.compare import outputs
from countcast.streamer.compare.actuals import actuals_of
from countcast.streamer.compare.comparison import Comparison, compare
from countcast.streamer.compare.plan import Plan, read_plans
from countcast.streamer.files.formats.source import source_name
from countcast.streamer.files.formats.writing import check_format
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.order import rows_by_series
from countcast.streamer.files.reading import in_buckets, read_aloud
from countcast.streamer.files.sheet import label, listed
from countcast.streamer.files.table import Table
from countcast.streamer.forecast.command import Destinations
from countcast.streamer.forecast.printing import print_aligned
from countcast.streamer.settings.schema import Settings

_log = logging.getLogger("countcast.compare")


def compare_files(
    plan: Path,
    actuals: Path,
    options: FileOptions,
    settings: Settings,
    every: str | None,
    to: Destinations,
) -> None:
    check_destinations(plan, to)
    check_destinations(actuals, to)
    check_format("--out", to.table)
    try:
        period = None if every is None else Interval.parse(every[:40])
    except ValueError as error:
        raise UserError(f"--every: {error}") from None
    plans, table = read_plans(plan, options, settings), read_aloud(actuals, options, settings)
    pairs, notes = _pairs(plans, table)
    comparisons = _compared(plans, table, pairs, settings, period)
    about = defaultdict(list)
    for each in comparisons:
        for note in each.notes:
            about[note].append(each.name)
    notes += (f"{listed(names)}: {note}" for note, names in about.items())
    for note in notes:
        _log.info("%s", note)
    if not (comparisons := [each for each in comparisons if len(each.came)]):
        raise UserError(
            f"{table.source}: it has the counts for no whole row of the plan; "
            "export the days that the plan is for"
        )

    if to.table:
        zones = (settings.for_series(each.name).timezone for each in comparisons)
        with output(to.table) as draft:
            outputs.write_rows(draft, comparisons, zones)
    if to.report:
        from countcast.streamer.compare.report import write_report

        title = f"{Path(source_name(plan)).name} against {Path(table.source).name}"
        with output(to.report) as draft:
            write_report(draft, comparisons, notes, title)
    print_aligned(outputs.scores(comparisons))
    print(*outputs.KEY, sep="\n")


def _pairs(plans: dict[str, Plan], table: Table) -> tuple[dict[str, str], list[str]]:
    """Each planned series' name among the counts, and notes of those that have no partner."""
    counted = dict.fromkeys(table.names)
    if len(plans) == len(counted) == 1 and plans.keys() != counted.keys():
        (planned,), (came,) = plans, counted
        return {planned: came}, [f"{label(planned)} is compared with {label(came)}"]
    if not (pairs := {name: name for name in plans if name in counted}):
        raise UserError(
            f"{table.source}: its series are {listed(counted)}, and the plan's are "
            f"{listed(plans)}; --series-column or --series-name gives them the plan's names"
        )
    alone = {"has no counts": list(plans), "is not in the plan": list(counted)}
    lists = {why: [name for name in names if name not in pairs] for why, names in alone.items()}
    return pairs, [f"{listed(names)}: it {why}" for why, names in lists.items() if names]


def _compared(
    plans: dict[str, Plan],
    table: Table,
    pairs: dict[str, str],
    settings: Settings,
    every: Interval | None,
) -> list[Comparison]:
    # The plan gives the clock, so the reading need not warn that none is set.
    zones = {name: {"timezone": settings.for_series(name).timezone} for name in table.names}
    reading = in_buckets(table, settings, zones, strict=True)
    reading.announce()
    rows, comparisons = dict(rows_by_series(reading.table)), []
    on_a_wall = bool(table.naive.all())
    for name, counted in pairs.items():
        plan, no_zone = plans[name], "timezone" not in settings.chosen_for(counted)
        actuals = actuals_of(reading, counted, rows[counted], plan, no_zone and on_a_wall)
        found = compare(name, plan, actuals, every, settings.for_series(name))
        if not plan.zoned and not on_a_wall:
            found.notes.append("the plan's times are taken as UTC; timezone in --config moves them")
        comparisons.append(found)
    return comparisons
