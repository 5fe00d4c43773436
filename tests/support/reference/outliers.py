"""The weight of each recent day, which is low for an outlier."""

import numpy as np

from tests.support.reference import record
from tests.support.reference.laws import present, root_score


def _usual(row):
    days = record.recent(row)
    usual = record.usuals(row, days.day) * days.calendar
    return np.where(np.isnan(usual), days.size, usual)


def local(row, back, reach):
    """The median ratio to usual, in a window that is centred as far as the record allows."""
    usual, width = _usual(row), 2 * reach + 1
    ratios = record.recent(row).size / np.where(usual > 0, usual, np.nan)
    window = present(ratios[max(min(back - reach, len(ratios) - width), 0) :][:width])
    return np.median(window) if len(window) else 1.0


def nearest(row):
    days, usual = record.recent(row), _usual(row)
    likely = [usual, usual * days.local, days.forecast]
    return np.clip(days.size, np.nanmin(likely, axis=0), np.nanmax(likely, axis=0))


def _fence(scores, among, t):
    common = np.sort(scores)[::-1][max(int(t.rare * among), 1) :]
    return max(t.fence * common.max(initial=0), t.day_outlier)


def says(row, t):
    days = record.recent(row)
    scores = root_score(days.size, days.nearest, 1 / days.worth, row.bands[0].day.dispersion)
    high, low = _fence(scores, np.sum(days.size > 0), t), _fence(-scores, len(scores), t)
    return (days.size <= row.state.cap) / (1 + (scores / np.where(scores > 0, high, low)) ** 6)


def weights(row, t):
    days = record.recent(row)
    share = np.minimum(days.worth * row.state.event, 1) / np.maximum(days.calendar, 1) ** 2
    return days.say * share * np.where(days.holiday, t.holiday_say, 1)
