"""A pool's refit."""

from collections.abc import Sequence

import numpy as np

from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import TUNED
from countcast.models.online.normal.layout import CANDIDATES, TYPES, Pool
from countcast.models.online.numerics.coding import encode_all
from countcast.models.online.pool import evidence
from countcast.models.online.pool.courses import Courses
from countcast.models.online.pool.member import Member
from countcast.models.online.pool.prior import Prior
from countcast.models.online.spec import DAY_S, YEAR_S
from countcast.models.sampling.hierarchy import Profiles, sample_means, sample_types

MOST_MEMBERS = 64
_APART = ("day_apart", "week_apart", "shape_apart")
_PRIOR_VARIANCE = 1.0  # Of what a pool adds to a log or a regret.
_WAITS, _AGE_OVER_WAIT = (7, 28), 8


def is_due(interval_s: float, days: int, size: int, last: tuple[int, int] | None) -> bool:
    """`days` are those of the pool's oldest member, and `last` has the same two at its last refit.

    The wait doubles up to a week, or one longer bucket, and later is an eighth of the age, up to
    four weeks or a quarter. A pool that has doubled in size does not wait.
    """
    if last is None or days < last[0]:
        return days >= 1
    least, most = _WAITS if interval_s <= DAY_S else (1, max(round(YEAR_S / 4 / interval_s), 1))
    wait = min(last[0], max(least, last[0] // _AGE_OVER_WAIT), most)
    return days >= last[0] + wait or min(size, MOST_MEMBERS) >= 2 * last[1]


def refit_pool(members: Sequence[Member], seed: int, tuned: np.ndarray = TUNED) -> Prior | None:
    """None if no member has finished a day. The same arguments always give the same prior."""
    if len({member.interval_s for member in members}) > 1:
        raise ValueError("the members of a pool must have one interval")
    members = [member for member in members if member.days][:MOST_MEMBERS]
    if not members:
        return None
    pool, rng = Pool.zeros(1), np.random.default_rng(seed % 2**63)
    pool["members"] = len(members)
    _learn_types(members, pool[0], tuned, rng)
    # A member of a few days has little more than its first guesses.
    noises = np.array([[(tuned["telling_days"][0] / member.days) ** 2] for member in members])
    _learn_bands(evidence.gather(members, "bands"), noises, pool[0], rng)
    dynamics = evidence.gather(members, "dynamics")
    pool["dynamics"] = sample_means(dynamics, noises, _PRIOR_VARIANCE, rng)[0]
    return Prior.of(members[0].interval_s, pool)


def _learn_types(
    members: Sequence[Member], pool: np.ndarray, tuned: np.ndarray, rng: np.random.Generator
) -> None:
    quiet, week = float(tuned["quiet_share"][0]), members[0].arrays["week"][0]
    days, holidays, sizes = evidence.days(members)
    day_noises = evidence.gather(members, "bands")["day"]["dispersion"][:, 0]
    counting = np.nan_to_num(sizes.noises).max(axis=1)
    found = [sizes, evidence.weekdays(members, day_noises + counting)]
    found += [evidence.shapes(members)] if week.size else []
    blocks = [each.block(quiet) for each in found]
    types, profiles = sample_types(blocks, min(TYPES, len(members)), rng)
    for name, each, profile in zip(_APART, found, profiles, strict=False):
        apart = each.apart(profile.misses, quiet) if len(members) > 1 else tuned["lone_apart"][0]
        pool[name] = max(apart, tuned["least_apart"][0])
    pool["kinds"] = len(profiles[0].means)
    courses = Courses(members[0].interval_s, days, holidays, pool, tuned)
    for number, type_ in enumerate(pool["types"][: pool["kinds"]]):
        own = types == number
        type_["members"] = own.sum()
        heed = 1 / (day_noises + counting)[own]
        events = heed.sum() ** 2 / (heed**2 * counting[own]).sum()
        courses.fill(type_, _profile(profiles[0], number), events)
        if week.size:
            shares = _profile(profiles[2], number).reshape(week.shape)
            means = np.nansum(shares, axis=1) / np.maximum((shares >= 0).sum(axis=1), 1)
            type_["shares"][:, : week.shape[1]] = encode_all(shares / (means[:, None] + 1e-30))


def _profile(profiles: Profiles, number: int) -> Floats:
    """NaN where no member of the type has a value."""
    means = np.maximum(profiles.means[number], 0.0)
    return np.where(profiles.precisions[number] > 0, means, np.nan)


def _learn_bands(
    bands: np.ndarray, noises: Floats, pool: np.ndarray, rng: np.random.Generator
) -> None:
    """The candidates' regrets and the spreads, at each lead."""
    lent = pool["bands"][: bands.shape[1]]
    regrets = bands["regrets"].reshape(len(bands), -1).astype(float)
    regrets -= np.repeat(bands["regrets"].mean(axis=2), CANDIDATES, axis=1)
    lent["regrets"] = sample_means(regrets, noises, _PRIOR_VARIANCE, rng)[0].reshape(len(lent), -1)
    lent["lead"] = np.average(bands["lead"], axis=0, weights=1 / noises[:, 0])
    for name in ("day", "slot"):
        logs = np.log(bands[name]["dispersion"], dtype=float)
        lent[name]["dispersion"] = np.exp(sample_means(logs, noises, np.inf, rng)[0])
