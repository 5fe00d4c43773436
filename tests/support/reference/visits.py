"""The size of a day from its slots, and the slots that keep being outliers."""

import numpy as np

from tests.support.reference import dates, mixture
from tests.support.reference.laws import root_score, say

HOLIDAY = 7


def kind_of(day, holiday):
    return HOLIDAY if holiday > 0 else dates.weekday(day)


def measure(row, kind, rates, event, size, t):
    """The size, from a guess at it, and how many slots' worth of the day were observed.

    Slots that are absent or outliers count as what the rest of the day implies for them.
    """
    shares, noise, came = row.week.share[kind], row.bands[0].slot.dispersion, ~np.isnan(rates)
    event = mixture.grain(event, noise, size)
    for _ in range(3):
        weights = 1 / (1 + (root_score(rates, size * shares, event, noise) / t.outlier) ** 2)
        size = np.nansum(weights * rates) / np.nansum(weights * shares)
    says = say(root_score(rates, size * shares, event, noise), t.slot_outlier)
    says = np.where(np.isnan(row.week.visits[kind]), 1, says)
    filled = size * shares + np.nan_to_num(says * (rates - size * shares))
    counted = came | row.slots.seen
    return filled[counted].mean(), shares[came].sum() / shares[counted].mean()


def runs(before, scores, t):
    """Each slot's outliers in a row, which start again once they have lasted."""
    side = np.sign(scores) * (abs(scores) > t.outlier)
    found = side + before * (before * side > 0)
    return np.where(np.isnan(scores), before, found * (abs(found) < t.lasting_days))


def forgotten(row, slot, share, since):
    """A slot's rates by [kind, age], without those before a day. A kind's last takes the share."""
    rates, visits = row.rates[..., slot], row.visited
    instead = np.where(np.arange(rates.shape[1]) == 0, share * visits.size, np.nan)
    return np.where((visits.day < since) & ~np.isnan(rates), instead, rates)
