"""Start a row from what another model knew, by writing that into its record."""

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.online.messages import Batch
from countcast.models.online.normal import mixture
from countcast.models.online.normal.layout import SIGHTING
from countcast.models.online.normal.stage import Normal
from countcast.models.online.numerics.coding import encode_all
from countcast.models.online.spec import DAY_S, UNNAMED_HOLIDAY, WEEK_S
from countcast.models.online.storage.table import Arrays

_ADOPTED_DAYS = 21
_RELEARNED_DAYS = 400  # Where a day has one slot. Earlier ones go straight into the record.


def adopt_days(normal: Normal, arrays: Arrays, days: Ints, rates: Floats, holidays: Ints) -> None:
    """Teach one new row the mean count of a bucket in each slot of these days. NaN is absent."""
    kept = ~np.isnan(rates).all(axis=1)
    days, rates, holidays = days[kept], rates[kept], holidays[kept]
    if not len(days):
        return
    # A week more than is kept of slots, so that all of those are there.
    many = 7 * (arrays["rates"].shape[2] + 1) if rates.shape[1] > 1 else _RELEARNED_DAYS
    first = max(len(days) - many, 0)
    start, rest = slice(first, first + 1), slice(first + 1, None)
    _teach(normal, arrays, days[start], rates[start], holidays[start])
    _prepend(normal, arrays, days[:first], np.nanmean(rates[:first], axis=1), holidays[:first])
    _teach(normal, arrays, days[rest], rates[rest], holidays[rest])
    arrays["state"]["seen"], arrays["state"]["slot"] = 0, -1


def adopt_week(normal: Normal, arrays: Arrays, week: Floats, last_day: int, days: int) -> None:
    """Start one new row as if it had seen these mean counts on the days up to the last.

    They are evenly spaced over a week from Thursday, as time is counted, and NaN if closed.
    """
    slot_s, cell_s = (int(normal.layout[name][0]) for name in ("slot_s", "cell_s"))
    dates = np.arange(last_day + 1 - min(days, _ADOPTED_DAYS), last_day + 1)
    starts = (dates[:, None] * DAY_S + np.arange(0, DAY_S, slot_s)).ravel()
    points = slot_s // cell_s * max(cell_s * len(week) // WEEK_S, 1)
    times = starts[:, None] + np.arange(points) * slot_s // points
    means = np.ma.masked_invalid(week[times % WEEK_S * len(week) // WEEK_S])
    slots = means.mean(axis=1)
    if not slots.count():
        return
    adopt_days(normal, arrays, dates, slots.filled(np.nan).reshape(len(dates), -1), 0 * dates)
    # These counts had no noise, so they say nothing of it.
    state, tuned = arrays["state"][0], normal.tuned.view(np.recarray)[0]
    day = mixture.first_dispersion(slots.mean() / state["event"], tuned)
    slot = tuned.rougher_slots * mixture.first_dispersion(
        slot_s / normal.spec.interval_s * slots.mean(), tuned
    )
    state["shape_spread"], arrays["bands"]["day"] = (slot, 0), (day, 0)
    arrays["bands"]["slot"] = day + slot * (slot_s < DAY_S), 0
    if cells := arrays["detail"].shape[1]:
        ratios = (means / (slots[:, None] + 1e-300)).reshape(len(dates), cells, -1)
        ratio = ratios.mean(axis=(0, 2)).filled(np.nan)
        arrays["detail"]["ratio"] = encode_all(ratio)
        arrays["detail"]["scatter"] = encode_all(ratio / (slots.mean() + 1))
        state["detail_trust"] = 10 * tuned.detail_prior
        trust_detail(arrays, int(state["days"]))


def trust_detail(arrays: Arrays, days: int) -> None:
    """Take the detail of one row to rest on so many days."""
    arrays["slots"]["sightings"] = min(days / SIGHTING, 255)


def adopt_holiday(normal: Normal, arrays: Arrays, factor: float) -> None:
    """Give one row a holiday with this factor before its first day, between ordinary days."""
    state, step = arrays["state"][0], 7 if normal.layout[0]["weekly"] else 1
    if not state["days"] or (arrays["years"]["holiday"] > 0).any():
        return
    apart = np.arange(-2, 3)
    days = state["first_day"] + step * (apart - 3 - int(normal.tuned["neighbours"][0]))
    level = normal.look(arrays, 0, state["last_s"] + normal.layout["period_s"])["normal"]
    sizes = level * np.where(apart, 1, factor)
    _prepend(normal, arrays, days, sizes, np.where(apart, 0, UNNAMED_HOLIDAY))


def _teach(normal: Normal, arrays: Arrays, days: Ints, rates: Floats, holidays: Ints) -> None:
    """Each slot goes in as one long bucket, and the last ends its day even if it is absent."""
    layout = normal.layout.copy()
    buckets = layout["slot_s"][0] / layout["interval_s"][0]
    layout["interval_s"] = slot_s = layout["slot_s"][0]
    day, slot = np.nonzero(~np.isnan(rates))
    batch = Batch.blank(len(day))
    requests = batch.requests
    requests["index"] = days[day] * rates.shape[1] + slot
    requests["local_s"] = days[day] * layout["period_s"] + slot * slot_s
    requests["count"], requests["holiday"] = rates[day, slot] * buckets, holidays[day]
    requests["exposure"], requests["observed"] = buckets * arrays["state"]["unit"], True
    arrays["state"]["seen"] = 1  # So that the unit of exposure stays.
    finer = "detail", "tallies", "bursts", "jobs"
    coarse = arrays | {name: arrays[name][:, :0].copy() for name in finer}
    if len(day) and not arrays["state"]["days"][0]:
        arrays["state"]["opening"] = np.nanmean(rates) + 0.5 / buckets
    normal.run_as(layout, coarse, batch, np.zeros((len(day), 0)))
    normal.review(arrays, 0, finish=True)


def _prepend(normal: Normal, arrays: Arrays, days: Ints, sizes: Floats, holidays: Ints) -> None:
    state, years = arrays["state"][0], arrays["years"][0]
    kept = days > state["last_day"] - len(years)
    if kept.any():
        places = days[kept] % len(years)
        years["size"][places], years["holiday"][places] = encode_all(sizes[kept]), holidays[kept]
        state["first_day"] = days[kept][0]
        state["peaks"] = np.sort(np.r_[state["peaks"], sizes[kept]])[::-1][: len(state["peaks"])]
        state["cap"] = normal.tuned["most_of_peaks"][0] * state["peaks"][-1] or np.inf
        normal.review(arrays, 0)
