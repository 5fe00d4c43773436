"""A model as format 1 stored it, and the row that takes its place.

That model's season was a sum of waves, weekday effects and three tables of slots. The new row is
given the week that those made, and then learns the stored history again.
"""

import math
from typing import Any

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.online.normal import adoption, regression
from countcast.models.online.numerics.coding import encode_all
from countcast.models.online.spec import (
    DAY_S,
    HOUR_S,
    MAX_COVARIATES,
    WEEK_S,
    YEAR_S,
    Buckets,
)
from countcast.models.online.stages import Stages, State
from countcast.models.online.storage import history, schema
from countcast.models.online.storage.table import field

_TERMS, _HOLIDAY, _FIRST_TABLE, _FIRST_WEEKDAY, _FIRST_WAVE = 48, 2, 3, 6, 13
_SHAPE_UNIT, _SPIKE_UNIT = 2.0**-12, 2.0**-9


def array(stored: Any, name: str, dtype: str) -> np.ndarray:
    """Format 1 kept each field apart: a number as itself, and an array as its bytes."""
    if not isinstance(content := field(stored, name), bytes):
        raise ValueError(f"the stored model's {name!r} is damaged")
    return np.frombuffer(content, dtype)


class OldModel:
    def __init__(self, stored: Any) -> None:
        self.spec = schema.spec_of(stored)
        baseline, self._record = (stored["stages"][name] for name in ("baseline", "record"))
        self._state, fit = baseline["state"], baseline["state"]["regression"]
        self._terms = array(fit, "coefficient", "<f8").reshape(_TERMS)
        self._centre, self._scale = (array(fit, name, "<f8") for name in ("centre", "scale"))
        self._variances = array(fit, "covariance", "<f4").reshape(_TERMS, _TERMS).diagonal()
        self._shapes, self._spikes = (
            array(baseline["slots"], n, "<i2") for n in ("shape", "spike")
        )
        past, kept = self._record["past"], int(self._record["state"]["kept"])
        length = len(array(past, "count", "<f8"))
        places = np.arange(max(kept - length, 0), kept) % length
        self.index = history.whole_indices(
            array(past, "index", "<u4")[places], self._state["last_index"]
        )
        self.counts = array(past, "count", "<f8")[places]
        self._mean, self._size, self._offset = (
            array(past, name, "<f4")[places].astype(np.float64)
            for name in ("mean", "size", "offset")
        )
        covariates = array(self._record, "covariates", "<f4").reshape(length, self.spec.covariates)
        self._covariates = covariates[places].astype(np.float64)

    def baseline(self, buckets: Buckets) -> Floats:
        """All of a bucket's mean but the level."""
        width = self.spec.covariates
        change, scale = buckets.covariates[:, :width] - self._centre[:width], self._scale[:width]
        standard = np.clip(change / np.where(scale > 0, scale, np.inf), -4, 4)
        effects = standard @ self._terms[::-1][:width] + self._terms[_HOLIDAY] * (
            buckets.holiday > 0
        )
        found: Floats = buckets.exposure * np.exp(self._season(buckets.local_s) + effects)
        return found

    def convert(self, stages: Stages, past: Buckets) -> tuple[State, Buckets]:
        """A row that is ready for the history, and its buckets with the inputs that they had."""
        state, level = stages.new_row(int(self._record["seed"])), self._state["tracker"]["level"]
        past = past._replace(covariates=self._covariates)
        if not len(self.index):
            return state, past
        plain = past._replace(
            covariates=np.tile(self._centre[: self.spec.covariates], (len(self.index), 1))
        )
        exposure = self._record["state"]["published"]["exposure"]
        if exposure != 1:  # Only the offsets tell what it was.
            implied = np.exp(self._offset - level) / self.baseline(plain)
            past = past._replace(exposure=np.clip(implied, 1e-100, 1e100))
        # The old level followed incidents, which the median passes over.
        ratios = (self.counts + 1) / (self.baseline(past) * math.exp(level) + 1)
        level += math.log(np.median(ratios))
        earlier_days = round((self._state["age_s"] - np.ptp(past.local_s)) / DAY_S)
        if stages.normal.layout[0]["weekly"] and self.spec.interval_s < DAY_S and earlier_days > 0:
            last_day = int(past.local_s[0]) // DAY_S - 1
            week = self._week(last_day, int(stages.normal.layout[0]["cell_s"])) * math.exp(level)
            state["normal"]["state"]["unit"] = exposure
            adoption.adopt_week(
                stages.normal, state["normal"], week * exposure, last_day, earlier_days
            )
        self._carry_effects(state["normal"])
        return state, past

    def restore_record(self, stages: Stages, state: State, row: int) -> None:
        """Put back what was published, which learning the history again has overwritten."""
        kept, old = state["history"], self._record["state"]
        places = history.order(kept, row)
        kept["past"]["mean"][row, places] = self._mean[len(self._mean) - len(places) :]
        kept["past"]["size"][row, places] = encode_all(self._size[len(self._size) - len(places) :])
        own = kept["state"][row]
        own["coverage"], own["pit"] = old["coverage"], array(old, "pit", "<f8")
        for name in ("index", "exposure", "mean", "size"):
            own["published"][name] = old["published"][name]
        own["published"]["covariates"] = array(old["published"], "covariates", "<f8")
        state["normal"]["state"]["seen"][row] = self._state["seen"]
        if effect := self._terms[_HOLIDAY]:
            normal = {name: array[row : row + 1] for name, array in state["normal"].items()}
            adoption.adopt_holiday(stages.normal, normal, math.exp(effect))

    def forget_history(self) -> None:
        """Free all that `baseline` does not need."""
        self._state = {name: self._state[name] for name in ("age_s", "tracker")}
        del self._record, self.index, self.counts, self._mean, self._size, self._offset

    def _carry_effects(self, normal: dict[str, np.ndarray]) -> None:
        if width := self.spec.covariates:
            fit = normal["regression"][0, 0]
            fit["seen"], fit["centre"] = 1, self._centre[:MAX_COVARIATES]
            fit["scale"] = np.maximum(self._scale, 0)
            information = np.maximum(1 / np.maximum(self._variances[::-1][:width], 1e-8) - 1, 0)
            fit["information"][:width, :width] = np.diag(information)
            fit["moment"][:width] = self._terms[::-1][:width] * (information + 1)
            regression.solve_effects(fit, width)

    def _week(self, last_day: int, cell_s: int) -> Floats:
        """From a Thursday on. NaN at times of the day or the week that never had a count."""
        times = np.arange(0, WEEK_S, cell_s) + last_day // 7 * WEEK_S
        week = np.exp(self._season(times))
        for period_s, slot_s, start in self._tables().values():
            blank = self._shapes[start : start - (-period_s // slot_s)] == 0
            # One slot is zero by chance now and then, but not two in a row.
            blank &= np.roll(blank, 1) | np.roll(blank, -1)
            unvisited = blank[times % period_s // slot_s]
            week[unvisited & (not unvisited.all())] = np.nan
        return week

    def _season(self, local_s: Ints) -> Floats:
        interval_s, terms = self.spec.interval_s, self._terms
        season, spikes = terms[_FIRST_WEEKDAY + local_s // DAY_S % 7], np.zeros(len(local_s))
        places = range(_FIRST_WAVE, _TERMS - self.spec.covariates - 1, 2)
        for place, period_s in zip(places, self._periods_s(), strict=False):
            angle = local_s * (2 * np.pi / period_s)
            season += terms[place] * np.cos(angle) + terms[place + 1] * -np.sin(angle)
        for number, (period_s, slot_s, start) in self._tables().items():
            slots = start + local_s % period_s // slot_s
            season += terms[_FIRST_TABLE + number] * self._shapes[slots] * _SHAPE_UNIT
            spikes += (self._spikes[slots] >> 3) * _SPIKE_UNIT
        cycle_s = DAY_S if interval_s < DAY_S else WEEK_S if interval_s < WEEK_S else YEAR_S
        maturity = min(max((self._state["age_s"] / cycle_s - 0.4) / 0.6, 0.0), 1.0)
        found: Floats = spikes + self._state["tracker"]["trust"] * maturity * season
        return found

    def _periods_s(self) -> list[float]:
        """Of the waves, in the order of their prior sizes."""
        interval_s = self.spec.interval_s
        waves = [(DAY_S / k, 0.5 / k) for k in range(1, 9)]
        if interval_s < DAY_S:
            waves += [(WEEK_S / k, 0.088 / k**0.5) for k in (1, 2, 3, 5, 6, 8, 9, 13, 15)]
        if interval_s >= 4 * HOUR_S:
            waves += [(YEAR_S / k, 0.45 / k**1.5) for k in range(1, 19)]
        waves.sort(key=lambda wave: -wave[1])
        return [each for each, _ in waves if each > 1.99 * interval_s and self.spec.seasonal]

    def _tables(self) -> dict[int, tuple[int, int, int]]:
        """The period, the slot's length and the first place of the hour's, day's and week's."""
        interval_s, tables, start = self.spec.interval_s, {}, 0
        for number, (period_s, most) in enumerate(((HOUR_S, 60), (DAY_S, 1440), (WEEK_S, 336))):
            slot_s = max(round(interval_s), period_s // most)
            if period_s == WEEK_S and interval_s <= 60:
                slot_s = HOUR_S
            if self.spec.seasonal and period_s >= 2 * slot_s and interval_s < DAY_S:
                tables[number] = period_s, slot_s, start
                start += -(-period_s // slot_s)
        return tables
