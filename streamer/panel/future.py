"""Covariates and exposure of coming buckets, for one forecast only."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from countcast.models.arrays import Ints
from countcast.streamer.engine.series.inputs import Announcement, Plan
from countcast.streamer.engine.series.series import Series
from countcast.streamer.files.inference.switches import with_endings
from countcast.streamer.files.order import in_time_order, rows_by_series
from countcast.streamer.files.sheet import listed
from countcast.streamer.files.table import Table
from countcast.streamer.panel.frames import Frame
from countcast.streamer.panel.learner import Learner


def read_future(frame: Frame, learner: Learner) -> tuple[Table, list[str]]:
    """As the coming rows of a file, with the notes on it."""
    table, settings = frame.table(learner.covariates, counted=False), learner.engine.settings
    if table.exposure is None and not table.covariates:
        frame.find(*learner.covariates, "exposure")
    is_unknown = np.array([name not in learner.engine.series for name in table.names])
    if is_unknown.any():
        row = int(is_unknown[table.series].argmax())
        raise ValueError(f"{frame.place(row)}: the panel has no such series")
    table = in_time_order(table, settings)
    for name, rows in rows_by_series(table):
        index = np.array(_indices(learner.engine.series[name], table, rows))
        for at in np.flatnonzero(np.diff(index) == 0)[:1]:
            first, second = sorted(table.line[rows[at : at + 2]])
            raise ValueError(
                f"{frame.place(second)}: row {first} is of that bucket too; remove one"
            )
    switches = (
        name
        for name, values in table.covariates.items()
        if name not in learner.varied and np.isin(np.nan_to_num(values), (0, 1)).all()
    )
    absent = [name for name in learner.covariates if name not in table.covariates]
    notes = [f"future has no {listed(absent)}, so the last value holds"] if absent else []
    return with_endings(replace(table, switches=tuple(switches)), settings)[0], notes


@contextlib.contextmanager
def announced(table: Table | None, learner: Learner) -> Iterator[None]:
    """Meanwhile, the table's inputs are in their series' plans. Its counts are not looked at."""
    known, before = learner.engine.series, {}
    try:
        if table is not None and (table.covariates or table.exposure is not None):
            for name, rows in rows_by_series(table):
                if (series := known.get(name)) and series.closed is not None:
                    before[series] = series.plan
                    series.plan = _plan(series, series.closed, table, rows)
        yield
    finally:
        for series, plan in before.items():
            series.plan = plan


def _plan(series: Series, closed: int, table: Table, rows: Ints) -> Plan:
    plan = series.plan.copy() if series.plan else Plan()
    exposures = np.full(len(rows), np.nan) if table.exposure is None else table.exposure[rows]
    columns = {
        column: table.covariates[name][rows].tolist()
        for column, name in enumerate(plan.names)
        if name in table.covariates
    }
    for at, index in enumerate(_indices(series, table, rows)):
        if index > closed:
            given = {key: each[at] for key, each in columns.items() if not math.isnan(each[at])}
            exposure = None if math.isnan(exposures[at]) else float(exposures[at])
            plan.announce(index, Announcement(exposure, given))
    return plan


def _indices(series: Series, table: Table, rows: Ints) -> list[int]:
    return list(map(series.calendar.index, table.time_s[rows].tolist()))
