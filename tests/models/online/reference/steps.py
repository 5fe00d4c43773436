"""Seeded series, run through the kernels with the state kept on either side of some buckets."""

import functools
from types import SimpleNamespace

import numpy as np
import pytest

from countcast.models.online.hyperparameters import TUNED
from countcast.models.online.messages import Batch, Predictive
from countcast.models.online.spec import DAY_S, HOUR_S, WEEK_S, YEAR_S, Buckets, Spec
from countcast.models.online.stages import Stages
from tests.support.reference import dates
from tests.support.reference.view import View

CODE = 6e-4  # Half the step between two codes, and a little more.
_FIRST_DAY = 19_359  # A Monday.
_WEEK = np.array([1.2, 1.15, 1.2, 1.1, 1.0, 0.6, 0.45])


def agree(kernel, reference, rtol=2e-5, atol=1e-9):
    """As `assert_allclose`, which would take most of these tests' time."""
    kernel, reference = np.asarray(kernel, float), np.asarray(reference, float)
    same = (kernel == reference) | np.isnan(kernel) & np.isnan(reference)
    ours, theirs = np.where(same, 0, kernel), np.where(same, 0, reference)
    if not (np.isfinite(theirs) & (abs(ours - theirs) <= atol + rtol * abs(theirs))).all():
        raise AssertionError(f"the kernel has {kernel}, and the reference {reference}")


def agree_on(record, fields, **tolerances):
    for name, value in fields.items():
        agree(getattr(record, name), value, **tolerances)


@functools.cache
def _chosen(where):
    found = [step for name in SERIES for step in steps(name) if where(step)]
    if not found:
        pytest.fail("no step is of this kind")
    return np.random.default_rng(0).permutation(found)  # So that a failure comes soon.


def holds(where, *constants):
    """Make a test of a check on each step `where` this is true.

    For each of the `constants`, a further test gives the reference a wrong value of it, and expects
    the check to fail.
    """

    def decorate(check):
        def run(t):
            for step in _chosen(where):
                try:
                    check(step, t)
                except AssertionError as error:
                    error.add_note(f"at bucket {step.request.index} of {step.series}")
                    raise

        def test(wrong):
            t = SimpleNamespace(**{name: TUNED[name].item() for name in TUNED.dtype.names})
            if wrong is None:
                run(t)
            else:
                setattr(t, wrong, 0.6 * getattr(t, wrong) or 0.5)
                with pytest.raises(AssertionError):
                    run(t)

        ids = ["as tuned", *(f"but not with another {name}" for name in constants)]
        return pytest.mark.xdist_group("reference")(
            pytest.mark.parametrize("wrong", [None, *constants], ids=ids)(test)
        )

    return decorate


def _series(interval_s, rate, size, watched, holiday=0, missing=False, covariates=None):
    rng, index = np.random.default_rng(0), np.arange(len(rate))
    counts = np.where(missing, np.nan, rng.poisson(rate * rng.gamma(size, 1 / size, len(rate))))
    columns = np.zeros((len(rate), 0)) if covariates is None else covariates
    exposure = np.ones(len(rate)) if covariates is None else rng.uniform(2, 3, len(rate))
    times = index, _FIRST_DAY * DAY_S + index * interval_s
    buckets = Buckets(*times, holiday + 0 * index, exposure, columns)
    return Spec(interval_s, covariates=columns.shape[1]), buckets, counts, watched


def _daily():
    """Years with a trend, month ends, holidays, typos, an absence and a change of level."""
    i = np.arange(1200)
    day = _FIRST_DAY + i
    keys = [i % 365 == 100, i % 365 == 101, i % 365 == 200, i % 365 == 300]
    holiday = np.select(keys, [5, -5, 6, 1])
    rate = 200 * _WEEK[i % 7] * np.exp(0.3 * np.sin(i / 58.13) + i / 1500)
    rate *= np.select(keys, [0.3, 1.5, 0.5, 0.4], 1) * np.where(i > 800, 1.8, 1)
    month_end = dates.place(day, "working from end", 0) == 0
    rate *= np.where(month_end, 1.5, 1) * np.where(np.isin(i, [12, 420, 650]), 40, 1)
    watched = (i < 16) | (i % 79 == 0) | (holiday != 0) | month_end & (i % 4 == 0)
    watched |= np.isin(i, [420, 421, 512, 650, 801, 802, 803, 804])
    return _series(DAY_S, rate, 300, watched, holiday, (i >= 500) & (i < 512))


def _lumpy():
    """Days with few events, and closed on Sundays."""
    i = np.arange(450)
    sunday = i % 7 == 6
    watched = (i < 5) | (i % 47 == 0) | sunday & (i < 30)
    return _series(DAY_S, 0.8 + 0 * i, 0.4, watched, missing=sunday)


def _weekly():
    i = np.arange(240)
    rate = 500 * np.exp(0.4 * np.sin(i / 8.3) - i / 300) * np.where(i % 52 == 20, 9, 1)
    return _series(WEEK_S, rate, 100, (i < 4) | (i % 26 == 20))


