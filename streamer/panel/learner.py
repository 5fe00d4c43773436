"""One engine that takes table after table, as `countcast forecast` takes a file."""

import math
from collections import Counter
from typing import Any

import numpy as np

from countcast.streamer.common.terminal import progress_bar
from countcast.streamer.engine.series.series import Series
from countcast.streamer.events.event import Reason, Refusal
from countcast.streamer.files.table import Table
from countcast.streamer.panel.options import settings_of
from countcast.streamer.panel.past import Past
from countcast.streamer.replay.driver import Replay
from countcast.streamer.settings.series import SeriesSettings

_WHY = {
    Reason.LATE: "are of buckets that have been learned already",
    Reason.CLOSED: "are outside opening hours",
}


class Learner:
    def __init__(self, keys: dict[str, Any]) -> None:
        self.keys, self.settings = keys, settings_of(keys)
        self.pinned: dict[str, SeriesSettings] = {}
        """Each series keeps the settings that were inferred when it first came."""
        pinning = self.settings.pinning(self.pinned)
        self.replay = Replay(pinning, pools_as_it_goes=False, keeps=False)
        self.engine, self.past = self.replay.engine, Past()
        self.varied: set[str] = set()
        """The covariates that have been other than 0 or 1."""

    @property
    def covariates(self) -> list[str]:
        every = (self.settings, *self.settings.rules, *self.pinned.values())
        distinct = {id(each): each for each in every}.values()
        return list(dict.fromkeys(name for each in distinct for name in each.covariates or ()))

    def ready(self) -> list[Series]:
        """Those that have a count to go by, in the order in which they came."""
        known = filter(None, map(self.engine.series.get, self.pinned))
        return [series for series in known if series.closed is not None]

    def learn(self, table: Table, activity: str = "Learning") -> list[str]:
        """Its series must be pinned. Gives a note for each kind of row that was passed over."""
        rows: Counter[Reason] = Counter()
        first: dict[Reason, str] = {}

        def refused(row: int, refusal: Refusal) -> None:
            if not math.isnan(table.count[row]) or refusal.reason not in _WHY:
                rows[refusal.reason] += 1
                if refusal.reason not in first:
                    name = table.names[table.series[row]]
                    first[refusal.reason] = (
                        f"row {table.line[row]}, series {name!r}: {refusal.detail}"
                    )

        with progress_bar(activity) as progress:
            self.replay.run(table, refused, progress, self.past.add)
        self.varied |= {
            name
            for name, values in table.covariates.items()
            if not np.isin(np.nan_to_num(values), (0, 1)).all()
        }
        return [
            f"{table.source}: passed over {count:,} rows that {_WHY.get(reason, 'were refused')}, "
            f"such as {first[reason]}"
            for reason, count in rows.items()
        ]
