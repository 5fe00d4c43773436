"""A file's reading through the engine, with progress and a note on the rows that it refuses."""

import logging
import math
from collections import Counter

from countcast.streamer.adjustments.table import AdjustmentTable
from countcast.streamer.common.errors import UserError
from countcast.streamer.common.precompile import precompile
from countcast.streamer.common.terminal import progress_bar
from countcast.streamer.events.event import Reason, Refusal
from countcast.streamer.files.reading import Reading
from countcast.streamer.files.table import Table
from countcast.streamer.replay.driver import Replay
from countcast.streamer.replay.pools import warn_of_absent_lenders

_log = logging.getLogger("countcast.replay")
_PASSED_OVER = (Reason.LATE, Reason.CLOSED)
_EXAMPLES = 3


def replayed(
    reading: Reading,
    activity: str,
    pools_as_it_goes: bool = True,
    adjustments: AdjustmentTable | None = None,
) -> Replay:
    precompile()
    replay, refusals = Replay(reading.settings, pools_as_it_goes), _Refusals(reading.table)
    if adjustments:
        adjustments.give(replay.engine)
    with progress_bar(activity) as progress:
        replay.run(reading.table, refusals.add, progress)
    refusals.summarise()
    warn_of_absent_lenders(replay.engine)
    if not replay.closes:
        raise UserError(f"{reading.table.source}: it gives no bucket a count; export it again")
    return replay


class _Refusals:
    """A row with a bad count ends the replay. One with no place in time is told and passed over."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._rows: Counter[Reason] = Counter()

    def add(self, row: int, refusal: Refusal) -> None:
        message = f"{self._table.source}:{self._table.line[row]}: {refusal.detail}"
        if refusal.reason not in _PASSED_OVER:
            raise UserError(message)
        if math.isnan(self._table.count[row]):
            return
        self._rows[refusal.reason] += 1
        if self._rows[refusal.reason] <= _EXAMPLES:
            _log.warning("%s", message)

    def summarise(self) -> None:
        if rows := self._rows[Reason.LATE]:
            _log.warning(
                "Rows left out because their bucket already had a count: %d. To add such "
                "duplicates up use --kind arrivals; if the clocks went back, set the timezone.",
                rows,
            )
        if rows := self._rows[Reason.CLOSED]:
            _log.warning("Rows left out because they are outside opening hours: %d.", rows)
