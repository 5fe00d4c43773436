"""A type's days are a series like any other, so the model that forecasts those forecasts them."""

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.online.messages import Batch
from countcast.models.online.normal.layout import COURSE_DAYS, POOL_HOLIDAYS
from countcast.models.online.normal.stage import Normal
from countcast.models.online.numerics.coding import encode_all
from countcast.models.online.spec import DAY_S, Spec
from countcast.models.online.storage.table import Arrays

_PAST_DAYS, _ANY_HOLIDAY = 64, 2**15 - 1
_YEARS_AHEAD = 2  # At most. Later days repeat the last of them.


class Courses:
    def __init__(
        self, interval_s: float, days: Ints, holidays: Ints, pool: np.ndarray, tuned: np.ndarray
    ) -> None:
        """Sets the days and the keys of a `Pool` record."""
        self._normal = Normal(Spec(max(interval_s, DAY_S)), tuned)
        self._days, self._holidays = days, holidays
        self._year = max(round(self._normal.layout[0]["year"]), 1)
        last = int(days[-1])
        ahead = min(COURSE_DAYS - _PAST_DAYS, _YEARS_AHEAD * self._year)
        self._ahead = np.arange(last + 1, last + 1 + ahead)
        pool["first_day"], pool["last_day"] = days[-_PAST_DAYS:][0], last
        pool["end_day"], pool["age"] = last + ahead, len(days)
        # The holidays themselves come before the days near them, and the latest first.
        keys = list(dict.fromkeys(holidays[holidays != 0][::-1].tolist()))
        self._keys = sorted(keys, key=lambda key: key < 0)[: POOL_HOLIDAYS - 1]
        pool["keys"][: len(self._keys)] = self._keys

    def fill(self, type_: np.ndarray, sizes: Floats, events: float) -> None:
        """Of a `Type` record, from its sizes. A size of 1 is as noisy as so many events."""
        arrays = self._normal.blank()
        past = self._run(arrays, self._days, self._holidays, sizes * events)[-_PAST_DAYS:]
        ahead = self._run(arrays, self._ahead, 0, np.nan)
        said = np.concatenate([past, ahead])
        means = np.where(said["scored"], said["normal"] / events, np.nanmean(sizes))
        type_["said"][: len(said)] = encode_all(np.where(said["closed"], np.nan, means))
        type_["came"][: len(past)] = encode_all(sizes[-_PAST_DAYS:])
        # Each key is tried on the weekday that it last had, a year on.
        keys = np.array([*self._keys, _ANY_HOLIDAY])
        days = [self._days[self._holidays == key][-1] for key in keys[:-1]] + [self._days[-1]]
        step = 364 if self._normal.layout[0]["weekly"] else self._year
        later = self._ahead[0] + (np.array(days) - self._ahead[0]) % step
        on, off = (self._run(arrays, later, key, np.nan)["normal"] for key in (keys, 0))
        type_["holidays"][: len(keys)] = encode_all(on / off)

    def _run(
        self, arrays: Arrays, days: Ints, holidays: Ints | int, counts: Floats | float
    ) -> np.ndarray:
        batch = Batch.blank(len(days))
        asked = batch.requests
        asked["index"], asked["local_s"] = days, days * self._normal.layout[0]["period_s"]
        asked["holiday"], asked["exposure"], asked["count"] = holidays, 1, counts
        asked["observed"] = ~np.isnan(counts)
        self._normal.run(arrays, batch, np.zeros((len(days), 0)))
        return batch.expected
