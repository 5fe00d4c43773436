"""The size of each weekday beside the others, at a long memory and a short one."""

import numpy as np

from tests.support.reference import dates, record


def _levels(came, expected):
    """Of the seven days around each, and the squared step between the three at either end."""
    back = np.arange(len(came))
    place = back - np.clip(back - 3, 0, max(len(came) - 7, 0))[:, None]
    windows = [(place >= 0) & (place < 7), (place >= 0) & (place < 3), (place > 3) & (place < 7)]
    sizes, weights = np.array(windows) @ came + 1e-300, np.array(windows) @ expected + 1e-300
    level, late, early = sizes / weights
    return level, (late - early) ** 2 / (1 / weights[1] + 1 / weights[2])


def sums(row, week, t, since=0):
    """Sizes and levels by [memory, weekday], and the visits, without the `since` latest days.

    `week` is the short memory's last answer, which takes the week out of the levels.
    """
    days, event, settled = record.recent(row), row.state.event, row.state.settled_weeks
    weekday, came, weight = dates.weekday(days.day), days.weight * days.size, days.weight
    weight = weight * days.calendar
    level, step = _levels(came, weight * week[weekday])
    variance = t.week_step * (event + row.bands[0].lately * level) * level
    padded = np.pad(level, 7, mode="edge")
    steps = np.array([step, np.minimum(step, (padded[14:] - padded[:-14]) ** 2)])
    heed = ((variance + 1e-300) / (variance + steps + 1e-300))[:, None]
    worth, say = 1 / (event + row.bands[0].day.dispersion * level), np.minimum(level / event, 1)
    own = (weekday == np.arange(7)[:, None]) & (np.arange(len(weekday)) >= since)
    memory = np.array([t.weeks, t.recent_weeks])[:, None, None]
    kept = 1 - own * heed * say * np.minimum(weight, 1) / memory
    left = np.cumprod(np.concatenate([np.ones((2, 7, 1)), kept], axis=2), axis=2)
    terms = own * heed * worth * left[..., :-1]
    visits = settled.visits[0].copy()
    for back in reversed(range(since, len(weekday))):  # An empty week is a visit only at first.
        so_far = visits[weekday[back]]
        gained = weight[back] * (say[back] if so_far > 2 else 1)
        visits[weekday[back]] = kept[0, weekday[back], back] * so_far + gained
    sizes = left[..., -1] * settled.size + terms @ came
    return sizes, left[..., -1] * settled.level + terms @ (level * weight), visits


def pooled(sizes, levels, seen, prior, t):
    """Of one memory. The weekdays that have been seen have a mean of one."""
    own = (sizes + prior) / (levels + prior)
    noise = (own + 1 / (levels + 1)) / (levels + 1e-100)
    apart = t.weekdays_apart * (own - own[:, None]) ** 2
    weights = 1 / (noise + apart + apart**2 / (t.sharp * noise[:, None]))
    found = weights @ own / weights.sum(axis=1)
    return np.where(seen, found / found[seen].mean(), 1) if seen.any() else np.ones(7)
