"""False alerts on simulated healthy series, as a multiple of the budget.

Every series starts cold, and every incident that fires is counted, from the first bucket on.
"""

import zlib
from collections.abc import Callable, Iterator

import numpy as np
from scipy import signal

from benchmarks.harness import Row
from countcast.models.alerting.detector import Detector
from countcast.models.alerting.incidents import ESCALATED, FIRED
from countcast.models.alerting.policy import Policy
from countcast.models.arrays import Floats, Ints
from tests.support.series import DAY_S, WEEK_S, feed, started

LEAST, MOST = 0.25, 2.0
TEXTBOOK = ("Poisson", "sparse", "negative binomial")  # These should use the budget, too.
Rng = np.random.Generator


def _linger(shocks: Floats, persistence: float) -> Floats:
    return np.asarray(signal.lfilter([1], [1, -persistence], shocks))


def _bursts(rng: Rng, n: int) -> Floats:
    return 1 + _linger((rng.random(n) < 1 / 200) * 2 * rng.pareto(1.5, n), 0.6)


def _exp(log_factor: Floats) -> Floats:
    return np.exp(np.minimum(log_factor, 15))  # Counts have a limit; Student's t has none.


# The mean of each bucket's Poisson count, before the season.
TRAFFIC: dict[str, Callable[[Rng, int], Floats]] = {
    "Poisson": lambda rng, n: np.full(n, 20.0),
    "sparse": lambda rng, n: np.full(n, 0.1),
    "large": lambda rng, n: np.full(n, 1e5),
    "negative binomial": lambda rng, n: rng.gamma(5, 10, n),
    "wandering": lambda rng, n: 2000 * _exp(_linger(rng.normal(0, 0.03, n), 0.98)),
    "log-normal": lambda rng, n: 30 * _exp(rng.normal(0, 0.8, n)),
    "Student's t": lambda rng, n: 100 * _exp(0.2 * rng.standard_t(3, n)),
    "lingering Student's t": lambda rng, n: 50 * _exp(_linger(0.1 * rng.standard_t(3, n), 0.8)),
    "Pareto bursts": lambda rng, n: 30 * _bursts(rng, n),
}

# Name, policy, and the length of each series in budgets.
SETTINGS = [
    ("1h, one in 30d", Policy(3600), 12),
    ("5m, one in 30d", Policy(300), 12),
    ("1m, one in 1d", Policy(60, DAY_S), 24),
]


def healthy(traffic: str, n: int, interval_s: float, seed: int) -> Floats:
    """Counts with a daily wave and a quieter weekend."""
    rng = np.random.default_rng([zlib.crc32(traffic.encode()), seed])
    days = np.arange(n) * interval_s / DAY_S
    season = np.exp(-0.5 * np.cos(2 * np.pi * days)) * np.where(days % 7 < 5, 1, 0.7)
    return rng.poisson(season * TRAFFIC[traffic](rng, n)).astype(float)


def readings_of(counts: Floats, interval_s: float) -> np.ndarray:
    return feed(*started(interval_s=interval_s, seed=0), counts).readings


def fired_in(readings: np.ndarray, policy: Policy) -> Ints:
    """The positions of the buckets in which incidents fire."""
    changes = Detector(policy).step(readings)
    return changes["position"][changes["kind"] == FIRED]


def false_alerts(traffic: str, policy: Policy, budgets: int, series: int) -> Floats:
    """The mean number of incidents that fire in each successive budget's worth of time."""
    each, fired = round(policy.budget_s / policy.interval_s), np.zeros(budgets)
    for seed in range(series):
        counts = healthy(traffic, budgets * each, policy.interval_s, seed)
        positions = fired_in(readings_of(counts, policy.interval_s), policy)
        fired += np.bincount(positions // each, minlength=budgets)
    return fired / series


def in_a_pool(traffic: str, interval_s: float, series: int, weeks: int) -> tuple[float, int]:
    """A pool's false alerts for each week, which is its default budget, and all its plain ones."""
    fired = []
    for seed in range(series):
        counts = healthy(traffic, round(weeks * WEEK_S / interval_s), interval_s, seed)
        readings = readings_of(counts, interval_s)
        changes = Detector(Policy(interval_s)).step(readings, budget_s=series * WEEK_S)
        fired.append(changes[np.isin(changes["kind"], (FIRED, ESCALATED))])
    every = np.concatenate(fired)
    return np.count_nonzero(every["kind"] == FIRED) / weeks, int(every["plain"].sum())


def _row(traffic: str, setting: str, used: float, remark: str) -> Row:
    least = LEAST * (traffic in TEXTBOOK)
    return Row(
        f"False alerts: {traffic}, {setting}",
        f"{used:.2f} a budget ({remark})",
        target=f"{least:g} to {MOST:g}",
        met=bool(least <= used <= MOST),
    )


def run(quick: bool) -> Iterator[Row]:
    for name, policy, budgets in SETTINGS[:1] if quick else SETTINGS:
        for traffic in TRAFFIC:
            fired = false_alerts(traffic, policy, budgets, series=2 if quick else 4)
            yield _row(traffic, name, fired.mean(), f"{fired[:3].mean():.1f} over the first three")
    for traffic in () if quick else (*TEXTBOOK, "log-normal", "Student's t"):
        used, plain = in_a_pool(traffic, 3600, series=300, weeks=20)
        yield _row(traffic, "1h, a pool of 300", used, f"{plain} plain")