def _monthly():
    i = np.arange(70)
    return _series(YEAR_S // 12, 40 + 20 * np.sin(i * np.pi / 6) + i, 50, i % 7 == 0)


def _hourly():
    """Closed at 03:00, with a weekly peak, holidays, an outage, a surge and a lasting change."""
    i = np.arange(24 * 70)
    day, hour = np.divmod(i, 24)
    holiday = 7 * np.isin(day, [30, 44, 58])
    rate = 80 * _WEEK[day % 7] * (1.3 - np.cos((hour - 2 * (day % 7 > 4)) * np.pi / 12))
    rate *= np.where(holiday, 0.4, 1) * np.where(i % 168 == 60, 3, 1)
    rate *= np.where((day >= 50) & (hour == 9), 0.2, 1)
    surge, outage = (i >= 970) & (i < 982), (i >= 1140) & (i < 1148)
    rate *= np.select([surge, outage], [8, 0.02], 1)
    ends = [0, 1, 2, 7, 8, 15, 23, 30, 31, 40, 44, 47, 50, *range(54, 60), 69]
    watched = (hour == 23) & np.isin(day, ends) | (i < 5) | (i % 113 == 0)
    watched |= (hour == 3) & (day < 4)
    watched |= surge | outage | np.roll(surge | outage, 3) | (i % 256 == 0)
    return _series(HOUR_S, rate, 100, watched, holiday, (hour == 3) | (i % 97 == 50) & (hour < 23))


def _fine():
    """Five minutes, busier on the hour, with a job every seven hours."""
    i = np.arange(288 * 26)
    rate = 30 * (1.3 - np.cos(i * np.pi / 144)) * np.where(i % 12, 1 + 0.05 * np.sin(i % 6), 1.4)
    watched = (i % 288 == 287) & (i > 288 * 22) | (i % 541 == 0) | (i % 798 == 6)
    watched |= np.isin(i % 84, [40, 41, 42]) & (i > 400) & (i < 1000)
    return _series(300, rate + 400 * np.isin(i % 84, [40, 41]), 200, watched)


def _drifting():
    """A daily job that starts when it can."""
    i = np.arange(96 * 14)
    job = i % 96 == np.random.default_rng(1).integers(8, 13, 14)[i // 96]
    return _series(900, 20 + 300 * job, 200, job | np.roll(job, 1))


def _billing():
    """Hours, with a job on the 15th of each month."""
    day, hour = np.divmod(np.arange(24 * 200), 24)
    job = (dates.place(_FIRST_DAY + day, "date", 0) == 14) & (hour == 6)
    return _series(HOUR_S, 100 + 900 * job, 200, job | np.roll(job, 1))


def _covariates():
    i = np.arange(200)
    values = np.random.default_rng(2).normal(size=(200, 2)) * [1, 50] + [0, 1000]
    rate = 60 * np.exp(0.3 * values[:, 0] - values[:, 1] / 250 + 4) * np.where(i == 90, 9, 1)
    return _series(HOUR_S, rate, 100, (i < 12) | (i % 15 == 0), covariates=values)


SERIES = {
    make.__name__[1:]: make
    for make in (
        _daily,
        _lumpy,
        _weekly,
        _monthly,
        _hourly,
        _fine,
        _drifting,
        _billing,
        _covariates,
    )
}


def _copy(state):
    return {stage: {k: v.copy() for k, v in arrays.items()} for stage, arrays in state.items()}


def _view(state):
    rows = {stage: View({k: v[0] for k, v in arrays.items()}) for stage, arrays in state.items()}
    return SimpleNamespace(**rows)


def part_of(buckets, part):
    return Buckets._make(column[part] for column in buckets)


def _step(name, stages, state, bucket, count):
    """`before` and `row` have the plan of the bucket's day. `state` learns the count, if any."""
    before, asked = _copy(state), Batch.asking(0, bucket)
    stages.normal.run(before["normal"], asked, bucket.covariates)
    voters = Predictive.zeros(len(stages.spec.filters), 1)
    for each, one in stages.filters.items():
        one.run(_copy({each: before[each]})[each], asked, voters[stages.spec.filters.index(each)])
    ((_, batch, made),) = stages.run_row(state, 0, bucket, np.array([count]))
    before, after = _view(before), _view(_copy(state))
    request, expected, guide = (View(each[0]) for each in batch)
    return SimpleNamespace(
        series=name,
        layout=View(stages.normal.layout[0]),
        before=before,
        after=after,
        row=before.normal,
        new=after.normal,
        request=request,
        expected=expected,
        guide=guide,
        covariates=bucket.covariates[0],
        voters=View(voters[:, 0]),
        voter=dict(zip(stages.spec.filters, voters[:, 0].tolist(), strict=True)),
        made=made[0].item(),
        ends_day=after.normal.state.days > before.normal.state.days,
    )


@functools.cache
def steps(name):
    """One for each watched bucket, and now and then for forecasts further ahead."""
    spec, buckets, counts, watched = SERIES[name]()
    stages, found, done = Stages(spec), [], 0
    state = stages.new_row(0)
    for number, at in enumerate(np.flatnonzero(watched)):
        list(stages.run_row(state, 0, part_of(buckets, slice(done, at)), counts[done:at]))
        for ahead in (at + 1, at + 4, at + 30, at + 200) if number % 17 == 5 else ():
            if ahead < len(counts):
                found.append(_step(name, stages, _copy(state), part_of(buckets, [ahead]), np.nan))
        found.append(_step(name, stages, state, part_of(buckets, [at]), counts[at]))
        done = at + 1
    return found
