"""Uncertainty about an unusual day as a whole: a holiday, or a covariate's new value.

It belongs in the range. But the day turns out high or low as a whole, and is then planned again, so
to staff for it in every bucket would only double the rota.
"""

import numpy as np

from countcast.models.arrays import Floats
from countcast.models.online.spec import Buckets
from countcast.streamer.engine.forecasts.multistep import Adjusted, Snapshot
from countcast.streamer.files.sheet import label

_UNKNOWN = 0.5**2  # The relative variance of an effect that is no better than a guess.


def ordinary_size(snapshot: Snapshot, made: Adjusted) -> Floats:
    """The size that each bucket's forecast would have on an ordinary day, if that is greater."""
    ahead, usual = made.ahead, _usual(snapshot)
    if not ahead.holiday.any() and np.all(ahead.covariates == usual):
        return made.predicted.size
    covariates = np.tile(usual, (len(ahead.index), 1))
    plain = ahead._replace(holiday=np.zeros_like(ahead.holiday), covariates=covariates)
    is_odd = (ahead.holiday != 0) | np.any(ahead.covariates != usual, axis=1)
    return np.where(
        is_odd, np.maximum(made.predicted.size, _sizes(snapshot, plain)), made.predicted.size
    )


def on_covariates(snapshot: Snapshot) -> list[str]:
    """A note for each whose coming values are unlike any that the series has had."""
    plan, usual, notes = snapshot.plan, _usual(snapshot), []
    for column, name in enumerate(plan.names[: len(usual)]):
        given = ((at, news.covariates.get(column)) for at, news in plan.announced.items())
        changes = [
            (abs(value - usual[column]), at, value) for at, value in given if value is not None
        ]
        change, index, value = max(changes, default=(0, 0, 0))
        if not change:
            continue
        pair = snapshot.arrays([snapshot.calendar.bucket(index)] * 2)
        pair.covariates[:] = usual
        pair.covariates[1, column] = value
        without, with_it = 1 / _sizes(snapshot, pair)
        if with_it - without > _UNKNOWN:
            notes.append(
                f"the effect of {label(name)} is unknown, since it has not been near {value:g} "
                "before; the range allows for that, and agents do not. If you know the effect, "
                "give it as an adjustment"
            )
    return notes


def _usual(snapshot: Snapshot) -> Floats:
    """The covariates of its last bucket."""
    usual, carried = np.zeros(snapshot.model_group.covariates), snapshot.plan.carried.covariates
    usual[: len(carried)] = carried[: len(usual)]
    return usual


def _sizes(snapshot: Snapshot, ahead: Buckets) -> Floats:
    bank, row = snapshot.model
    # The first bucket of a call gets the forecast that was published, whatever its holiday.
    twice = Buckets._make(np.concatenate([column[:1], column]) for column in ahead)
    return bank.forecast(row, twice).size[1:]
