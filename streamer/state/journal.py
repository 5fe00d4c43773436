"""Stepping restored models through the journal, from their snapshots up to the last commit."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from countcast.streamer.engine.cohort import Cohort
from countcast.streamer.engine.engine import BATCH
from countcast.streamer.engine.forecaster import Figures, Stepped, learn, publish
from countcast.streamer.engine.ledger import Ledger
from countcast.streamer.engine.series import Close, Series
from countcast.streamer.state.format import damaged, decode

_WIDENING = 40


def replay(
    ledger: Ledger, entries: dict[str, bytes], journal_from: dict[str, int]
) -> Iterator[list[Stepped]]:
    """A batch at a time. `journal_from` has the first entry that applies to each series.

    The records were published the first time, so only each series' latest is made again.
    """
    known, latest = ledger.roster.series, _Latest()
    for closes in _batches(ledger, entries, journal_from):
        batch = list(learn(closes, known))
        for stepped in batch:
            latest.note(stepped)
        yield batch
    for _ in latest.publish():
        yield []


def _batches(
    ledger: Ledger, entries: dict[str, bytes], journal_from: dict[str, int]
) -> Iterator[list[Close]]:
    known, read = ledger.roster.series, 0
    batch: list[Close] = []
    for number in range(ledger.journal_start, ledger.journal_end):
        key, value = f"journal/{number}", entries.pop(str(number), None)
        if value is None:
            raise damaged(key, "it is missing")
        entry = decode(key, value, list[Close])
        for close in entry:
            if journal_from.get(close.series, number + 1) <= number:
                series = known[close.series]
                series.move_past(close.index, close.count, close.inputs.exposure)
                if series not in ledger.uncovered:
                    ledger.uncovered[series] = number
                batch.append(close)
                # Making room for a covariate is slow, so few may do it between pauses.
                read += _WIDENING * (len(close.next_inputs.covariates) > series.cohort.covariates)
        if (read := read + len(entry)) >= BATCH:
            yield batch
            batch, read = [], 0
    yield batch


class _Latest:
    """The last bucket of each series, and its figures, in arrays by the row of its cohort."""

    def __init__(self) -> None:
        self._closes: dict[Series, Close] = {}
        self._figures: dict[Cohort, Figures] = {}

    def note(self, stepped: Stepped) -> None:
        self._closes.update(zip(stepped.members, stepped.closes, strict=True))
        rows, figures = stepped.step.readings["row"], Figures.of(stepped.step)
        kept = self._figures.get(stepped.cohort, figures)
        if kept is figures or len(kept.mean) <= rows.max():
            size = 2 * (int(rows.max()) + 1)
            kept = Figures._make(np.resize(each, (size, *each.shape[1:])) for each in kept)
            self._figures[stepped.cohort] = kept
        # A row may repeat, and numpy does not promise which of its values an assignment keeps.
        distinct, from_end = np.unique(rows[::-1], return_index=True)
        for target, source in zip(kept, figures, strict=True):
            target[distinct] = source[::-1][from_end]

    def publish(self) -> Iterator[None]:
        cohorts: dict[Cohort, list[Series]] = defaultdict(list)
        for series in self._closes:
            cohorts[series.cohort].append(series)
        for cohort, everyone in cohorts.items():
            for start in range(0, len(everyone), BATCH):
                members = everyone[start : start + BATCH]
                rows = [series.row for series in members]
                figures = Figures._make(column[rows] for column in self._figures[cohort])
                publish(cohort, [self._closes[series] for series in members], members, figures)
                yield
