"""The shape of the plan's day: five candidates, their mixture, and each slot's roughness."""

import numpy as np

from tests.support.reference import dates, mixture, record
from tests.support.reference.laws import MEAN_SCORE, root_score, softmax
from tests.support.reference.visits import HOLIDAY


def echoes(row, first, t):
    """By [echo, slot]: two ratios of late days to the week, and their own mean shape."""
    days, noise = record.recent(row)[first : first + int(t.echo_days)], row.state.shape_spread
    kept = (days.day[:, None, None] == row.visited.day) & (row.visited.size > 0)
    back, kind, age = np.nonzero(kept)
    sizes, usual = row.visited.size[kind, age, None], row.week.share[kind]
    shares, events = row.rates[kind, age] / sizes, row.visited.event[kind, age, None] / sizes
    reach = t.echo_reach * np.sqrt((usual + events) * (events + noise.dispersion * usual))
    weights = days.say[back, None] * ~np.isnan(shares) / (events + noise.dispersion)
    came = weights * np.nan_to_num(np.clip(shares, usual - reach, usual + reach))
    ages = np.array([[t.fast_echo], [t.slow_echo], [t.plain_echo]]) ** np.arange(len(back))
    ratios = (ages[:2] @ came + t.echo_prior) / (ages[:2] @ (weights * usual) + t.echo_prior)
    plain = (ages[2] @ came + 1e-9 * row.slots.typical) / (ages[2] @ weights + 1e-9)
    return np.vstack([ratios, plain])


def candidates(row, echoes, t):
    plan, shares = row.state.plan, row.week.share
    week = (1 - plan.as_holiday) * shares[dates.weekday(plan.day)] + plan.as_holiday * shares[
        HOLIDAY
    ]
    flatter = np.clip(1, week / t.flatter, week * t.flatter)
    return np.array([week, flatter, week * echoes[0], week * echoes[1], echoes[2]])


def weights(row, lead, t):
    far = min(np.log(max(lead, 1)) / np.log(t.far_shape_days), 1)
    regrets = np.array([1 - far, far]) @ row.state.shape_regrets
    return softmax(-regrets - t.shape_handicap * (np.arange(len(regrets)) > 0))


def as_holiday(row):
    """The share of the holidays' shape, by whether its size is nearer theirs or its weekday's."""
    plan = row.state.plan
    if plan.holiday <= 0 or np.isnan(row.visited.size[HOLIDAY, 0]):
        return 0.0
    ratios = plan.calendar * np.array([1, plan.weekday / row.state.holiday_size])
    apart = (np.log(ratios) ** 2 + row.bands[0].day.dispersion) ** 2
    return apart[0] / apart.sum()


def turns(said, mixed):
    """By [slot, shape]: how much more than the mixture three shapes rise into each slot."""
    apart = 2 * (said - mixed) / (said + mixed)
    return (apart - np.roll(apart, 1, axis=1))[[0, 2, 3]].T


def ramps(shares, t):
    """The slope across each slot as a share of it, by van Albada's limiter."""
    rise, later = shares - np.roll(shares, 1), np.roll(shares, -1) - shares
    slopes = np.maximum(rise * later, 0) * (rise + later) / (rise**2 + later**2 + 1e-300)
    return np.clip(slopes / shares, -t.steepest, t.steepest)


def scored(row, far, counts, scales, t):
    """A band's mixed shares, and its regrets after a day whose slots had these counts."""
    state, first = row.state, min(int(t.far_shape_days), (row.state.days + 1) // 2) - 1
    said = candidates(row, echoes(row, first, t) if far else row.slots.echoes.T, t)
    mixed = weights(row, np.inf if far else 1, t) @ said
    noise = state.shape_spread.dispersion + t.shape_doubt * state.plan.doubt
    misses = counts - scales * (mixed + t.shape_stacking * (said - mixed))
    losses = mixture.loss(misses**2 / mixture.variance(scales * mixed, noise, scales), t)
    losses = losses @ row.slots.seen * t.temper_shapes / t.shape_stacking / np.sqrt(len(counts))
    return mixed, mixture.charged(state.shape_regrets[int(far)], losses, t.shape_regret_days, t)


def roughness(shares, unrest, t):
    heights = np.clip(shares, np.exp(-t.lowest_height), np.exp(t.highest_height))
    return np.exp(t.unrest_widening * unrest) / heights**t.quiet_hours


def unrest(row, counts, means, t):
    noise, before = row.state.shape_spread.dispersion, row.slots.unrest
    scores = np.minimum(abs(root_score(counts, means, 1, noise)), t.most_unrest)
    today = noise * means / (1 + noise * means) * (scores / MEAN_SCORE - 1)
    return before + (today - before) / t.noise_memory * (row.slots.seen & (means > 0))
