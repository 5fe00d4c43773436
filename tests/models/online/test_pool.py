"""What a series borrows from its pool, on simulated series whose rates are known."""

import functools

import numpy as np
import pytest

from countcast.models.online.bank import Bank
from countcast.models.online.numerics.coding import decode_all
from countcast.models.online.pool import MOST_MEMBERS, Member, Prior, is_due, refit_pool
from countcast.models.online.spec import Spec
from tests.support.series import DAY_S, HOUR_S, ar1, buckets, coverage, draw, feed, loss

pytestmark = pytest.mark.xdist_group("pool")
WEEK, PAST = 168, 4 * 168


def office(hours):
    hours = np.asarray(hours)
    day = 0.1 + 2 * np.exp(-(((hours % 24 - 13) / 3) ** 2))
    return day * np.where(hours // 24 % 7 < 5, 1, 0.3)


def bar(hours):
    hours = np.asarray(hours)
    return (1 + 0.8 * np.cos(2 * np.pi * (hours - 22) / 24)) * np.where(hours // 24 % 7 < 4, 1, 2)


def prior_of(rows, interval_s=HOUR_S, **inputs):
    bank = Bank(Spec(interval_s))
    for counts in rows:
        feed(bank, bank.add(1), counts, **inputs)
    return refit_pool([bank.member(row) for row in range(len(rows))], 0)


@functools.cache
def town():
    """Eight offices and four bars, for four weeks."""
    rng, hours = np.random.default_rng(0), np.arange(PAST)
    shapes = [office] * 8 + [bar] * 4
    return prior_of([draw(rng, rng.uniform(100, 900) * shape(hours), 200) for shape in shapes])


def newcomer(prior, counts, start=PAST, late=False, interval_s=HOUR_S, **inputs):
    bank = Bank(Spec(interval_s))
    row = bank.add(1)
    lean = functools.partial(bank.lean, np.array([row]), prior.id if prior else 0)
    if prior:
        bank.hold(prior)
    if not late:
        lean()
    feed(bank, row, counts, start, **inputs)
    lean()
    return bank, row


def ahead(bank, row, start, length=WEEK, **inputs):
    return bank.forecast(row, buckets(range(start, start + length), bank.spec.interval_s, **inputs))


def error(mean, rate):
    return np.abs(mean - rate).sum() / rate.sum()


def test_the_refit_finds_the_types_and_how_noisy_they_are():
    pool = town().pool[0]
    assert sorted(pool["types"]["members"][: pool["kinds"]]) == [4, 8]
    assert pool["bands"][0]["slot"]["dispersion"] == pytest.approx(1 / 200, rel=0.5)
    assert max(pool["week_apart"], pool["shape_apart"]) < 0.003


@pytest.mark.parametrize("sd", [0.05, 0.2])
def test_it_finds_how_much_the_members_weekdays_differ(sd):
    rng = np.random.default_rng(0)
    rates = 2000 * np.exp(rng.normal(0, sd, (40, 7)))
    pool = prior_of([draw(rng, np.tile(each, 12)) for each in rates], DAY_S).pool[0]
    types = pool["types"][: pool["kinds"]]
    weeks = np.log(decode_all(types["came"][:, :7]))
    weeks -= weeks.mean(axis=1, keepdims=True)
    between = np.average(weeks**2, axis=0, weights=types["members"]).mean()
    assert pool["week_apart"] + between == pytest.approx(sd**2, rel=0.35)


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("shape", [office, bar])
@pytest.mark.parametrize("hours", [14, 30, 100])
def test_a_new_series_has_its_types_week_with_ranges_that_hold(shape, hours, late):
    rng = np.random.default_rng(hours)
    rate = 300 * shape(np.arange(PAST, PAST + hours + WEEK))
    counts = draw(rng, rate, 200)
    predicted = ahead(*newcomer(town(), counts[:hours], late=late), PAST + hours)
    assert error(predicted.mean, rate[hours:]) < 0.08
    assert 0.85 < coverage(counts[hours:], predicted.mean, predicted.size) < 0.995


def test_a_typo_on_the_first_morning_is_passed_over():
    rate = 300 * office(np.arange(PAST, PAST + 14 + WEEK))
    counts = draw(np.random.default_rng(0), rate[:14], 200)
    counts[9] *= 1000
    assert error(ahead(*newcomer(town(), counts), PAST + 14).mean, rate[14:]) < 0.15


@pytest.mark.parametrize("shape", [np.ones_like, lambda hours: office(hours + 9)])
def test_a_series_unlike_its_pool_loses_under_2_percent_by_it(shape):
    counts = draw(np.random.default_rng(0), 300 * shape(np.arange(PAST, 2 * PAST)), 200)
    losses = []
    for prior in (town(), None):
        bank, row = newcomer(prior, counts[:24])
        losses.append(loss(counts[24:], *feed(bank, row, counts[24:], PAST + 24)[:2]).mean())
    assert losses[0] < 1.02 * losses[1]


def test_a_series_leans_less_as_it_grows():
    rng, hours = np.random.default_rng(0), np.arange(PAST, PAST + 40 * 24)
    counts = draw(rng, 300 * office(hours) * np.exp(np.repeat(ar1(rng, 40, 0.95, 0.02), 24)), 200)
    young, grown = (newcomer(town(), counts[:length]) for length in (12, len(counts)))
    assert young[0].leaning(young[1]) > 0.9 > 0.4 > grown[0].leaning(grown[1])
    assert young[0].is_young(young[1])
    assert not grown[0].is_young(grown[1])


def test_it_takes_its_pools_closed_hours_until_a_count_comes_in_them():
    rng, hours = np.random.default_rng(0), np.arange(PAST)
    rate = np.where((hours % 24 >= 8) & (hours % 24 < 18), 200.0, np.nan)
    prior = prior_of([draw(rng, np.nan_to_num(rate)) + 0 * rate for _ in range(4)])
    bank, row = newcomer(prior, [100.0] * 4, PAST + 8)
    assert (
        ahead(bank, row, PAST + 12, 24).mean.round(-2).tolist() == [100] * 6 + [0] * 14 + [100] * 4
    )
    feed(bank, row, [100.0] * 10, PAST + 12)
    assert ahead(bank, row, PAST + 22, 2).mean == pytest.approx(100, rel=0.3)


def test_a_holiday_that_it_has_never_seen_has_its_siblings_effect():
    rng, days = np.random.default_rng(0), np.arange(700)
    keys = np.select([days % 364 == 30, days % 364 == 320], [7, 9])
    rate = np.select([keys == 7, keys == 9], [0.3, 1.6], 1.0)
    prior = prior_of([draw(rng, 500 * rate[:660]) for _ in range(6)], DAY_S, holiday=keys[:660])
    bank, row = newcomer(prior, draw(rng, 200 * rate[600:660]), 600, interval_s=DAY_S)
    later = buckets(range(660, 800), DAY_S, holiday=np.select([np.arange(140) == 24], [9]))
    later.holiday[100] = 7
    factors = bank.explain(row, later)
    assert bank.forecast(row, later).mean[[24, 50, 100]] == pytest.approx([320, 200, 60], rel=0.1)
    assert factors["calendar"][[24, 50, 100]] == pytest.approx([1.6, 1, 0.3], rel=0.1)


def test_it_has_a_year_that_only_its_siblings_have_seen():
    rng, months = np.random.default_rng(0), np.arange(64)
    rate, month_s = 1 + 2.0 * (months % 12 == 11), 2_629_746
    prior = prior_of([draw(rng, 100 * rate[:52]) for _ in range(10)], month_s)
    bank, row = newcomer(prior, draw(rng, 400 * rate[48:52]), 48, interval_s=month_s)
    assert error(ahead(bank, row, 52, 12).mean, 400 * rate[52:]) < 0.08


def test_it_starts_from_its_pools_dynamics():
    def first_guess(variance):
        rng = np.random.default_rng(0)
        rows = [draw(rng, 1000 * np.exp(ar1(rng, PAST, 0.7, variance))) for _ in range(8)]
        bank, row = newcomer(prior_of(rows), [1000.0])
        return bank.hyperparameters(np.array([row]))["W"][0]

    assert first_guess(0.03) == pytest.approx(0.03, rel=0.6)
    assert first_guess(0.001) == pytest.approx(0.001, rel=0.6)


def test_a_row_whose_prior_is_not_held_has_its_own_normal():
    counts = draw(np.random.default_rng(0), 300 * office(np.arange(PAST, PAST + 60)))
    (bank, row), (alone, other) = newcomer(town(), counts), newcomer(None, counts)
    bank.release(town().id)
    normals = [
        feed(b, r, [20.0], PAST + 60).readings["normal"] for b, r in ((bank, row), (alone, other))
    ]
    assert normals[0] == normals[1]
    assert bank.leaning(row) == 0


def test_a_leaning_row_is_the_same_after_a_dump_and_with_a_prior_from_its_bytes():
    counts = draw(np.random.default_rng(0), 300 * office(np.arange(PAST, PAST + 200)))
    bank, row = newcomer(town(), counts[:30])
    other = Bank(bank.spec)
    other.hold(Prior.from_bytes(town().to_bytes()))
    copy = other.load(bank.dump(row))[0]
    whole = feed(bank, row, counts[30:], PAST + 30).mean
    singly = [feed(other, copy, counts[at : at + 1], PAST + at).mean[0] for at in range(30, 200)]
    assert whole.tolist() == singly


def test_members_from_their_bytes_give_the_same_prior():
    bank, rng = Bank(Spec(HOUR_S)), np.random.default_rng(0)
    for _ in range(3):
        feed(bank, bank.add(1), draw(rng, 50 * office(np.arange(100))))
    members = [bank.member(row) for row in range(3)]
    sent = [Member.from_bytes(member.to_bytes()) for member in members]
    assert refit_pool(sent, 5).id == refit_pool(members, 5).id != refit_pool(members[:2], 5).id
    assert refit_pool(members * 30, 5).members == MOST_MEMBERS


def test_what_cannot_be_pooled_is_refused():
    hourly, daily = Bank(Spec(HOUR_S)), Bank(Spec(DAY_S))
    members = [bank.member(bank.add(1)) for bank in (hourly, daily)]
    assert refit_pool(members[:1], 0) is None
    with pytest.raises(ValueError, match="one interval"):
        refit_pool(members, 0)
    with pytest.raises(ValueError, match="another interval"):
        daily.hold(town())
    with pytest.raises(ValueError, match="damaged"):
        Prior.from_bytes(town().to_bytes()[:-9])


def test_a_pool_is_refitted_at_doubling_ages_then_weekly_and_when_it_doubles():
    last, ages = None, []
    for days in range(30):
        if is_due(HOUR_S, days, 5, last):
            last, ages = (days, 5), [*ages, days]
    assert ages == [1, 2, 4, 8, 15, 22, 29]
    assert is_due(HOUR_S, 29, 10, last)
    assert not is_due(HOUR_S, 29, 9, last)


@pytest.mark.parametrize(("interval_s", "wait"), [(DAY_S, 28), (7 * DAY_S, 13), (2_629_746, 3)])
def test_an_old_pool_waits_four_weeks_or_a_quarter(interval_s, wait):
    due = [is_due(interval_s, 400 + each, 5, (400, 5)) for each in (wait - 1, wait)]
    assert due == [False, True]


@pytest.mark.parametrize("interval_s", [300, HOUR_S, DAY_S, 7 * DAY_S])
@pytest.mark.parametrize("rate", [0, 0.02, 1e9])
def test_pools_of_nothing_of_little_and_of_much_give_bounded_forecasts(interval_s, rate):
    rng, length = np.random.default_rng(0), 10 * max(DAY_S // interval_s, 1)
    prior = prior_of([draw(rng, np.full(length, float(rate))) for _ in range(3)], interval_s)
    for own in (0.0, 50.0):
        bank, row = newcomer(prior, [own] * (length // 5), length, interval_s=interval_s)
        predicted = ahead(bank, row, length + length // 5, 400)
        assert (predicted.mean < 4 * own + 1).all()
        assert (predicted.size > 0).all()


def test_the_factors_of_a_forecast_multiply_to_it_and_name_its_causes():
    rng, days = np.random.default_rng(0), np.arange(3 * 364 + 60)
    week, year = np.where(days % 7 < 5, 1.2, 0.5), np.exp(0.4 * np.sin(2 * np.pi * days / 365.24))
    bank, row = newcomer(None, draw(rng, 5000 * week * year)[:-60], 0, interval_s=DAY_S)
    later = buckets(days[-60:], DAY_S, exposure=2.0)
    factors = bank.explain(row, later)
    assert np.prod(list(factors.values()), axis=0) == pytest.approx(bank.forecast(row, later).mean)
    assert factors["level"] == pytest.approx(2 * 5000 * year[-57], rel=0.05)
    assert factors["week"] == pytest.approx(week[-60:], rel=0.03)
    assert factors["year"] == pytest.approx(year[-60:] / year[-57], rel=0.08)


def test_a_holiday_that_no_member_has_seen_keeps_its_wide_range():
    counts = draw(np.random.default_rng(0), 300 * office(np.arange(PAST, PAST + 72)), 200)
    bank, row = newcomer(town(), counts)
    ordinary, holiday = (ahead(bank, row, PAST + 72, 24, holiday=key) for key in (0, 7))
    assert np.median(1 / holiday.size) > 0.2
    assert np.median(1 / ordinary.size) < 0.05


def test_a_weekday_that_no_member_has_seen_keeps_its_doubt():
    rng = np.random.default_rng(0)
    rows = [draw(rng, 300 * office(np.arange(4 * 24)), 200) for _ in range(5)]
    predicted = ahead(*newcomer(prior_of(rows), rows[0], 0), 4 * 24, 3 * 24)
    assert np.median(1 / predicted.size[24:]) > 0.1


@pytest.mark.parametrize("seed", range(4))
def test_a_type_with_one_peak_is_not_lent_to_a_series_that_lacks_it(seed):
    rng, hours = np.random.default_rng(seed), np.arange(PAST)
    jobs = [draw(rng, 500.0 * (hours % 24 == 2), 200) for _ in range(4)]
    prior = prior_of(jobs + [draw(rng, 300 * bar(hours), 200) for _ in range(4)])
    counts = draw(rng, np.where((hours[:26] >= 8) & (hours[:26] < 18), 40.0, 2.0), 200)
    assert ahead(*newcomer(prior, counts), PAST + 26, 24).mean.max() < 3 * counts.max()
