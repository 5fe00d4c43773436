"""The size of a day, as a mixture of levels times seasons, and its spread at each lead."""

import numpy as np

from tests.support.reference import mixture
from tests.support.reference.laws import softmax
from tests.support.reference.levels import FIRST_YEARLY, MEMORIES, SEASONS

BAND_RATIO = 3
MEDIUM_RUN, LONG_RUN = SEASONS * (MEMORIES - 2), SEASONS * (MEMORIES - 1)


def _handicaps(row, weekly, fit, dispersion, t):
    counting = row.state.event / (fit.levels[LONG_RUN] + row.state.event)
    favour = t.memory_favour + t.lumps_favour * min(dispersion, 2)
    favour = favour if weekly else t.coarse_favour + t.favour_fall * np.log(counting)
    seasons = np.r_[0, 0, t.recent_weeks_handicap, t.growth_handicap, t.growth_handicap, 0, 0]
    seasons[FIRST_YEARLY:] += t.year_handicap if weekly else t.coarse_year_handicap
    trend = t.trend_handicap + weekly * t.trend_youth / row.state.days
    return np.r_[(seasons - favour * np.arange(MEMORIES)[:, None]).ravel(), trend]


def mix(row, weekly, fit, regrets, dispersion, t):
    """For the day of the plan: the mixture, and the candidates, which are NaN if asleep."""
    state, plan = row.state, row.state.plan
    seasons = np.where(plan.seasons < 0, np.nan, plan.seasons)
    factors = plan.calendar * np.r_[np.tile(seasons, MEMORIES), seasons[int(weekly)]]
    sizes = np.where(fit.levels > 0, fit.levels, np.nan) * factors
    sizes = np.minimum(sizes, t.headroom * min(state.highest, state.cap) + state.event)
    life = min(t.trend_life, t.trend_reach * (fit.day - state.first_day + 1))
    growth = fit.slope * life * (1 - np.exp(-max(plan.day - fit.day, 0) / life))
    sizes[-1] *= np.exp(min(growth, t.most_growth))
    awake, regrets = ~np.isnan(sizes), regrets + _handicaps(row, weekly, fit, dispersion, t)
    return softmax(-regrets[awake]) @ sizes[awake], sizes


def forecast(row, weekly, t):
    """The regrets are those of the scored leads, interpolated in the log of the lead."""
    place = np.log(max(row.state.plan.day - row.state.last_day, 1)) / np.log(BAND_RATIO)
    nearness = 1 - abs(np.arange(len(row.bands)) - min(place, len(row.bands) - 1))
    regrets, first = np.maximum(nearness, 0) @ row.bands.regrets, row.bands[0]
    return mix(row, weekly, first.fit, regrets, first.day.dispersion, t)[0]


def importance(row, size, t):
    return min(size / (t.quiet_day * row.bands[0].fit.levels[LONG_RUN]), 1)


def scored(row, weekly, band, mixed, sizes, size, worth, t):
    """A band's new state, after a day of this size for which it had these forecasts."""
    days, doubt, lead = row.state.days, row.state.plan.doubt, row.state.plan.day - band.fit.day
    weight, missed = importance(row, mixed, t), min((size / mixed - 1) ** 2, band.day.dispersion)
    lately = band.lately + weight * (missed - band.lately) / min(days, t.lately_days)
    noise = min(band.day.dispersion, t.lately_room * lately) + doubt
    variance = mixture.variance(mixed * worth, noise, band.fit.levels[MEDIUM_RUN] * worth)
    misses = worth * (size - mixed - t.stacking * np.nan_to_num(sizes - mixed))
    temper = (t.temper_days if weekly else t.temper_buckets) / lead**t.overlap
    losses = temper / t.stacking * mixture.loss(misses**2 / variance, t)
    memory = t.regret_days if weekly else t.regret_buckets
    pace = (t.spread_youth + 1) / (min(days, t.spread_memory) + t.spread_youth)
    counts = size * worth, mixed * worth
    return {
        "regrets": mixture.charged(band.regrets, losses, memory, t),
        "lately": lately,
        "lead": band.lead + pace * (min(lead, BAND_RATIO ** len(row.bands)) - band.lead),
        "day": mixture.widened(
            band.day, *counts, 1, doubt, weight, days, t.spread_memory, t, t.least_day_share
        ),
    }


def spreads(row, lead, t):
    """Of a day and of a slot. They never fall with the lead, and wander on past the last scored."""
    leads = np.maximum.accumulate(np.maximum(row.bands.lead, 1))
    further = np.r_[True, np.diff(leads) > 0]
    day, slot = (
        np.interp(np.log(lead), np.log(leads[further]), np.maximum.accumulate(each[further]))
        for each in (row.bands.day.dispersion, row.bands.slot.dispersion)
    )
    beyond = min(day, 1) * (max(lead / leads[-1], 1) ** t.wandering - 1)
    return day + beyond, slot + beyond
