"""The seasons. Each says how large a day is beside the others, on any scale, or is `ABSENT`.

Every season is paired with every level. To add one, give it a line in `fill` and a name in `NAMES`,
and raise `layout.SEASONS`.
"""

from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.normal import record
from countcast.models.online.normal.dates import weekday_of
from countcast.models.online.normal.layout import Layout, Row
from countcast.models.online.normal.record import ABSENT
from countcast.models.online.numerics.small import median
from countcast.models.parts import inline, part

NAMES = ("none", "week", "recent weeks", "last year", "usual year", "year's shape", "smooth year")
NONE, WEEK, RECENT_WEEKS, LAST_YEAR, USUAL_YEAR, YEAR_SHAPE, SMOOTH_YEAR = range(len(NAMES))
_SAMPLES = 13  # That stand for a year's mean.


@part
def fill(row: Row, layout: Layout, day: int, tuned: Tuned, out: Floats, work: Floats) -> None:
    out[NONE] = 1.0
    out[WEEK] = row.state.weekdays[0, weekday_of(day)] if layout.weekly else ABSENT
    out[RECENT_WEEKS] = row.state.weekdays[1, weekday_of(day)] if layout.weekly else ABSENT
    out[LAST_YEAR] = out[USUAL_YEAR] = out[YEAR_SHAPE] = out[SMOOTH_YEAR] = ABSENT
    if layout.year:
        _fill_years(row, layout, day, tuned, out, work)


@part
def _fill_years(
    row: Row, layout: Layout, day: int, tuned: Tuned, out: Floats, work: Floats
) -> None:
    """Each earlier year gives an index: its like day over the mean of the year around that."""
    sharp, smooth, found, first_mean = work[0], work[1], 0, 0.0
    least, step = tuned.least_rate * row.state.event / len(row.recent), 7 if layout.weekly else 1
    first = max(int((day - row.state.last_day) / layout.year), 1)
    for years in range(first, first + int(len(row.years) / layout.year) + 1):
        like = day - step * round(years * layout.year / step)
        if record.holds(row, like) and found < tuned.years:
            mean = _year_mean(row, layout, like, tuned) + least
            sharp[found] = (_plain(row, layout, like, tuned) + least) / mean
            smooth[found] = (_around(row, layout, like, tuned) + least) / mean
            first_mean, found = first_mean or mean, found + 1
    if found == 0:
        return
    lately = day + step * round((row.state.last_day - day) / step)
    mean = _year_mean(row, layout, lately, tuned) + least
    noise = row.state.event / first_mean, row.bands[0].day.dispersion, tuned
    broad = _over_years(smooth, found, tuned, work[2])
    broad = _shrunk(broad, 1.0, tuned.smooth_worth * found, *noise)
    shape = _shrunk(_over_years(sharp, found, tuned, work[2]), broad, found, *noise)
    # The first two take last year's growth to go on, and the others do not.
    out[LAST_YEAR] = _shrunk(sharp[0], shape, 1.0, *noise) * first_mean
    out[USUAL_YEAR] = shape * first_mean
    out[YEAR_SHAPE], out[SMOOTH_YEAR] = shape * mean, broad * mean


@inline
def _shrunk(
    index: float, toward: float, seen: float, event: float, dispersion: float, tuned: Tuned
) -> float:
    """As far as the difference could be the noise of so many sightings."""
    noise = (
        tuned.year_events * event * (index + event) + tuned.year_noise * dispersion * index * index
    ) / seen
    apart = index - toward
    return toward + apart**3 / (apart * apart + noise + 1e-300)


@inline
def is_yearly(season: int) -> bool:
    """These are on the scale of the sizes themselves, so their levels are near 1."""
    return season >= LAST_YEAR


@part
def _plain(row: Row, layout: Layout, day: int, tuned: Tuned) -> float:
    """A day without what the calendar will add, which for longer buckets is only their holidays."""
    usual = record.usual_of(row, day)
    if layout.weekly or record.holiday_of(row, day):
        return usual
    # A peak is believed as far as the same time of another year bears it out.
    year = round(layout.year)
    other = max(record.size_of(row, day - year), record.size_of(row, day + year))
    most = max(tuned.lone_peak * usual, row.state.peaks[-1])
    most = most if other < 0 else tuned.repeated_peak * max(usual, other)
    return min(record.size_of(row, day), most + tuned.lone_peak * row.state.event)


@part
def _year_mean(row: Row, layout: Layout, day: int, tuned: Tuned) -> float:
    """Of the year around a day, as far as the record allows, on its weekday if there are such."""
    state, step = row.state, 7 if layout.weekly else 1
    stride = step * max(round(layout.year / _SAMPLES / step), 1)
    points, total, found = round(layout.year / stride), 0.0, 1e-300
    earliest = max(state.first_day, state.last_day - len(row.years) + 1)
    latest = max(
        day + points // 2 * stride, day + ((earliest - day - 1) // stride + points) * stride
    )
    latest = min(latest, day + (state.last_day - day) // stride * stride)
    for other in range(latest, latest - points * stride, -stride):
        if record.holds(row, other):
            total += (
                record.usual_of(row, other) if stride > 1 else _plain(row, layout, other, tuned)
            )
            found += 1
    return total / found


@part
def _around(row: Row, layout: Layout, day: int, tuned: Tuned) -> float:
    """The mean of a whole week of days, or of a month either way, on this day's weekday."""
    reach, week = (
        3 if layout.weekly else max(round(layout.year * tuned.smooth_reach), 1),
        row.state.weekdays[0],
    )
    total = weights = 0.0
    for near in range(day - reach, day + reach + 1):
        if record.holds(row, near):
            weight = 1.0 if layout.weekly else reach + 1.0 - abs(near - day)
            total += weight * _plain(row, layout, near, tuned)
            weights += weight * week[weekday_of(near)]
    return total / weights * float(week[weekday_of(day)])


@part
def _over_years(values: Floats, found: int, tuned: Tuned, ordered: Floats) -> float:
    """The highest and the lowest year count as the next, where there are enough to tell them by."""
    for i in range(found):
        ordered[i] = values[i]
    median(ordered, found)
    low, high = (ordered[1], ordered[found - 2]) if found >= 3 else (0.0, ordered[found - 1])
    total, weights, weight = 0.0, 0.0, 1.0
    for i in range(found):
        total += weight * min(max(values[i], low / tuned.year_leeway), high * tuned.year_leeway)
        weights, weight = weights + weight, weight * tuned.year_memory
    return total / weights
