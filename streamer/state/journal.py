"""Stepping restored models through the journal, from their snapshots up to the last commit."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from countcast.models.arrays import Floats
from countcast.models.online.bank import Step
from countcast.streamer.engine.changes import Changes
from countcast.streamer.engine.engine import BATCH
from countcast.streamer.engine.forecasts.forecaster import (
    Figures,
    Stepped,
    learn,
    publish,
)
from countcast.streamer.engine.series.closes import Close, Closes
from countcast.streamer.engine.series.model_group import ModelGroup
from countcast.streamer.engine.series.series import Series
from countcast.streamer.state.format import Switch, damaged, decode

_ENTRY: Any = list[Close] | Switch
_FIGURES = Step._fields.index("readings")  # Those before it are numbers.
# So that no batch is long, these count as buckets stepped: reading one, and adding a covariate.
_READING, _WIDENING = 0.1, 40


def replay(
    changes: Changes, entries: dict[str, bytes], journal_from: dict[str, int]
) -> Iterator[list[Stepped]]:
    """A batch at a time. `journal_from` has the first entry that applies to each series.

    The records were published the first time, so only each series' latest is made again.
    """
    known, latest = changes.registry.series, _Latest()
    for closes in _batches(changes, entries, journal_from):
        batch = list(learn(Closes.of(closes, known), cores=2))
        for stepped in batch:
            latest.note(stepped)
        yield batch
    for _ in latest.publish():
        yield []


def _batches(
    changes: Changes, entries: dict[str, bytes], journal_from: dict[str, int]
) -> Iterator[list[Close]]:
    known, work = changes.registry.series, 0.0
    batch: list[Close] = []
    waiting: set[str] = set()  # The series in the batch.
    for number in range(changes.journal_start, changes.journal_end):
        key, value = f"journal/{number}", entries.pop(str(number), None)
        if value is None:
            raise damaged(key, "it is missing")
        entry: list[Close] | Switch = decode(key, value, _ENTRY)
        if isinstance(entry, Switch):
            if entry.prior and entry.prior not in changes.pools.priors:
                raise damaged(f"prior/{entry.prior}", "it is missing")
            names = [name for name in entry.series if journal_from.get(name, number + 1) <= number]
            if not waiting.isdisjoint(names) or work >= BATCH:
                yield batch
                batch, waiting, work = [], set(), 0
            for name in names:
                known[name].lean(changes.pools.priors.get(entry.prior))
                changes.uncovered.setdefault(known[name], number)
            work += len(entry.series) * _READING
            continue
        needed = [each for each in entry if journal_from.get(each.series, number + 1) <= number]
        for close in needed:
            series = known[close.series]
            series.move_past(close.index, close.count, close.inputs.exposure)
            changes.uncovered.setdefault(series, number)
            if given := close.next_inputs.covariates:
                work += _WIDENING * (len(given) > series.model_group.covariates)
        batch += needed
        waiting.update(close.series for close in needed)
        if (work := work + len(needed) + len(entry) * _READING) >= BATCH:
            yield batch
            batch, waiting, work = [], set(), 0
    yield batch


class _Latest:
    """The last bucket of each series, and its figures, in a table by the row of its model group."""

    def __init__(self) -> None:
        self._closes: dict[Series, Close] = {}
        self._figures: dict[ModelGroup, Floats] = defaultdict(lambda: np.empty((0, _FIGURES)))

    def note(self, stepped: Stepped) -> None:
        closes = stepped.closes
        self._closes.update(zip(closes.members, closes[closes.lasts], strict=True))
        rows, kept = stepped.step.readings["row"], self._figures[stepped.model_group]
        if len(kept) <= rows.max():
            kept = self._figures[stepped.model_group] = np.resize(
                kept, (2 * rows.max() + 1, _FIGURES)
            )
        # A row may repeat, and numpy does not promise which of its values an assignment keeps.
        distinct, from_end = np.unique(rows[::-1], return_index=True)
        kept[distinct] = np.column_stack(stepped.step[:_FIGURES])[-1 - from_end]

    def publish(self) -> Iterator[None]:
        model_groups: dict[ModelGroup, list[Series]] = defaultdict(list)
        for series in self._closes:
            model_groups[series.model_group].append(series)
        for model_group, everyone in model_groups.items():
            for start in range(0, len(everyone), BATCH):
                members = everyone[start : start + BATCH]
                columns = self._figures[model_group][[series.row for series in members]].T.copy()
                figures = Figures.of(Step._make([*columns, np.empty(0)]))
                known = {series.name: series for series in members}
                closes = Closes.of([self._closes[series] for series in members], known)
                publish(model_group, closes, figures)
                yield
