"""Normal as format 2 stored it, written into the record that takes its place.

That model kept a level with a slope and yearly waves, each day's residual from those, and the
last weeks' slots as shares of their day's level. Together they give the days back.
"""

from typing import Any

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.online.normal import adoption
from countcast.models.online.numerics.coding import decode_all
from countcast.models.online.spec import DAY_S, YEAR_S
from countcast.models.online.stages import Stages, State
from countcast.models.online.storage import history, table
from countcast.models.online.storage.table import field

_NO_RESIDUAL, _RESIDUAL_UNIT = -32768, 2.0**-11
_SLOPE_EVIDENCE, _SLOPE_DAYS, _LEVEL_DAYS = 3, 100, 64
_UNCHANGED = "detail", "tallies", "regression"


def convert(stored: Any, stages: Stages) -> State:
    """One row for the settings that it was stored with."""
    parts = field(stored, "stages")
    state = {
        name: table.unpack(field(parts, name), defaults)
        for name, defaults in stages.blank.items()
        if name != "normal"
    }
    state["normal"] = stages.blank["normal"]
    state = {name: table.copy_row(arrays, 0) for name, arrays in state.items()}
    try:
        next_bucket = table.as_stored(parts["ensemble"], "calibration")["bands"][0, 0]
        for name in ("slope", "information"):
            # The terms for the turns and for a shock are new.
            state["ensemble"]["calibration"][name] = np.insert(next_bucket[name], [4, 4, 4, 11], 0)
        past = history.read(state["history"], 0)
        state["ensemble"]["calibration"]["highest"] = past.count.max(initial=0)
        _OldNormal(field(parts, "normal"), stages).convert(state)
    except (IndexError, KeyError) as error:
        raise ValueError("the stored model's normal is damaged") from error
    return state


class _OldNormal:
    def __init__(self, stored: Any, stages: Stages) -> None:
        self._stored, self._normal, self._layout = stored, stages.normal, stages.normal.layout[0]
        self._state, self._slots = (table.as_stored(stored, name) for name in ("state", "slots"))
        self._state = self._state[0]
        self._week = table.as_stored(stored, "week").reshape(-1, len(self._slots))

    def convert(self, state: State) -> None:
        old, new = self._state, state["normal"]
        own, published = new["state"][0], state["history"]["state"][0]["published"]
        own["unit"] = unit = float(published["exposure"]) or 1.0
        if old["days"]:
            days, rates, holidays = self._days(state)
            adoption.adopt_days(self._normal, new, days, rates * unit, holidays)
        own["opening"] = np.exp(old["terms"][0]) * unit
        for name in ("seen", "last_index", "day", "holiday", "slot", "awake", "detail_trust"):
            own[name] = old[name]
        own["last_s"] = max(own["last_s"], max(old["day"], 0) * self._layout["period_s"])
        new["slots"]["count"], new["slots"]["weight"] = (
            self._slots["count"],
            self._slots["weight"] / unit,
        )
        kept = table.unpack(self._stored, {name: new[name] for name in _UNCHANGED})
        new |= table.copy_row(kept, 0)
        new["tallies"]["weight"] /= unit
        adoption.trust_detail(new, int(old["days"]))

    def _days(self, state: State) -> tuple[Ints, Floats, Ints]:
        """All that are remembered, with the rate of each slot and the key of any holiday."""
        old, ring = self._state, table.as_stored(self._stored, "residuals")
        last, length = int(old["last_day"]), state["normal"]["years"].shape[1]
        days = np.arange(max(int(old["first_day"]), last - length + 1), last + 1)
        residuals, holidays = np.full(len(days), np.nan), np.zeros(len(days), np.int64)
        if len(ring):
            coded = ring[days % len(ring)]
            known = (coded != _NO_RESIDUAL) & (days > last - len(ring))
            residuals[known] = coded[known] * _RESIDUAL_UNIT
        named = table.as_stored(self._stored, "holidays")
        named = named[(named["key"] != 0) & (named["day"] >= days[0]) & (named["day"] <= last)]
        residuals[named["day"] - days[0]] = named["residual"] * _RESIDUAL_UNIT
        holidays[named["day"] - days[0]] = named["key"]
        level = self._level(days)[:, None]
        week = np.where(self._week["visits"] > 0, self._week["rate"], np.nan)
        week = week[(days + 3) % len(week)] if self._layout["weekly"] else self._week["rate"]
        if not self._layout["weekly"]:  # There were no residuals, so the level stands for the days.
            residuals[np.isnan(residuals) & (days > last - _LEVEL_DAYS)] = -old["usual_residual"]
        rates = level * week * np.exp(residuals + old["usual_residual"])[:, None]
        visits = decode_all(table.as_stored(self._stored, "visits")).reshape(
            -1, 7, len(self._slots)
        )
        if len(visits):
            late = np.flatnonzero((days > last - 7 * len(visits)) & (holidays <= 0))
            weeks, weekdays = divmod(days[late] + 3, 7)
            rates[late] = level[late] * visits[weeks % len(visits), weekdays]
        if self._layout["interval_s"] >= DAY_S:
            self._put_counts(state, days, rates[:, 0], (level * week)[:, 0])
        return days, rates, holidays

    def _level(self, days: Ints) -> Floats:
        """Today's, with its trend and its year run backward."""
        old, period_s = self._state, self._layout["period_s"]
        level, slope, *waves = old["terms"]
        slope *= slope**2 / (slope**2 + _SLOPE_EVIDENCE * old["covariance"][1, 1] + 1e-300)
        ripe = (days[-1] - old["first_day"]) * period_s >= YEAR_S
        times = np.where(ripe, days, days[-1]) * period_s % YEAR_S / YEAR_S
        year = np.exp(2j * np.pi * np.outer(times, np.arange(1, len(waves) // 2 + 1))).view(float)
        logs = level + slope * np.maximum(days - days[-1], -_SLOPE_DAYS) + year @ waves
        return np.asarray(np.exp(np.clip(logs, -300, 300)))

    def _put_counts(self, state: State, days: Ints, sizes: Floats, usual: Floats) -> None:
        """Where a bucket is a day, the history has the counts themselves."""
        kept, old = state["history"], self._state
        past = history.read(kept, 0)
        places = past.index - old["last_index"] + len(days) - 1
        # A late day that taught the level nothing was excluded.
        taught = np.abs(table.as_stored(self._stored, "levels").reshape(-1, 2)).sum(axis=1) > 0
        day = days[0] + places
        excluded = (day > max(days[-1] - len(taught), old["first_day"])) & ~taught[
            day % len(taught)
        ]
        # The history may end on buckets that were excluded, and so have no day.
        wanted = (places >= 0) & (places < len(days)) & ~excluded
        counts = past.count
        if self._normal.spec.covariates or kept["state"][0]["published"]["exposure"] != 1:
            normal = decode_all(kept["past"]["offset"][0, history.order(kept, 0)])
            counts = counts / normal * usual[np.clip(places, 0, len(days) - 1)]
            wanted &= np.isfinite(counts) & ~self._layout["weekly"]  # Or the residuals say more.
        sizes[places[wanted]] = counts[wanted]
