"""The size of a day: each level times each season, mixed by their losses at that lead."""

import math

from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.normal import levels, mixture, seasons
from countcast.models.online.normal.layout import (
    BAND_RATIO,
    CANDIDATES,
    SEASONS,
    Band,
    Fit,
    Layout,
    Row,
)
from countcast.models.online.normal.record import ABSENT
from countcast.models.parts import hot, inline, part
from countcast.models.records import Table

_SIZES, _WEIGHTS, _LOSSES = range(3)


@part
def forecast(row: Row, layout: Layout, day: int, tuned: Tuned, work: Floats) -> float:
    """Given the seasons and the calendar in the plan."""
    place = math.log(max(day - row.state.last_day, 1)) / math.log(BAND_RATIO)
    lower = min(int(place), len(row.bands) - 2)
    share = min(place - lower, 1.0)
    near, far = row.bands[lower].regrets, row.bands[lower + 1].regrets
    lent = row.pool.bands[lower + round(share)].regrets
    for k in range(CANDIDATES):
        work[_WEIGHTS, k] = near[k] + share * (far[k] - near[k]) + tuned.pool_regrets * lent[k]
    return _mix(row, layout, row.bands[0].fit, day, tuned, work)


@hot
def _mix(row: Row, layout: Layout, fit: Fit, day: int, tuned: Tuned, work: Floats) -> float:
    """Takes regrets in the working space, and leaves there each candidate's size and weight."""
    state = row.state
    plan, sizes, weights = state.plan, work[_SIZES], work[_WEIGHTS]
    # The noisier its counts, the less of a series' movement is that of its level.
    counting = state.event / (fit.levels[levels.LONG_RUN] + state.event)
    favour = tuned.memory_favour + tuned.lumps_favour * min(
        row.bands[0].day.dispersion, tuned.most_lumps
    )
    if not layout.weekly:
        favour = tuned.coarse_favour + tuned.favour_fall * math.log(counting)
    ceiling = tuned.headroom * min(state.highest, state.cap) + state.event
    for k in range(CANDIDATES):
        season = levels.trend_season(layout) if k == levels.TREND else k % SEASONS
        awake = fit.levels[k] > 0 and plan.seasons[season] >= 0
        size = min(fit.levels[k] * plan.seasons[season] * plan.calendar, ceiling)
        sizes[k] = size if awake else ABSENT
        weights[k] += _handicap(layout, k, season, favour, tuned) if awake else 1e9
    # A trend is carried no further ahead than the series goes back.
    life = min(tuned.trend_life, (fit.day - state.first_day + 1) * tuned.trend_reach)
    growth = -fit.slope * life * math.expm1(min(fit.day - day, 0) / life)
    sizes[levels.TREND] *= math.exp(min(growth, tuned.most_growth))
    weights[levels.TREND] += tuned.trend_youth / state.days * layout.weekly
    mixture.weigh(weights, CANDIDATES)
    total = 0.0
    for k in range(CANDIDATES):
        total += weights[k] * max(sizes[k], 0.0)
    return total


@inline
def _handicap(layout: Layout, k: int, season: int, favour: float, tuned: Tuned) -> float:
    """The regret with which a candidate starts."""
    if k == levels.TREND:
        return tuned.trend_handicap
    found = tuned.recent_weeks_handicap * (season == seasons.RECENT_WEEKS) - favour * (k // SEASONS)
    if seasons.is_yearly(season):
        found += tuned.year_handicap if layout.weekly else tuned.coarse_year_handicap
        found += tuned.growth_handicap * (season <= seasons.USUAL_YEAR)
    return found


@part
def score(
    row: Row, layout: Layout, band: Band, size: float, worth: float, tuned: Tuned, work: Floats
) -> float:
    """Charge the candidates for the open day, as forecast from the band's origin.

    Returns the mixture's forecast from there.
    """
    state = row.state
    sizes, losses, lead = work[_SIZES], work[_LOSSES], state.day - band.fit.day
    for k in range(CANDIDATES):
        work[_WEIGHTS, k] = band.regrets[k]
    mixed = _mix(row, layout, band.fit, state.day, tuned, work)
    doubt = state.plan.doubt
    # Losses are scaled by the last few misses, or a stretch of large ones would hide what follows.
    missed = min((size - mixed) ** 2 / (mixed * mixed + 1e-300), band.day.dispersion)
    weight = importance(row, mixed, tuned)
    band.lately += weight * (missed - band.lately) / min(state.days, tuned.lately_days)
    usual = band.fit.levels[levels.MEDIUM_RUN]
    noise = min(band.day.dispersion, tuned.lately_room * band.lately)
    precision = worth * worth / mixture.variance(mixed * worth, noise + doubt, usual * worth)
    # Errors at a long lead run on from day to day, so each says less.
    temper = (tuned.temper_days if layout.weekly else tuned.temper_buckets) * lead**-tuned.overlap
    for k in range(CANDIDATES):
        # Part of the way from the mixture, so that one which corrects the others has credit.
        said = mixed + tuned.stacking * (sizes[k] - mixed) * (sizes[k] >= 0)
        losses[k] = (size - said) ** 2 * precision
    mixture.to_losses(losses, CANDIDATES, temper / tuned.stacking, tuned)
    memory = tuned.regret_days if layout.weekly else tuned.regret_buckets
    mixture.charge(band.regrets, losses, memory, tuned)
    found = mixture.evidence(size * worth, mixed * worth, band.day.dispersion, doubt, tuned)
    # Near Poisson the slope in the log vanishes, and a dispersion that began there would stay.
    lift = max(tuned.least_day_share / math.sqrt(2 * found[1]), 1.0)
    slope, information = weight * lift * found[0], weight * lift * lift * found[1]
    mixture.widen(band.day, slope, information, state.days, tuned.spread_memory, tuned)
    pace = (tuned.spread_youth + 1) / (min(state.days, tuned.spread_memory) + tuned.spread_youth)
    band.lead += pace * (min(lead, BAND_RATIO ** len(row.bands)) - band.lead)
    return mixed


@inline
def importance(row: Row, size: float, tuned: Tuned) -> float:
    """A day on which next to nothing is expected says little of the spread on the others."""
    return min(size / (tuned.quiet_day * row.bands[0].fit.levels[levels.LONG_RUN]), 1.0)


@part
def spread(bands: Table[Band], count: int, lead: float, tuned: Tuned) -> float:
    """The dispersion of a slot at a lead, between those that have been scored."""
    day, slot = bands[0].day.dispersion, bands[0].slot.dispersion
    reached = max(bands[0].lead, 1.0)
    for number in range(count):
        band = bands[number]
        if lead > reached and band.lead > reached:
            share = min(math.log(lead / reached) / math.log(band.lead / reached), 1.0)
            day += share * max(band.day.dispersion - day, 0.0)
            slot += share * max(band.slot.dispersion - slot, 0.0)
            reached = band.lead
    beyond = min(day, 1.0) * (max(lead / reached, 1.0) ** tuned.wandering - 1)
    return float(slot + beyond)
