"""Moving a series' model to another model group."""

from collections.abc import Sequence

from countcast.streamer.engine.series.model_group import ModelGroup
from countcast.streamer.engine.series.series import Series


def widen(series: Series, covariates: int) -> None:
    """Give the model room for more covariates."""
    had, wider = series.model_group.covariates, series.model_group.setup.model_group(covariates)
    if series.seen:
        move_to(series, wider, [column if column < had else None for column in range(covariates)])
    else:  # Much quicker, which tells when thousands of series start at once.
        start_in(series, wider)


def start_in(series: Series, model_group: ModelGroup) -> None:
    """Take a new model in a model group whose calendar is like its own."""
    series.model_group.bank.remove(series.row)
    _settle(series, model_group, model_group.add(series.name))
    if series.prior:
        series.lean(series.prior)


def move_to(series: Series, model_group: ModelGroup, columns: Sequence[int | None]) -> list[str]:
    """Carry the model over, and name the parts that had to restart."""
    old = series.model_group
    row, restarted = model_group.load(old.bank.dump(series.row), columns)
    model_group.detector.load(row, old.detector.dump(series.row))
    old.bank.remove(series.row)
    _settle(series, model_group, row)
    series.keep_leaning(series.prior)
    return restarted


def _settle(series: Series, model_group: ModelGroup, row: int) -> None:
    series.model_group, series.row, series.calendar = model_group, row, model_group.setup.calendar
