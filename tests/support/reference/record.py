"""The record of days: their sizes, what was usual around each, and the cap on both."""

import numpy as np

from tests.support.reference.laws import present, say


def sizes(row, days):
    age = row.state.last_day - days
    kept = np.minimum(row.years.size[days % len(row.years)], row.state.cap)
    return np.where((age >= 0) & (age < len(row.years)), kept, np.nan)


def usuals(row, days):
    return np.where(np.isnan(sizes(row, days)), np.nan, row.years.usual[days % len(row.years)])


def holidays(row, days):
    return np.where(np.isnan(sizes(row, days)), 0, row.years.holiday[days % len(row.years)])


def held(row):
    """The days that it has, latest first."""
    days = row.state.last_day - np.arange(len(row.years))
    return days[~np.isnan(sizes(row, days))]


def recent(row):
    return row.recent[: min(row.state.days, len(row.recent))]


def peaks_and_cap(peaks, cap, rates, t):
    for rate in present(rates):
        peaks = np.sort(np.r_[peaks, min(rate, cap)])[:0:-1]
        cap = t.most_of_peaks * peaks[-1] or cap
    return peaks, cap


def usual(row, day, step, t):
    """From the ordinary days `step` apart. With under three, the day and those beside it vote."""
    near = np.r_[-int(t.neighbours) : 0, 1 : int(t.neighbours) + 1]
    like, beside = (
        present(np.where(holidays(row, days) > 0, np.nan, sizes(row, days)))
        for days in (day + step * near, day + near)
    )
    own, event = sizes(row, day), row.state.event
    if len(like) == 0:
        return np.minimum(own, t.first_visit * (beside.max() + event)) if len(beside) else own
    if len(like) < 3:
        like = np.r_[like, own, np.median(beside) if len(beside) else []][:3]
    centre = np.median(like)
    middle = (like + centre + event) / 2
    sd = np.sqrt(middle * (event + row.bands[0].day.dispersion * middle))
    return np.average(like, weights=say((like - centre) / sd, t.outlier))
