"""The mean length of a call on each day of the week, at the level that holds now.

The logarithm of a day's mean is a level, plus its weekday's effect, plus perhaps one step up or
down, plus noise. All are normal, so each day on which the step might have come has an exact
likelihood, and the estimate is the average over them and over there being none. A day far from the
fit is given a larger variance, as under Student's t, so that one bad day is not taken for a step.
"""

import numpy as np

from countcast.models.arrays import Floats, Ints

# These are standard deviations of logarithms. One call's length varies by about its mean.
_DAY_SD = 0.05
_WEEKDAY_SDS = (0.02, 0.25)  # Weekdays are much alike, or they are not.
_STEP_SD = 0.3
_LEVEL_SD = 1.0
_STEPS_A_DAY = 0.01
_DAYS_TO_SHOW_A_STEP = 3
_DEGREES_OF_FREEDOM = 4
_REWEIGHTINGS = 4
_WEEKDAYS = np.arange(7)


def handling_by_weekday(weekday: Ints, calls: Floats, work_s: Floats) -> Floats:
    """Seven means, from the calls and their total length on each of some days, oldest first.

    >>> weekday, calls = np.arange(28) % 7, np.full(28, 1000.0)
    >>> handling_by_weekday(weekday, calls, calls * np.repeat([200, 360], 14)).round(-1)
    array([360., 360., 360., 360., 360., 360., 360.])
    """
    logs = np.log(work_s / calls)
    logs -= np.average(logs, weights=calls)
    variance = usual = 1 / calls + _DAY_SD**2
    for _ in range(_REWEIGHTINGS):
        fits = [_fits(weekday, logs, variance, spread) for spread in _WEEKDAY_SDS]
        evidence, past, now = (np.concatenate(part) for part in zip(*fits, strict=True))
        weights = np.exp(evidence - evidence.max())
        fitted = np.average(past, axis=0, weights=weights)
        variance = (_DEGREES_OF_FREEDOM * usual + (logs - fitted) ** 2) / (_DEGREES_OF_FREEDOM + 1)
        variance = np.maximum(variance, usual)
    # A mean of logarithms is too low, so the fit is scaled to give the work that was done.
    scale = work_s.sum() / (calls @ np.exp(fitted))
    means: Floats = scale * np.exp(np.average(now, axis=0, weights=weights))
    return means


def _fits(
    weekday: Ints, logs: Floats, variance: Floats, weekday_sd: float
) -> tuple[Floats, Floats, Floats]:
    """With no step, and then with each: the log evidence, the days' fit and the weekdays' now."""
    shared = _LEVEL_SD**2 + weekday_sd**2 * (weekday[:, None] == _WEEKDAYS)
    covariance = shared[:, weekday] + np.diag(variance)
    precision = np.linalg.inv(covariance)
    days = np.arange(len(logs))
    firsts = np.array([len(logs), *range(1, len(logs) - _DAYS_TO_SHOW_A_STEP + 1)])
    after = (days >= firsts[:, None]).astype(float)
    information = ((after @ precision) * after).sum(axis=1) + 1 / _STEP_SD**2
    step = after @ precision @ logs / information
    evidence = (step**2 * information - np.log(information * _STEP_SD**2)) / 2
    evidence -= (logs @ precision @ logs + np.linalg.slogdet(covariance)[1]) / 2
    evidence[1:] += np.log(_STEPS_A_DAY)
    before = (logs - step[:, None] * after) @ precision @ shared
    return evidence, before[:, weekday] + step[:, None] * after, before + step[:, None]
