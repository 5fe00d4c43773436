"""Normal as a stage of a bank."""

from typing import Any

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.jit import kernel
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.messages import Batch, Expected, Request
from countcast.models.online.normal import bucket, day, layout, record, regression
from countcast.models.online.normal.dates import weekday_of
from countcast.models.online.normal.day import Scratch
from countcast.models.online.normal.layout import KINDS_OF_DAY, WORK_ROWS, Layout, Pool, Row, Sums
from countcast.models.online.numerics.coding import NOTHING, decode_all
from countcast.models.online.spec import DAY_S, WEEK_S, YEAR_S, Spec
from countcast.models.online.storage.table import Arrays, copy_row
from countcast.models.parts import inline, part, reference
from countcast.models.records import Table

_LEAST_WORK = 128  # As many as the recent days, and as the candidates.


class Normal:
    def __init__(self, spec: Spec, tuned: np.ndarray) -> None:
        self.spec, self.layout, self.tuned = spec, layout.lay_out(spec), tuned
        self.hold({})

    def hold(self, priors: dict[int, np.ndarray]) -> None:
        """The `Pool` records that rows may lean on, by their ids."""
        self._ids = np.array([0, *sorted(priors)], np.int64)
        self._pools = Pool.zeros(len(self._ids))
        for place, prior in enumerate(self._ids[1:].tolist(), 1):
            self._pools[place] = priors[prior]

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
        bank = tuple(arrays[name] for name in Row._fields[:-1])
        model = plan, self.tuned, Sums.zeros(1), review
        _run(bank, self._ids, self._pools, *model, batch.requests, covariates, batch.expected)

    def review(self, arrays: Arrays, row: int, finish: bool = False) -> None:
        """Work a row's normal out afresh from its record, or else `finish` any open day."""
        self.run_as(self.layout, arrays, Batch.blank(0), np.zeros((0, 0)), (row, finish))

    def waits_s(self, arrays: Arrays, seeds: np.ndarray) -> Ints:
        """For each row, by its seed, so that they do not all learn their days at midnight."""
        interval_s, slot_s = (int(self.layout[name][0]) for name in ("interval_s", "slot_s"))
        turns = max(arrays["early"].shape[1] * slot_s // interval_s, 1)
        return np.asarray(seeds % turns, np.int64) * interval_s

    def caught_up(self, arrays: Arrays, row: int) -> Arrays:
        """A copy of a row, with no day waiting to be learned."""
        own = copy_row(arrays, row)
        if own["state"]["waiting"][0]:
            self.review(own, 0, finish=True)
        return own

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

    def level(self, arrays: Arrays, row: int) -> float:
        """Normal with no season, for the first exposure: its mean over the next week or year."""
        state, layout = arrays["state"][row], self.layout[0]
        days = np.arange(
            1, 1 + (7 if layout["period_s"] == DAY_S else max(round(layout["year"]), 1))
        )
        batch = Batch.blank(len(days))
        batch.requests["local_s"] = state["last_s"] + days * layout["period_s"]
        batch.requests["index"] = (
            state["last_index"] + days * layout["period_s"] // layout["interval_s"]
        )
        batch.requests["exposure"] = state["unit"]
        self.run(copy_row(arrays, row), batch, np.zeros((len(days), 0)))
        found = batch.expected
        return float(np.mean(found["normal"] / np.exp(found["height"]) / found["calendar"]))

    def leaning(self, arrays: Arrays, row: int) -> float:
        own, batch = copy_row(arrays, row), Batch.blank(1)
        state = own["state"][0]
        batch.requests["local_s"] = state["last_s"] + self.layout[0]["interval_s"]
        batch.requests["index"], batch.requests["exposure"] = state["last_index"] + 1, state["unit"]
        self.run(own, batch, np.zeros((1, 0)))
        parts = ["size", "spread", *["shape"] * bool(own["lent"].size)]
        says = [state["loan"][f"{name}_weight"] for name in parts]
        return float(np.mean(says)) if state["seen"] else 1.0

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
    ids: Ints,
    pools: Table[Pool],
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
    _loop(bank, ids, pools, layouts[0], tuned[0], scratch, review, requests, covariates, out)


@part
def _loop(
    bank: Any,
    ids: Ints,
    pools: Table[Pool],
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
        early,
        bursts,
        jobs,
        bands,
        fits,
        lent,
    ) = bank
    scratch = reference(working)
    for i in range(-(review[0] >= 0), len(requests)):
        at = review[0] if i < 0 else requests[i].row
        days = state[at], years[at], recent[at], visited[at], rates[at], week[at], slots[at]
        finer = detail[at], tallies[at], early[at], bursts[at], jobs[at]
        rest = bands[at], fits[at], lent[at]
        row = reference(Row(*days, *finer, *rest, pools[_place(ids, state[at].kin.prior)]))
        if i < 0:
            if not review[1]:
                _review(row, plan, tuned, scratch)
            elif row.state.day > row.state.last_day:
                day.finish(row, plan, tuned, scratch)
            continue
        request = requests[i]
        if row.state.waiting and not (request.observed or request.wait_s):
            out[i].revision = day.finish(row, plan, tuned, scratch)
        factors = bucket.forecast(row, plan, request, covariates[i], tuned, scratch.work, out[i])
        if request.observed:
            bucket.learn(row, plan, request, factors, covariates[i], tuned, scratch, out[i])
        elif request.excluded:  # So its weekday is not one that stays closed.
            row.state.missed[weekday_of(bucket.day_of(plan, request.index, request.local_s))] = 0


@inline
def _place(ids: Ints, prior: int) -> int:
    """Among sorted ids, or 0 if it is not there."""
    low, high = 0, len(ids)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if ids[middle] <= prior else (low, middle)
    return low if ids[low] == prior else 0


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
