"""Take a stretch of time out of what normal has learned, as far as a row still remembers it.

Doing it twice does no more than doing it once.
"""

import math
from typing import Any

import numpy as np

from countcast.models.online.normal.layout import BURST_DAYS, LEVEL_DAYS, NO_RESIDUAL, Row
from countcast.models.online.normal.week import week_of, weekday_of
from countcast.models.online.numerics.coding import NOTHING, decode_all, encode_all
from countcast.models.online.spec import DAY_S, HOUR_S

_MUCH_OF_A_DAY = 0.25  # Less than this had next to no say in the day's total.


def unlearn(row: Row, layout: Any, first_s: int, last_s: int, tuned: Any) -> bool:
    """Times count the row's days as 86,400 s. True if the level has changed."""
    state, slot_s = row.state, min(int(layout["slot_s"]), DAY_S)
    last_day, remembered = int(state["last_day"]), max(len(row.residuals), LEVEL_DAYS)
    spoiled = set()
    newest = max(int(state["day"]), last_day)
    for day in range(
        max(first_s // DAY_S, newest - remembered + 1), min(last_s // DAY_S, newest) + 1
    ):
        first, last = max(first_s - day * DAY_S, 0), min(last_s - day * DAY_S, DAY_S - 1)
        slots = range(first // slot_s, last // slot_s + 1)
        if day > last_day:
            _clear_open_day(row, slots)
            continue
        _clear_visits(row, layout, day, slots)
        if len(slots) >= _MUCH_OF_A_DAY * len(row.slots):
            spoiled.add(day)
            if last_day - day < len(row.residuals):
                row.residuals[day % len(row.residuals)] = NO_RESIDUAL
    row.holidays["key"][np.isin(row.holidays["day"], list(spoiled))] = 0
    if last_day in spoiled:
        state["run"] = state["silent_days"] = 0
    state["cache"]["filled"] = False
    return _restore_level(row, spoiled, math.sqrt(tuned["level_drift"]))


def _clear_open_day(row: Row, slots: range) -> None:
    for name in ("count", "weight", "peak"):
        row.slots[name][slots] = 0
    if row.state["slot"] in slots:
        row.tallies[:] = 0


def _clear_visits(row: Row, layout: Any, day: int, slots: range) -> None:
    age = row.state["last_day"] - day
    if age < 7 * len(row.visits):
        row.visits[week_of(day) % len(row.visits), weekday_of(day), slots] = NOTHING
    if age < BURST_DAYS:
        reach = HOUR_S // int(layout["slot_s"])
        near = np.arange(slots.start - reach, slots.stop + reach) % len(row.slots)
        row.slots["bursts"][near, day % BURST_DAYS] = 0
        row.slots["echo"][slots] = row.slots["run"][slots] = 0


def _restore_level(row: Row, spoiled: set[int], gain: float) -> bool:
    """Undo the spoiled days' revisions, less what later days have put right by themselves."""
    last_day, error = int(row.state["last_day"]), 0.0
    for day in range(last_day - LEVEL_DAYS + 1, last_day + 1):
        entry = row.levels[day % LEVEL_DAYS]
        revision, miss = entry.tolist()
        if day in spoiled:
            error, entry[:] = error + revision, 0
        elif error and (revision or miss):
            jumped_back = abs(error + revision) < abs(error) / 2
            left = 0.0 if jumped_back else error * (1 - gain)
            entry[:] = revision + error - left, miss + left
            error = left
            if last_day - day < 7 * len(row.visits):
                visits = row.visits[week_of(day) % len(row.visits), weekday_of(day)]
                visits[:] = encode_all(decode_all(visits) * math.exp(error))
    row.state["terms"][0] -= error
    if error:
        row.state["undo"] = 0
    return bool(error)
