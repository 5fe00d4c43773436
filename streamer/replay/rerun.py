"""A replayed series' model, stepped through the same buckets, refits and priors again."""

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.online.spec import Buckets
from countcast.streamer.engine.series.model_group import Setup
from countcast.streamer.replay.driver import Replay


def rerun(replay: Replay, name: str, seen: Ints, targets: Ints) -> tuple[Floats, Floats]:
    """The mean and size of the bucket at each target position, from the first `seen` buckets.

    A later bucket's inputs are taken as announced in time. Its count is never seen.
    """
    series, closes = replay.engine.series[name], replay.closes[name]
    model_group = Setup(series.settings).model_group(series.model_group.covariates)
    bank, row = model_group.bank, model_group.add(name)
    every = model_group.buckets(closes.indices, closes.inputs.tolist())
    learned = np.flatnonzero(~closes.excluded)
    counts = closes.counts[learned].astype(np.float64)

    # Once so many buckets have been seen come the forecasts, any change, and then the next count.
    turns = np.concatenate([2 * seen, 2 * learned + 1])
    order = np.argsort(turns, kind="stable")
    places = np.concatenate([targets, learned])[order]
    counts = np.concatenate([np.full(len(targets), np.nan), counts])[order]
    made, start = np.empty((2, len(order))), 0
    refits, priors = replay.adopted[name], replay.leans.get(name, {})
    for at in sorted({*refits, *priors, len(closes) + 1}):
        part = slice(start, start := int(np.count_nonzero(turns <= 2 * at)))
        asked = Buckets._make(column[places[part]] for column in every)
        made[:, order[part]] = bank.rehearse(row, asked, counts[part])
        if at in refits:
            bank.recalibrate(row, refits[at])
        if at in priors:
            model_group.lean([row], priors[at])
    return made[0, : len(targets)], made[1, : len(targets)]
