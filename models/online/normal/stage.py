"""Normal as a stage of a bank."""

from typing import Any

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.jit import kernel
from countcast.models.online.cue import CUE
from countcast.models.online.normal import bucket, bursts, layout, regression, unlearning, week
from countcast.models.online.normal.layout import RESIDUAL_UNIT, Row
from countcast.models.online.numerics.coding import encode_all
from countcast.models.online.spec import DAY_S, WEEK_S, Spec
from countcast.models.online.storage.table import Arrays, copy_row
from countcast.models.parts import part

_ADOPTED_DAYS = 21


class Normal:
    def __init__(self, spec: Spec, tuned: np.ndarray) -> None:
        self.spec, self.layout, self.tuned = spec, layout.lay_out(spec), tuned

    def blank(self) -> Arrays:
        return layout.blank(self.spec)

    def run(self, arrays: Arrays, cues: np.ndarray, covariates: Floats) -> None:
        """Fill in the cues, and learn from those that are observed."""
        _run(_as_tuple(arrays), self.layout, self.tuned, cues, covariates)

    def season(self, arrays: Arrays, row: int, local_s: Ints) -> Floats:
        """Normal over the level at these local times, without the calendar if it has a week."""
        cues = self._look(arrays, row, local_s)
        weekly = self.spec.interval_s < DAY_S
        factor = (
            np.exp(cues["height"]) if weekly else cues["normal"] / np.exp(cues["origin"]["level"])
        )
        return np.asarray(factor)

    def usual(self, arrays: Arrays, row: int, local_s: Ints) -> Floats:
        """The level times the week at these local times. NaN where the series is closed."""
        cues = self._look(arrays, row, local_s)
        return np.where(cues["closed"], np.nan, np.exp(cues["height"] + cues["origin"]["level"]))

    def effects(self, arrays: Arrays, row: int) -> tuple[float, Floats]:
        """On the log rate: of a typical holiday, and of one unit of each covariate."""
        holidays, size = arrays["holidays"][row], self.spec.covariates
        residuals = holidays["residual"][holidays["key"] > 0] * RESIDUAL_UNIT
        effects = regression.effects(arrays["regression"][row, 0], size) if size else np.empty(0)
        return float(np.median(residuals)) if len(residuals) else 0.0, effects

    def unlearn(self, arrays: Arrays, row: int, span: Ints, local_s: Ints) -> bool:
        """From the first to the last of two buckets. True if the level has changed."""
        plan, own = self.layout[0], Row._make(arrays[name][row] for name in Row._fields)
        first_s, last_s = (local_s if plan["period_s"] == DAY_S else span * DAY_S).tolist()
        changed = unlearning.unlearn(own, plan, first_s, last_s, self.tuned[0])
        if plan["weekly"]:
            _relearn(tuple(own), self.tuned)
        return changed

    def adopt_week(self, arrays: Arrays, week: Floats, last_day: int, days: int) -> None:
        """Start one new row as if it had seen these mean counts on the days up to the last.

        They are evenly spaced over a week from Thursday, as time is counted, and NaN if closed.
        """
        plan = self.layout.copy()
        interval_s, slot_s, cell_s = (int(plan[n][0]) for n in ("interval_s", "slot_s", "cell_s"))
        days = min(days, _ADOPTED_DAYS)
        dates = np.arange(last_day + 1 - days, last_day + 1)
        starts = (dates[:, None] * DAY_S + np.arange(0, DAY_S, slot_s)).ravel()
        points = slot_s // cell_s * max(cell_s * len(week) // WEEK_S, 1)
        times = starts[:, None] + np.arange(points) * slot_s // points
        means = np.ma.masked_invalid(week[times % WEEK_S * len(week) // WEEK_S])
        slots = means.mean(axis=1)
        if not (seen := slots.count()):
            return
        # Each slot goes in as one long bucket.
        cues, plan["interval_s"] = np.zeros(seen, CUE), slot_s
        cues["local_s"], cues["count"] = (
            starts[~np.ma.getmaskarray(slots)],
            slots.compressed() * slot_s / interval_s,
        )
        cues["exposure"], cues["observed"] = slot_s / interval_s, True
        coarse = arrays | {name: arrays[name][:, :0].copy() for name in ("detail", "tallies")}
        _run(_as_tuple(coarse), plan, self.tuned, cues, np.zeros((seen, 0)))
        state = arrays["state"][0]
        # These counts had no noise, so they say nothing of it.
        first_noise, calming = self.tuned["first_noise"][0], self.tuned["calming"][0]
        state["slot_noise"] = first_noise * (cues["count"].mean() + 1) ** -calming
        state["day_noise"] = first_noise * (cues["count"].sum() / days + 1) ** -calming
        state["seen"], state["slot"] = 0, -1
        if cells := arrays["detail"].shape[1]:
            ratios = (means / (slots[:, None] + 1e-300)).reshape(days, cells, -1)
            ratio = ratios.mean(axis=(0, 2)).filled(np.nan)
            arrays["detail"]["ratio"] = encode_all(ratio)
            arrays["detail"]["scatter"] = encode_all(ratio / (slots.mean() + 1))
            state["detail_trust"] = 100.0

    def _look(self, arrays: Arrays, row: int, local_s: Ints) -> np.ndarray:
        cues, own = np.zeros(len(local_s), CUE), copy_row(arrays, row)
        cues["local_s"], cues["exposure"] = local_s, 1.0
        cues["index"] = local_s // self.layout[0]["period_s"]
        self.run(own, cues, np.zeros((len(cues), 0)))
        return cues


def _as_tuple(arrays: Arrays) -> tuple[np.ndarray, ...]:
    """A plain tuple, since numba is slow to recognise a named one."""
    return tuple(arrays[name] for name in Row._fields)


@kernel
def _run(bank: Any, layouts: Any, tuned: Any, cues: Any, covariates: Floats) -> None:
    work = np.empty((week.WORK_ROWS, 7 * bank[3].shape[1] + 32))
    _loop(bank, layouts[0], tuned[0], cues, covariates, work)


@part
def _loop(bank: Any, plan: Any, tuned: Any, cues: Any, covariates: Floats, work: Floats) -> None:
    state, visits, rates, slots, detail, tallies, residuals, levels, holidays, fits = bank
    for i in range(len(cues)):
        cue, at = cues[i], cues[i].row
        of_the_week = visits[at], rates[at], slots[at], detail[at], tallies[at]
        row = Row(state[at], *of_the_week, residuals[at], levels[at], holidays[at], fits[at])
        weights = bucket.forecast(row, plan, cue, covariates[i], tuned, work)
        if cue.observed:
            bucket.learn(row, plan, cue, weights, covariates[i], tuned, work)


@kernel
def _relearn(own: Any, tuned: Any) -> None:
    """Work out one row's week again, once some of its visits have gone."""
    row = Row(*own)
    if row.state.days == 0:
        return
    work = np.empty((week.WORK_ROWS, 7 * len(row.slots) + 32))
    for back in range(7):
        week.summarise(row, row.state.last_day - back, tuned[0], work)
    week.blend(row, tuned[0], work)
    for slot in row.slots:
        bursts.settle(slot, work[0])
