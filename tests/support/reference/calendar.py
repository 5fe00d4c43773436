"""What like days and holidays do to the size of the plan's day."""

import numpy as np

from tests.support.reference import dates, mixture, record
from tests.support.reference.laws import shrunk
from tests.support.reference.sizes import LONG_RUN

UNNAMED, NO_CLAIM = 1, -100.0


def _residuals(row, days):
    usual, event, noise = record.usuals(row, days), row.state.event, row.bands[0].day.dispersion
    level = row.bands[0].fit.levels[LONG_RUN]
    offset = event / 2 + noise * np.maximum(usual, min(noise, 1) * level)
    effects = np.log((record.sizes(row, days) + offset) / (usual + offset))
    return effects, noise + event / (usual + offset)


def _sample(row, days, brief, t):
    """The effects, noises and weights of like days. A brief effect is none of the weeks beside."""
    days, week = days[: int(np.ceil(t.like_days))], row.state.weekdays[0]
    effects, noises = _residuals(row, days)
    if brief:
        around = np.sign(effects) * _residuals(row, days + np.array([[-7], [0], [7]]))[0]
        shared = np.sign(effects) * np.maximum(np.nanmin(around, axis=0), 0)
        effects = effects - shared * (shared**2 > t.sharp * noises)
    ours, theirs = week[dates.weekday(row.state.plan.day)], week[dates.weekday(days)]
    apart = 2 * (ours - theirs) / (ours + theirs)
    return effects, t.calendar_noise * noises, 1 / (1 + (apart / t.weekday_width) ** 4)


def _agreement(effects, noises, weights, t):
    """Their robust mean, its variance, and their scatter."""
    centre = np.median(effects[weights >= weights.max() / 2])
    noises, apart = noises + t.effect_slack * centre**2, effects - centre
    reach, precisions = t.like_day_reach * np.sqrt(noises), weights / noises
    mean = centre + np.average(np.clip(apart, -reach, reach), weights=precisions)
    return mean, 1 / precisions.sum(), np.average(apart**2, weights=weights)


def _claim(effects, noises, weights, t):
    mean, variance, _ = _agreement(effects, noises, weights, t) if len(effects) else (0, 1, 0)
    if mean**2 < variance:
        return 0.0, NO_CLAIM
    wider = noises + t.effect_slack * mean**2
    gains = mixture.loss(effects**2 / noises, t) - mixture.loss((effects - mean) ** 2 / wider, t)
    gains -= np.log(wider / noises) / 2
    gains *= np.where(gains > 0, np.maximum(weights, t.unlike_day), weights * t.counterexample)
    return shrunk(mean, variance), min(gains.sum() - gains.max(initial=0), t.most_calendar_evidence)


def _explained(state, days, monday):
    """For each short rule, the days that it makes special in a way that the plan's day is not."""
    found, both = [], np.r_[state.plan.day, days]
    for special, (months, way, furthest) in zip(state.special, dates.RULES, strict=False):
        place = dates.place(both, way, monday)
        bit = place + (furthest + 1) * (dates.month(both) % months)
        marks = np.where((place >= 0) & (place <= furthest), 2 ** np.maximum(bit, 0), 0)
        found.append((marks[1:] & special > 0) & (marks[1:] != marks[0]))
    return np.array(found)


def _likenesses(row, t):
    """For each kind, the like days and whether its effects are brief."""
    plan, days, week = row.state.plan, record.held(row), row.state.weekdays[0]
    keys, apart = record.holidays(row, days), dates.month(plan.day) - dates.month(days)
    weekends = np.roll(week, 1) + np.roll(week, 2)
    monday = np.argmin(weekends * np.r_[t.other_weekend, np.ones(6)])
    explained = _explained(row.state, days, monday)
    for credit, (months, way, furthest) in zip(row.state.credit, dates.RULES, strict=False):
        place = dates.place(plan.day, way, monday)
        like = (apart > 0) & (apart % months == 0) & (keys <= 0) & (0 <= place <= furthest)
        like &= ~explained[row.state.credit[: len(explained)] > max(credit, 0)].any(axis=0)
        if months == 12:
            like &= (keys == 0) | (keys == plan.holiday)
        if way.startswith("weekday"):
            like &= (plan.day - days) % 7 == 0
        yield days[like][dates.place(days[like], way, monday) == place], months < 12
    lately = row.state.last_day - days < 14 * int(t.like_days)
    yield days[((plan.day - days) % 14 == 0) & lately & (keys <= 0)], True
    yield days[(keys == plan.holiday) & (keys != 0)], False


def claims(row, t):
    """Of each kind of likeness: a log if it is a rise and a share if a fall; and its log odds."""
    samples = [_sample(row, days, brief, t) for days, brief in _likenesses(row, t)]
    effects, evidence = np.transpose([_claim(*sample, t) for sample in samples])
    priors = t.calendar_prior + t.lone_day * np.array([len(each[0]) == 1 for each in samples])
    priors[-1] = t.near_holiday_prior
    return np.where(effects > 0, effects, np.expm1(effects)), evidence - priors


def _blend(plan, credit):
    weights = np.r_[1, np.exp(plan.evidence + credit) * (plan.claims != 0)]
    mean = np.average(np.r_[0, plan.claims], weights=weights)
    variance = np.average((np.r_[0, plan.claims] - mean) ** 2, weights=weights)
    return np.exp(mean) if mean > 0 else 1 + mean, variance


def ordinary(row, t):
    """The factor and the doubt that follow from the plan's claims."""
    factor, variance = _blend(row.state.plan, row.state.credit)
    doubt = t.calendar_doubt * variance + t.effect_doubt * min(np.log(factor + 1e-6) ** 2, 1)
    return factor, min(doubt, t.first_holiday)


def credited(row, count, mean, t):
    """Each kind's credit, after what the forecast of a count gains by heeding it.

    They are credited in turn, so each is judged beside the new credits of those before it.
    """
    plan, credit = row.state.plan, row.state.credit
    for kind in np.eye(len(credit), dtype=bool)[plan.claims != 0]:
        tried = (np.where(kind, its, credit) for its in (np.maximum(credit, 0), NO_CLAIM))
        means = mean / plan.calendar * np.array([_blend(plan, each)[0] for each in tried])
        variance = mixture.variance(means.max(), row.bands[0].day.dispersion)
        heeded, unheeded = mixture.loss((count - means) ** 2 / variance, t)
        credit = credit + kind * t.calendar_pace * (unheeded - heeded)
        credit = np.clip(credit, -t.least_credit, t.most_credit)
    return credit


def holiday(row, year, t):
    """Its factor and doubt: all holidays are the prior for its own earlier years."""
    plan, days = row.state.plan, record.held(row)
    keys = record.holidays(row, days)
    if not (keys > 0).any():
        return 1.0, t.first_holiday
    sample = _sample(row, days[keys > 0], False, t)
    mean, variance, scatter = _agreement(*sample, t)
    effect = shrunk(mean, variance)
    doubt = variance + scatter + t.first_holiday / (1 + sample[2].sum()) ** 2
    years = (plan.day - days) / max(year, 1)
    own = (keys == plan.holiday) & ((keys != UNNAMED) | (abs(years - years.round()) < 1 / 52))
    if own.any():
        sample = _sample(row, days[own], False, t)
        mean, variance, scatter = _agreement(*sample, t)
        doubt += min(sample[2].sum(), 1) * (mean - effect) ** 2
        gain = doubt / (doubt + variance)
        effect, doubt = effect + gain * (mean - effect), gain * (variance + scatter)
    return np.exp(effect), min(doubt, t.first_holiday)
