"""A table's rows, copied for the series of the views that they feed."""

from dataclasses import replace
from typing import Any

import numpy as np

from countcast.models.arrays import Floats
from countcast.streamer.files.table import Table
from countcast.streamer.files.views import Fed


def with_views(table: Table, views: list[Fed]) -> Table:
    """Each row for its own series, if it names one, and again for each view that it feeds."""
    made = {target.series: target for fed in views for target in fed.targets}
    is_own = np.array([bool(name) and name not in made for name in table.names])
    names = [name for name, own in zip(table.names, is_own, strict=True) if own]
    pieces = [table.take(is_own[table.series])]
    pieces[0] = replace(pieces[0], series=(np.cumsum(is_own) - 1)[pieces[0].series])
    for fed in views:
        piece = table.take(fed.rows)
        unset = np.full(len(piece), np.nan)
        piece = replace(
            piece,
            series=fed.series + len(names),
            count=piece.count * fed.matched,
            exposure=np.where(piece.count > 0, piece.count, np.nan) if fed.view.share else unset,
            covariates=dict.fromkeys(table.covariates, unset),
            handling_s=unset if fed.view.share else piece.handling_s,
        )
        piece = piece.take(~np.isnan(piece.count))
        pieces.append(piece if table.implied else _one_row_a_time(piece))
        names += [target.series for target in fed.targets]
    labels = table.labels | {name: target.labels or {} for name, target in made.items()}
    whole = replace(
        _joined(pieces),
        names=names,
        labels={name: labels[name] for name in names if labels.get(name)},
        views={name: made[name].view if name in made else "" for name in names},
        shares=frozenset(name for name, target in made.items() if target.share),
    )
    return whole.take(np.argsort(whole.line, kind="stable"))


def _one_row_a_time(table: Table) -> Table:
    """Totals that share a series and a time are added up, so that they still read as totals."""
    instants = np.unique(table.time_s, return_inverse=True)[1]
    pairs = table.series * len(table) + instants
    _, firsts, pair = np.unique(pairs, return_index=True, return_inverse=True)

    def total(column: Floats) -> Floats:
        return np.bincount(pair, column, len(firsts)).astype(np.float64)

    summed = replace(table.take(firsts), count=total(table.count))
    if table.exposure is not None:
        exposure = total(np.nan_to_num(table.exposure))
        summed = replace(summed, exposure=np.where(exposure > 0, exposure, np.nan))
    if table.handling_s is not None:
        calls = table.count * (table.handling_s > 0)
        work_s = total(calls * np.nan_to_num(table.handling_s))
        summed = replace(summed, handling_s=work_s / np.maximum(total(calls), 1))
    return summed


def _joined(pieces: list[Table]) -> Table:
    """A column that only some pieces have is NaN in the others."""

    def join(name: str) -> Any:
        columns = [(getattr(piece, name), len(piece)) for piece in pieces]
        if all(column is None for column, _ in columns):
            return None
        return np.concatenate([np.full(n, np.nan) if c is None else c for c, n in columns])

    arrays = ("series", "time_s", "naive", "count", "exposure", "line", "history", "handling_s")
    covariates = {
        name: np.concatenate([piece.covariates[name] for piece in pieces])
        for name in pieces[0].covariates
    }
    return replace(pieces[0], covariates=covariates, **{name: join(name) for name in arrays})
