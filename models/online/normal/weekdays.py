"""The size of each weekday: its counts over the level of the days around them, at two memories."""

from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.normal import record
from countcast.models.online.normal.dates import weekday_of
from countcast.models.online.normal.layout import WEEK_MEMORIES, Row, State
from countcast.models.online.numerics.coding import decode
from countcast.models.parts import hot, inline, part

_RECENT = 1  # The shorter memory.
_SIZE, _LEVEL, _VISITS = range(3)  # Rows of sums, with a column for each memory and weekday.


@hot
def learn(row: Row, tuned: Tuned, work: Floats) -> None:
    state, days = row.state, record.recent_days(row)
    sizes, weights, expected, levels, steps = work[0], work[1], work[2], work[3], work[4]
    sums = work[5:]
    for back in range(days):
        entry = row.recent[back]
        sizes[back] = entry.weight * decode(entry.size)
        weights[back] = entry.weight * decode(entry.calendar)
        expected[back] = weights[back] * state.weekdays[_RECENT, weekday_of(entry.day)]
    for back in range(days, 7):
        sizes[back] = expected[back] = 0.0
    for memory in range(WEEK_MEMORIES):
        for weekday in range(7):
            settled, at = state.settled_weeks[memory, weekday], 7 * memory + weekday
            sums[_SIZE, at], sums[_LEVEL, at] = settled.size, settled.level
            sums[_VISITS, at] = settled.visits
    for back in range(days):
        levels[back], steps[back] = _week_around(sizes, expected, max(min(back - 3, days - 7), 0))
    for back in range(days - 1, -1, -1):
        level, step = levels[back], steps[back]
        noise = state.event + row.bands[0].lately * level
        # Quasi-likelihood weights. A week that is empty, or has a step in it, says little.
        tolerance = tuned.week_step * (noise * level + 1e-300)
        # New weekdays look like a step, but only in a real one do the weeks either side differ.
        lasting = min(step, (levels[max(back - 7, 0)] - levels[min(back + 7, days - 1)]) ** 2)
        worth = 1 / (state.event + row.bands[0].day.dispersion * level)
        say, weight = min(level / state.event, 1.0), weights[back]
        weekday = weekday_of(row.recent[back].day)
        for memory in range(WEEK_MEMORIES):
            heed = tolerance / (tolerance + (lasting if memory == _RECENT else step))
            weeks = tuned.recent_weeks if memory == _RECENT else tuned.weeks
            kept = 1 - heed * say * min(weight, 1.0) / weeks
            at = 7 * memory + weekday
            sums[_SIZE, at] = kept * sums[_SIZE, at] + heed * worth * sizes[back] + 1e-30
            sums[_LEVEL, at] = kept * sums[_LEVEL, at] + heed * worth * level * weight + 1e-30
            visit = weight * (say if sums[_VISITS, at] > 2 else 1.0)
            sums[_VISITS, at] = kept * sums[_VISITS, at] + visit
        if back == len(row.recent) - 1:
            _keep_leaving(state, sums)
    for memory in range(WEEK_MEMORIES):
        _pool(state, memory, sums, tuned, work[0], work[1])


@part
def _keep_leaving(state: State, sums: Floats) -> None:
    """These become the settled sums once the oldest recent day has gone."""
    for at in range(7 * WEEK_MEMORIES):
        leaving = state.leaving_weeks[at // 7, at % 7]
        leaving.size, leaving.level = sums[_SIZE, at], sums[_LEVEL, at]
        leaving.visits = sums[_VISITS, at]


@inline
def _week_around(sizes: Floats, expected: Floats, first: int) -> tuple[float, float]:
    """The level of seven days, and the square of the step between the three at either end."""
    late, late_level = _three(sizes, first), _three(expected, first)
    early, early_level = _three(sizes, first + 4), _three(expected, first + 4)
    level = (late + sizes[first + 3] + early) / (late_level + expected[first + 3] + early_level)
    per_late, per_early = 1 / late_level, 1 / early_level
    return level, (late * per_late - early * per_early) ** 2 / (per_late + per_early)


@inline
def _three(values: Floats, first: int) -> float:
    return float(values[first] + values[first + 1] + values[first + 2] + 1e-300)


@part
def _pool(
    state: State, memory: int, sums: Floats, tuned: Tuned, own: Floats, noise: Floats
) -> None:
    """Average the weekdays by inverse variance, counting as noise how each differs from this."""
    first = 7 * memory
    for weekday in range(7):
        size, level, visits = (
            sums[_SIZE, first + weekday],
            sums[_LEVEL, first + weekday],
            sums[_VISITS, first + weekday],
        )
        own[weekday] = (size + tuned.least_weekday) / (level + tuned.least_weekday)
        noise[weekday] = (own[weekday] + 1 / (level + 1)) / (level + 1e-300)
        if memory == 0:
            state.visits[weekday] = visits
    total = seen = 0.0
    for weekday in range(7):
        size = weights = 0.0
        for other in range(7 * (sums[_VISITS, first + weekday] > 0.5)):
            apart = tuned.weekdays_apart * (own[other] - own[weekday]) ** 2
            weight = 1 / (noise[other] + apart + apart * apart / (tuned.sharp * noise[weekday]))
            size, weights = size + weight * own[other], weights + weight
        state.weekdays[memory, weekday] = size / weights if weights else 0.0
        total, seen = total + state.weekdays[memory, weekday], seen + (weights > 0)
    for weekday in range(7):
        size = state.weekdays[memory, weekday]
        state.weekdays[memory, weekday] = size * seen / total if size else 1.0
