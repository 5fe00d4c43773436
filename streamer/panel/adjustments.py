"""A panel's adjustments: those that it keeps, and those for one answer only."""

import contextlib
import datetime as dt
import os
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from countcast.streamer.adjustments.table import AdjustmentTable, from_sheet, read_adjustments
from countcast.streamer.common.limits import MAX_ADJUSTMENT_ROWS, MAX_EXCLUSIONS
from countcast.streamer.engine.adjustments.adjusting import recall
from countcast.streamer.engine.commands.commands import Exclude, Include
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.sheet import Column, Sheet, listed
from countcast.streamer.panel.frames import eager
from countcast.streamer.panel.learner import Learner
from countcast.streamer.panel.options import as_value_errors

_SOURCE = "adjustments"


def read(given: Any) -> AdjustmentTable | None:
    """From a frame, or from a file as `--adjustments` reads it."""
    if given is None:
        return None
    with as_value_errors():
        if isinstance(given, str | os.PathLike):
            return read_adjustments(Path(given), FileOptions())
        frame = eager(given, _SOURCE)
        sheet = Sheet(_SOURCE, lines=array("q", range(len(frame))), unit="row")
        rows = [_texts(row) for row in frame.head(MAX_ADJUSTMENT_ROWS).iter_rows()]
        sheet.columns = [Column(str(name)) for name in frame.columns]
        for column, cells in zip(sheet.columns, zip(*rows, strict=True), strict=False):
            column.extend(cells)
        return from_sheet(sheet, None)


def _texts(row: tuple[Any, ...]) -> list[str]:
    """pandas holds dates as midnights, so a row whose times are all midnights has dates."""
    cells = [None if str(cell) in ("nan", "NaT", "<NA>") else cell for cell in row]
    if all(cell.time() == dt.time() for cell in cells if isinstance(cell, dt.datetime)):
        cells = [cell.date() if isinstance(cell, dt.datetime) else cell for cell in cells]
    return ["" if cell is None else str(cell).strip() for cell in cells]


def keep(table: AdjustmentTable, learner: Learner) -> None:
    """In place of those that it has, as if each change were sent to a daemon."""
    engine, wanted = learner.engine, {each.id for each in table.lines}
    for each in engine.adjustments.held:
        if each.id not in wanted:
            engine.obey(Include(each.id))
    if not engine.series:
        table.give(engine)
    for each in sorted(table.lines, key=lambda each: each.start_s):
        engine.obey(Exclude(each, MAX_ADJUSTMENT_ROWS + MAX_EXCLUSIONS))
    for output in engine.drain():
        learner.replay.alerts += output.alerts


@contextlib.contextmanager
def supposed(table: AdjustmentTable | None, learner: Learner) -> Iterator[None]:
    """Meanwhile these hold too. They are pending, so a forecast unlearns their past in its copy."""
    engine, held = learner.engine, learner.engine.exclusions.held
    given = table.lines if table else ()
    news = [each for each in given if each.id not in held or held[each.id].effect != each.effect]
    replaced = {each.id: held.get(each.id) for each in news}
    occasions = {series: series.occasions for series in learner.ready() if news}
    try:
        for each in news:
            engine.exclusions.put(each)
        for series in occasions:
            for span in engine.adjustments.spans(series):
                if span.of.id in replaced and span.buckets.start <= (series.closed or 0):
                    recall(series, span)
        yield
    finally:
        for series, before in occasions.items():
            series.occasions = before
        for id, earlier in replaced.items():
            if earlier:
                engine.exclusions.put(earlier)
            elif id in held:
                engine.exclusions.remove(id)


def doubts(table: AdjustmentTable | None, learner: Learner) -> list[str]:
    """Of those that match no series, and of coming events that there is nothing to learn from."""
    if table is None:
        return []
    adjustments = learner.engine.adjustments
    terms = (
        t for each in learner.ready() for t in adjustments.coming(each, (each.closed or 0) + 1)
    )
    new = {t.span.of.reason: None for t in terms if t.span.of.kind == "learned" and not t.factor}
    unknown = (
        f"{table.source}: no earlier span of {listed(new)} has counts to learn from, so it changes "
        "nothing; give update the adjustments with their counts"
    )
    return [*table.unused(learner.pinned, (), set()), *[unknown] * bool(new)]
