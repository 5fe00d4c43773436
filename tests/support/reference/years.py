"""The yearly seasons: last year, the usual year, the year's shape and the smooth year."""

import numpy as np

from tests.support.reference import dates, record
from tests.support.reference.laws import present, shrunk


def _plain(row, layout, days, t):
    """Days without their calendar. A long bucket keeps a peak as far as other years bear it out."""
    usual, year = record.usuals(row, days), round(layout.year)
    if layout.weekly:
        return usual
    other = np.fmax(record.sizes(row, days - year), record.sizes(row, days + year))
    lone = np.maximum(t.lone_peak * usual, row.state.peaks[-1])
    most = np.where(np.isnan(other), lone, t.repeated_peak * np.maximum(usual, other))
    size = np.minimum(record.sizes(row, days), most + t.lone_peak * row.state.event)
    return np.where(record.holidays(row, days), usual, size)


def _year_mean(row, layout, day, step, t):
    """From about 13 days over the year around this one, moved to lie within the record."""
    stride, last = step * max(round(layout.year / 13 / step), 1), row.state.last_day
    points = round(layout.year / stride)
    grid = np.arange(max(row.state.first_day, last - len(row.years) + 1), last + 1)
    grid = grid[(grid - day) % stride == 0]
    days = grid[: max(np.sum(grid <= day + points // 2 * stride), points)][-points:]
    found = present(record.usuals(row, days) if stride > 1 else _plain(row, layout, days, t))
    return found.mean() if len(found) else 0.0


def _around(row, layout, day, t):
    reach = 3 if layout.weekly else max(round(layout.year * t.smooth_reach), 1)
    days, week = np.arange(day - reach, day + reach + 1), row.state.weekdays[0]
    sizes = _plain(row, layout, days, t)
    weights = (1 if layout.weekly else reach + 1 - abs(days - day)) * ~np.isnan(sizes)
    level = np.nansum(weights * sizes) / (weights @ week[dates.weekday(days)])
    return level * week[dates.weekday(day)]


def _over_years(values, t):
    if len(values) >= 3:
        low, high = np.sort(values)[[1, -2]]
        values = np.clip(values, low / t.year_leeway, high * t.year_leeway)
    return np.average(values, weights=t.year_memory ** np.arange(len(values)))


def seasons(row, layout, day, t):
    state, step = row.state, 7 if layout.weekly else 1
    likes = day - step * np.round(np.arange(1, 40) * layout.year / step).astype(int)
    likes = likes[~np.isnan(record.sizes(row, likes))][: int(np.ceil(t.years))]
    if len(likes) == 0:
        return np.full(4, np.nan)
    least = t.least_rate * state.event / len(row.recent)
    today = day + step * round((state.last_day - day) / step)
    now, *means = (_year_mean(row, layout, each, step, t) + least for each in (today, *likes))
    sharp = (_plain(row, layout, likes, t) + least) / means
    smooth = (np.array([_around(row, layout, like, t) for like in likes]) + least) / means

    def toward(prior, index, sightings):
        event, dispersion = state.event / means[0], row.bands[0].day.dispersion
        noise = t.year_events * event * (index + event) + t.year_noise * dispersion * index**2
        return prior + shrunk(index - prior, noise / sightings)

    broad = toward(1, _over_years(smooth, t), t.smooth_worth * len(likes))
    shape = toward(broad, _over_years(sharp, t), len(likes))
    return np.array([toward(shape, sharp[0], 1), shape, shape, broad]) * np.repeat(
        [means[0], now], 2
    )
