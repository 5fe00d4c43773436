"""Normal as a stage of a bank."""

from typing import Any

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.jit import kernel
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.messages import Batch, Expected, Request
from countcast.models.online.normal import bucket, day, layout, record, regression
from countcast.models.online.normal.day import Scratch
from countcast.models.online.normal.layout import KINDS_OF_DAY, WORK_ROWS, Layout, Row, Sums
from countcast.models.online.numerics.coding import NOTHING, decode_all
from countcast.models.online.spec import DAY_S, WEEK_S, YEAR_S, Spec
from countcast.models.online.storage.table import Arrays, copy_row
from countcast.models.parts import part
from countcast.models.records import Table
from countcast.models.references import reference

_LEAST_WORK = 128  # As many as the recent days, and as the candidates.


class Normal:
    def __init__(self, spec: Spec, tuned: np.ndarray) -> None:
        self.spec, self.layout, self.tuned = spec, layout.lay_out(spec), tuned

    def blank(self) -> Arrays:
        return layout.blank(self.spec)

    def run(self, arrays: Arrays, batch: Batch, covariates: Floats) -> None:
        """Write what is expected of each request, and learn from those that are observed."""
        self.run_as(self.layout, arrays, batch, covariates)

    def run_as(
        self,
        plan: np.ndarray,
        arrays: Arrays,
        batch: Batch,
        covariates: Floats,
        review: tuple[int, bool] = (-1, False),
    ) -> None:
        """With any layout. `review` has that method's arguments, if it is to come first."""
        # A plain tuple, since numba is slow to recognise a named one.
        bank = tuple(arrays[name] for name in Row._fields)
        model = plan, self.tuned, Sums.zeros(1), review
        _run(bank, *model, batch.requests, covariates, batch.expected)

    def review(self, arrays: Arrays, row: int, finish: bool = False) -> None:
        """Work a row's normal out afresh from its record, or else `finish` any open day."""
        self.run_as(self.layout, arrays, Batch.blank(0), np.zeros((0, 0)), (row, finish))

    def season(self, arrays: Arrays, row: int, local_s: Ints) -> Floats:
        """Normal over its level, when these times of the week or else of the year next come."""
        expected = self.look(arrays, row, local_s)
        if self.spec.interval_s < DAY_S:
            return np.asarray(np.exp(expected["height"]))
        return np.asarray(expected["normal"] / expected["normal"].mean())

    def look(self, arrays: Arrays, row: int, local_s: Ints) -> np.ndarray:
        """What is `Expected` when these times of the week, or else of the year, next come."""
        batch, own = Batch.blank(len(local_s)), copy_row(arrays, row)
        state, cycle_s = own["state"][0], WEEK_S if self.spec.interval_s < DAY_S else YEAR_S
        later_s = np.ceil((state["last_s"] + 1 - local_s) / cycle_s) * cycle_s
        step_s = WEEK_S if self.layout[0]["weekly"] else 1
        times = local_s + np.round(later_s / step_s).astype(np.int64) * step_s
        ahead = np.round((times - state["last_s"]) / self.spec.interval_s)
        batch.requests["local_s"], batch.requests["index"] = times, state["last_index"] + ahead
        batch.requests["exposure"] = state["unit"]
        self.run(own, batch, np.zeros((len(local_s), 0)))
        return batch.expected

    def effects(self, arrays: Arrays, row: int) -> tuple[float, Floats]:
        """On the log rate: of a typical holiday, and of one unit of each covariate."""
        days, size = arrays["years"][row], self.spec.covariates
        holidays = days[(days["holiday"] > 0) & (days["size"] != NOTHING)]
        came, usual = (decode_all(holidays[name]) for name in ("size", "usual"))
        half = arrays["state"]["event"][row] / 2
        holiday = float(np.median(np.log((came + half) / (usual + half)))) if len(came) else 0.0
        return holiday, regression.effects(
            arrays["regression"][row, 0], size
        ) if size else np.empty(0)


@kernel
def _run(
    bank: Any,
    layouts: Table[Layout],
    tuned: Table[Tuned],
    sums: Table[Sums],
    review: tuple[int, bool],
    requests: Table[Request],
    covariates: Floats,
    out: Table[Expected],
) -> None:
    slots = bank[6].shape[1]
    work = np.empty((WORK_ROWS, max(KINDS_OF_DAY * slots, _LEAST_WORK)))
    scratch = Scratch(work, np.empty(slots), np.empty((2, slots)), sums)
    _loop(bank, layouts[0], tuned[0], scratch, review, requests, covariates, out)


@part
def _loop(
    bank: Any,
    plan: Layout,
    tuned: Tuned,
    working: Scratch,
    review: tuple[int, bool],
    requests: Table[Request],
    covariates: Floats,
    out: Table[Expected],
) -> None:
    (
        state,
        years,
        recent,
        visited,
        rates,
        week,
        slots,
        detail,
        tallies,
        bursts,
        jobs,
        bands,
        fits,
    ) = bank
    scratch = reference(working)
    for i in range(-(review[0] >= 0), len(requests)):
        at = review[0] if i < 0 else requests[i].row
        days = state[at], years[at], recent[at], visited[at], rates[at], week[at], slots[at]
        row = reference(
            Row(*days, detail[at], tallies[at], bursts[at], jobs[at], bands[at], fits[at])
        )
        if i < 0:
            if not review[1]:
                _review(row, plan, tuned, scratch)
            elif row.state.day > row.state.last_day:
                day.finish(row, plan, tuned, scratch)
            continue
        request = requests[i]
        factors = bucket.forecast(row, plan, request, covariates[i], tuned, scratch.work, out[i])
        if request.observed:
            bucket.learn(row, plan, request, factors, covariates[i], tuned, scratch, out[i])


@part
def _review(row: Row, plan: Layout, tuned: Tuned, scratch: Scratch) -> None:
    state = row.state
    state.plan.filled, state.highest = False, 0.0
    if state.days:
        for earlier in range(
            max(state.first_day, state.last_day - len(row.years)), state.last_day + 1
        ):
            record.set_usual(row, plan, earlier, tuned, scratch.work[0])
            state.highest = max(state.highest, record.size_of(row, earlier))
        day.review(row, plan, True, True, tuned, scratch)
