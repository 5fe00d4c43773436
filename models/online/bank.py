"""Rows of series that share one model.

Given the same buckets and refit results, a row's forecasts are the same to the bit whatever its
neighbours, the batching, or a dump and load in between.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from countcast.models import nbinom
from countcast.models.arrays import Bools, Floats, Ints
from countcast.models.online import paths, refit, totals
from countcast.models.online.hyperparameters import TUNED
from countcast.models.online.messages import Batch, fill_requests
from countcast.models.online.normal import unlearning
from countcast.models.online.normal.layout import Pool
from countcast.models.online.pool import Member, Prior
from countcast.models.online.refit import RefitJob, RefitResult
from countcast.models.online.spec import DAY_S, Buckets, Spec
from countcast.models.online.stages import Stages, State
from countcast.models.online.storage import history, holidays, packed, schema, table
from countcast.models.online.storage.format1 import OldModel
from countcast.models.online.storage.history import History

__all__ = ["Bank", "History", "Predictions", "Step"]

_BATCH = 1024  # Buckets that go through the stages together. Their messages stay in the cache.
_YOUNG_DAYS = 14
_RECENT = 64  # Buckets that may still be in the departure.


class Step(NamedTuple):
    """For each closed bucket: its forecast, both tails of its count, and the next forecast."""

    mean: Floats
    size: Floats
    lower: Floats  # P(Y <= count)
    upper: Floats  # P(Y >= count)
    next_mean: Floats
    next_size: Floats
    readings: np.ndarray  # Of `history.READING`.

    @property
    def p_value(self) -> Floats:
        both: Floats = np.minimum(2 * np.minimum(self.lower, self.upper), 1.0)
        return both

    @property
    def next_quantiles(self) -> Ints:
        """Found on each use, since a restore needs none."""
        return nbinom.quantiles(self.next_mean, self.next_size)


class Predictions(NamedTuple):
    mean: Floats
    size: Floats
    quantiles: Ints


class Bank:
    def __init__(self, spec: Spec, tuned: np.ndarray = TUNED) -> None:
        self.spec = spec
        self._stages = Stages(spec, tuned)
        self._state = {
            stage: {name: np.zeros((0, *a.shape[1:]), a.dtype) for name, a in arrays.items()}
            for stage, arrays in self._stages.blank.items()
        }
        self._blank = schema.dump(spec, self._stages.blank, 0)
        self._form = packed.Form(self._blank["stages"].values())
        self._capacity = 0
        self._free: list[int] = []
        self._priors: dict[int, np.ndarray] = {}

    @property
    def row_bytes(self) -> int:
        return table.row_bytes(self._state.values())

    @property
    def takes_turns(self) -> bool:
        """Whether rows learn a day at times of their own, and not all with its last bucket."""
        return bool(self._stages.blank["normal"]["early"].size)

    def add(self, seed: int) -> int:
        row = self._insert(self._form.example)
        self._stages.seed(self._state, row, seed)
        return row

    def remove(self, row: int) -> None:
        self._free.append(row)

    def seen(self, row: int) -> int:
        return int(self._state["normal"]["state"]["seen"][row])

    def step(
        self,
        rows: Ints,
        closed: Buckets,
        counts: Floats,
        following: Buckets,
        excluded: Bools | None = None,
    ) -> Step:
        """Close a bucket of each row. A row may repeat, in time order.

        An excluded bucket goes into the history, and teaches nothing.
        """
        if len(rows) and not 0 <= rows.min() <= rows.max() < self._capacity:
            raise IndexError("the bank has no such row")
        out, readings = np.empty((history.OUTPUTS, len(rows))), np.zeros(len(rows), history.READING)
        kept = self._state["history"]["state"], self._state["history"]["past"]
        for start in range(0, len(rows), _BATCH):
            part = slice(start, min(start + _BATCH, len(rows)))
            batch = Batch.blank(2 * (part.stop - start))
            requests = batch.requests
            covariates = np.empty((len(requests), self.spec.covariates))
            for first, buckets in enumerate((closed, following)):
                asked = Buckets._make(column[part] for column in buckets)
                fill_requests(requests[first::2], rows[part], asked)
                covariates[first::2] = asked.covariates
            seeds = self._state["history"]["seed"][requests["row"]]
            requests["wait_s"] = self._stages.normal.waits_s(self._state["normal"], seeds)
            requests["count"][::2] = counts[part]
            requests["observed"][::2] = True if excluded is None else ~excluded[part]
            requests["excluded"][::2] = ~requests["observed"][::2]
            forecasts = self._stages.run(self._state, batch, covariates)
            history.publish(*kept, *batch, covariates, forecasts, out, readings, start)
        mean, size, lower, upper, next_mean, next_size = out
        return Step(mean, size, lower, upper, next_mean, next_size, readings)

    def forecast(self, row: int, ahead: Buckets) -> Predictions:
        """Forecasts of any later buckets, from what the row has seen."""
        forecasts = self._look_ahead(row, ahead)[1]
        mean, size = forecasts["mean"].copy(), 1 / forecasts["dispersion"]
        published = self._state["history"]["state"][row]["published"]
        if len(mean) and history.is_published(published, *_first(ahead)):
            mean[0], size[0] = published["mean"], published["size"]
        return Predictions(mean, size, nbinom.quantiles(mean, size))

    def explain(self, row: int, ahead: Buckets) -> dict[str, Floats]:
        """Factors whose product is each forecast's mean.

        The level is what normal is now on an ordinary day, with the bucket's exposure and
        covariates. The year has all that moves it from there, a trend too.
        """
        expected, mean = self._look_ahead(row, ahead)[0].expected, self.forecast(row, ahead).mean
        level = self._stages.normal.level(self._state["normal"], row) * expected["inputs"]
        normal = np.where(expected["closed"] | expected["first"], mean, expected["normal"])
        week, calendar = np.exp(expected["height"]), expected["calendar"]
        week = np.where(expected["closed"], normal / level / calendar, week)
        year = normal / (level * week * calendar)
        return {
            "level": level,
            "week": week,
            "year": year,
            "calendar": calendar,
            "recent": mean / normal,
        }

    def rehearse(self, row: int, buckets: Buckets, counts: Floats) -> Floats:
        """The means and sizes of buckets in turn, each learned unless its count is NaN.

        Nothing is published or kept in the history, so this is for a row that serves no stream.
        """
        made = np.empty((2, len(counts)))
        for part, _, found in self._stages.run_row(self._state, row, buckets, counts):
            made[:, part] = found["mean"], 1 / found["dispersion"]
        return made

    def totals(self, row: int, ahead: Buckets, starts: Ints) -> Predictions:
        """Of periods of later buckets. `starts` are the positions at which they begin."""
        mean, size = np.empty((2, len(starts)))
        batch, forecasts = self._look_ahead(row, ahead)
        totals.add_up(*batch, forecasts, starts.astype(np.int64), mean, size)
        return Predictions(mean, size, nbinom.quantiles(mean, size))

    def sample(self, row: int, ahead: Buckets, count: int, rng: np.random.Generator) -> Ints:
        """Paths through later buckets: a row for each bucket, and a column for each path."""
        return paths.draw(*self._look_ahead(row, ahead), count, rng)

    def normal(self, row: int) -> tuple[float, float, float]:
        """The next bucket's range of normal, and between its ends the mean."""
        published = self._state["history"]["state"][row]["published"]
        return float(published["low"]), float(published["normal"]), float(published["high"])

    def unlearn(self, row: int, span: Ints, local_s: Ints) -> None:
        """Take out the buckets from the first to the last of two, with these numbers and starts."""
        withheld = history.withhold(self._state["history"], row, *span.tolist())
        if self.seen(row):
            recent = span[1] + _RECENT >= self._state["normal"]["state"]["last_index"][row]
            normal = self._stages.normal, self._state["normal"], row
            if unlearning.unlearn(*normal, span, local_s) or (withheld and recent):
                self._stages.forget_departure(self._state, row)

    def rename_holidays(self, row: int, keys_of: holidays.KeysOf) -> None:
        """Give the days that a row remembers the keys that its calendar has for them now."""
        holidays.rename(self._state["normal"], row, keys_of)

    def dump(self, row: int) -> dict[str, Any]:
        return schema.dump(self.spec, self._state, row)

    def load(
        self, state: dict[str, Any], columns: Sequence[int | None] | None = None
    ) -> tuple[int, list[str]]:
        """Add a dumped row, perhaps of another `Spec`. Returns it and the parts that restarted.

        `columns[j]` is the old position of covariate j, or None if it is new.
        """
        if columns is None and (row := self.load_unchanged(state)) is not None:
            return row, []
        loaded, restarted = schema.load(state, self._stages, columns)
        return self._insert_copy(loaded), restarted

    def load_unchanged(self, state: dict[str, Any]) -> int | None:
        """Add a dumped row only if it has this bank's `Spec` and layout."""
        contents = self._form.contents(schema.stages_if_like(state, self._blank))
        return self._insert(contents) if contents else None

    def convert(self, old: OldModel, past: Buckets, following: Buckets) -> tuple[int, Step]:
        """Add a row of format 1, given the buckets of its history and the one after each."""
        state, past = old.convert(self._stages, past)
        row = self._insert_copy(state)
        following = following._replace(exposure=past.exposure, covariates=past.covariates)
        step = self.step(np.full(len(old.counts), row), past, old.counts, following)
        old.restore_record(self._stages, self._state, row)
        return row, step

    def history(self, row: int) -> History:
        return history.read(self._state["history"], row)

    def season(self, row: int, local_s: Ints) -> Floats:
        """The learned factor at these local times."""
        return self._stages.normal.season(self._state["normal"], row, local_s)

    def hyperparameters(self, rows: Ints) -> dict[str, Floats]:
        return self._stages.hyperparameters(self._state, rows)

    def describe(self, row: int) -> dict[str, Any]:
        """What the row has learned, ready for JSON. Effects are on the log of the rate."""
        weights = self._state["ensemble"]["votes"]["weight"][row].tolist()
        hyperparameters = self.hyperparameters(np.array([row]))
        holiday_effect, effects = self._stages.normal.effects(self._state["normal"], row)
        kept = self._state["history"]["state"][row]
        return {
            "weights": dict(zip(self.spec.filters, weights, strict=True)),
            "hyperparameters": {name: float(one[0]) for name, one in hyperparameters.items()},
            "effects": effects.tolist(),
            "holiday_effect": holiday_effect,
            "calibration": {"coverage": float(kept["coverage"]), "pit": kept["pit"].tolist()},
        }

    def miscalibration(self, rows: Ints) -> Floats:
        """From 0 to 1: how far recent counts are from falling evenly over their forecasts."""
        shares = self._state["history"]["state"]["pit"][rows].astype(np.float64)
        distance: Floats = np.abs(shares - 1 / history.BINS).sum(axis=1) / 2
        return distance

    def refit_job(self, row: int) -> RefitJob:
        return refit.make_job(self._stages, self._state, row)

    def recalibrate(self, row: int, result: RefitResult) -> None:
        """Adopt a refit. The forecast already published stands."""
        if result.fit is not None:
            self._stages.laplace.recalibrate(self._state["laplace"], row, result.fit)

    def worth_refitting(self, rows: Ints) -> Bools:
        """Refits were measured to pay only in buckets under a day, about a normal that fits."""
        fits = self.miscalibration(rows) <= self._stages.tuned["worst_refit"][0]
        return np.asarray(fits & (self.spec.interval_s < DAY_S))

    def member(self, row: int) -> Member:
        return Member.of(self._stages, self._state, row)

    def days(self, rows: Ints) -> Ints:
        """That are over. With buckets longer than a day, those."""
        state = self._state["normal"]["state"]
        found: Ints = state["days"][rows] + state["waiting"][rows]
        return found

    def is_young(self, row: int) -> bool:
        """It has not yet seen its week twice, or with buckets longer than a day, a year."""
        layout = self._stages.normal.layout[0]
        enough = _YOUNG_DAYS if layout["period_s"] == DAY_S else max(layout["year"] - 0.5, 3)
        return bool(self.days(np.array([row]))[0] < enough)

    def hold(self, prior: Prior) -> None:
        """Let rows lean on it."""
        if prior.interval_s != self.spec.interval_s:
            raise ValueError("the prior is of another interval")
        if self.spec.seasonal and prior.id not in self._priors:
            self._priors[prior.id] = prior.pool
            self._stages.normal.hold(self._priors)

    def release(self, prior_id: int) -> None:
        if self._priors.pop(prior_id, None) is not None:
            self._stages.normal.hold(self._priors)

    def lean(self, rows: Ints, prior_id: int) -> None:
        """From their next forecast on, while that prior is held. With 0, they stand alone."""
        pool = self._priors.get(prior_id, Pool.zeros(1))[0]
        self._stages.laplace.lend(self._state["laplace"], rows, pool["dynamics"])
        state = self._state["normal"]["state"]
        first = rows[(self.prior_of(rows) == 0) & (state["seen"][rows] > 0) & (pool["members"] > 0)]
        state["kin"]["prior"][rows] = prior_id
        self._state["history"]["state"]["published"]["exposure"][first] = 0  # It matches no bucket.
        # Its departures were from a normal that lacked much of the week.
        for row in first[state["days"][first] < 7 * self._stages.normal.layout[0]["weekly"]]:
            self._stages.relearn_departure(self._state, row)

    def prior_of(self, rows: Ints) -> Ints:
        found: Ints = self._state["normal"]["state"]["kin"]["prior"][rows]
        return found

    def leaning(self, row: int) -> float:
        """From 0 to 1: the pool's mean say in the size, shape and spread of the row's next day."""
        if int(self.prior_of(np.array([row]))[0]) not in self._priors:
            return 0.0
        return self._stages.normal.leaning(self._state["normal"], row)

    def _look_ahead(self, row: int, ahead: Buckets) -> tuple[Batch, np.ndarray]:
        # On a copy, since a forecast leaves its working in the row.
        state = {name: table.copy_row(arrays, row) for name, arrays in self._state.items()}
        batch = Batch.asking(0, ahead)
        return batch, self._stages.run(state, batch, np.array(ahead.covariates, float, order="C"))

    def _insert_copy(self, state: State) -> int:
        own = self._state.items()
        return self._insert([state[stage][name].tobytes() for stage, each in own for name in each])

    def _insert(self, contents: Sequence[bytes]) -> int:
        if not self._free:
            capacity = table.grown(self._capacity)
            for arrays in self._state.values():
                table.resize(arrays, capacity)
            self._free = list(range(capacity - 1, self._capacity - 1, -1))
            self._capacity = capacity
        row = self._free.pop()
        self._form.write(self._state.values(), row, contents)
        return row


def _first(buckets: Buckets) -> tuple[Any, Floats]:
    first = Buckets._make(column[:1] for column in buckets)
    return Batch.asking(0, first).requests[0], np.array(first.covariates[0], float)
