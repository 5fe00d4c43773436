"""Take a stretch of time out of a row's record, as far as the row still has it."""

import numpy as np

from countcast.models.arrays import Ints
from countcast.models.online.normal.stage import Normal
from countcast.models.online.numerics.coding import NOTHING
from countcast.models.online.spec import DAY_S
from countcast.models.online.storage.table import Arrays


def unlearn(normal: Normal, arrays: Arrays, row: int, span: Ints, local_s: Ints) -> bool:
    """From the first to the last of two buckets. False if there was nothing left to take out."""
    own, layout = {name: array[row] for name, array in arrays.items()}, normal.layout[0]
    state, slot_s = own["state"], min(int(layout["slot_s"]), DAY_S)
    # These times count the row's days as 86,400 s, however long they are.
    first_s, last_s = (local_s if layout["period_s"] == DAY_S else span * DAY_S).tolist()
    starts_s = np.arange(len(own["slots"])) * slot_s

    def covered(days: np.ndarray) -> np.ndarray:
        """For each slot of each day."""
        times_s = days.astype(np.int64)[..., None] * DAY_S + starts_s
        return np.asarray((times_s + slot_s > first_s) & (times_s <= last_s))

    found = False
    for later, counted in enumerate((own["slots"], own["early"])):
        open_ = covered(state["day"] + later)[: len(counted)] & (counted["weight"] > 0)
        counted["count"][open_] = counted["weight"][open_] = 0
        if later == state["waiting"] and state["slot"] in np.flatnonzero(open_):
            own["tallies"][:] = 0
        found |= bool(open_.any())
    bursts = own["bursts"]
    bursts["length"][(span[0] <= bursts["index"]) & (bursts["index"] <= span[1])] = 0
    if span[0] <= state["burst"]["index"] <= span[1]:
        state["burst"]["length"] = 0

    years, recent = own["years"], own["recent"]
    days = state["last_day"] - (state["last_day"] - np.arange(len(years))) % len(years)
    slots = covered(own["visited"]["day"]) & (own["rates"] != NOTHING)
    kept_in_slots = own["visited"]["day"][own["visited"]["size"] != NOTHING]

    def spoiled(days: np.ndarray) -> np.ndarray:
        """A day whose slots are still kept is measured again from those that are left."""
        share = covered(days).mean(axis=1)
        much = share >= normal.tuned["much_of_a_day"][0]
        measurable = np.isin(days, kept_in_slots) & np.isin(days, recent["day"])
        return np.asarray((share == 1) | much & ~measurable)

    old = spoiled(days) & (years["size"] != NOTHING)
    late = spoiled(recent["day"]) & (recent["size"] != NOTHING)
    if not (slots.any() or old.any() or late.any()):
        return found
    own["rates"][slots] = years["size"][old] = recent["size"][late] = NOTHING
    own["slots"]["run"][slots.any(axis=(0, 1))] = 0
    normal.review(arrays, row)
    return True
