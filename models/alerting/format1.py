"""The detector of format 1, as far as an upgrade needs it.

That format stored no incident that fired or resolved after a series' last snapshot, since a restart
found it again in the journal. An incident's id comes from the bucket in which it fired, so only the
rules that fired it can give the id that was published. These are those rules, less the parts that
take days to have an effect.
"""

import math
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from countcast.models.alerting.policy import Policy
from countcast.models.online.spec import DAY_S, WEEK_S

_SPANS = (1, 4, 16, 64, 256)  # Of the gauges that pool buckets. Two more follow them.
_FORECAST, _SILENCE, _GAUGES = 5, 6, 7
_PEAKS, _WARM_UP = 8, 24
_POOL = {"observed": "<f8", "expected": "<f8"} | dict.fromkeys(
    ("doubt", "dispersion", "estimate", "weight"), "<f4"
)
_HABIT = {"start_s": "<i8", "height": "<f4", "length": "<f4", "days": "<i4", "side": "i1"}


class Found(NamedTuple):
    usual: float
    ended: str  # How an announced incident ended, if one did.
    fired: int  # The side of one that was announced.
    surprise: float


def _records(stored: Any, kinds: dict[str, str], number: int) -> list[SimpleNamespace]:
    columns = [
        np.frombuffer(stored[name], kind).tolist() if stored else [0] * number
        for name, kind in kinds.items()
    ]
    rows = zip(*columns, strict=True)
    return [SimpleNamespace(**dict(zip(kinds, row, strict=True))) for row in rows]


def _normal_score(surprisal: float) -> float:
    return 0.0 if surprisal < 1.5 else math.sqrt(2 * surprisal - math.log(4 * math.pi * surprisal))


def _bend(score: float) -> float:
    return score if abs(score) <= 6 else math.copysign(6 + 6 * math.log(abs(score) / 6), score)


def _dispersion(pool: SimpleNamespace) -> float:
    return float(max(pool.dispersion, 0.0002) + pool.doubt)


class OldDetector:
    def __init__(self, policy: Policy, stored: Any) -> None:
        """`stored` is None for a series that had no snapshot."""
        stored, self._policy = stored or {}, policy
        self._budget = self._buckets(policy.budget_s, 30, 1e15)
        self._learned, self._settled = stored.get("learned", 0), stored.get("settled", 0)
        self._count, self._baseline = stored.get("count", 0.0), stored.get("baseline", 0.0)
        self._silence = stored.get("silence", 0.0)
        self._debt = np.frombuffer(stored.get("debt", bytes(16))).tolist()
        self._pools = _records(stored.get("pools"), _POOL, len(_SPANS))
        self._habits = _records(stored.get("habits"), _HABIT, 0)
        gauges = stored.get("gauges")
        self._gauges = _records(gauges, {"score": "<f4", "peak": "<f4"}, _GAUGES)
        peaks = np.frombuffer(gauges["peaks"] if gauges else bytes(8 * _GAUGES * _PEAKS), "<f4")
        self._peaks = peaks.reshape(_GAUGES, 2, _PEAKS).copy()
        self._incident = SimpleNamespace(**stored.get("incident", {"side": 0}))

    def step(
        self, count: int, baseline: float, tails: tuple[float, float], local_s: int, muted: bool
    ) -> Found:
        memory, usual = self._buckets(WEEK_S, 32, 1024), 1.0
        if self._learned:
            least = 1 / min(self._settled + 1, memory)
            usual = max(self._count * baseline / self._baseline, least)
        side, ended, may_begin = 1 if count > usual else -1, "", True
        self._measure(count, usual, *tails)
        if was := self._incident.side:
            ending = self._follow(count, usual, side)
            ended = ending if self._incident.announced else ""
            may_begin = ending == "Back to normal" and side != was
        if may_begin and self._alarming(side):
            height = side * math.log((count + 1) / (usual + 1))
            self._incident = SimpleNamespace(
                side=side,
                start_s=local_s,
                observed=count,
                expected=usual,
                age=1,
                length=1,
                silent_at=0,
                calm=0.0,
                height=height,
                newsworthy=False,
                announced=False,
            )
            self._follow_peaks()
        elif not was:
            self._learn(count, usual, baseline, memory)
        incident = self._incident
        if incident.side == side and not incident.announced and self._is_news():
            incident.newsworthy, incident.announced = True, not muted
            return Found(usual, ended, side * (not muted), math.log10(self._budget))
        return Found(usual, ended, 0, 0.0)

    def _buckets(self, seconds: float, least: float, most: float) -> float:
        return min(max(seconds / self._policy.interval_s, least), most)

    def _sd(self, usual: float) -> float:
        return math.sqrt(usual + usual * usual * _dispersion(self._pools[0]))

    def _winsorise(self, count: float, usual: float) -> float:
        reach, skew = 3 * self._sd(usual), 4 / 3 * (1 + 2 * usual * _dispersion(self._pools[0]))
        drawn_in = min(max(count, usual - reach), usual + reach + skew)
        return count if self._settled < _WARM_UP else drawn_in

    def _measure(self, count: float, usual: float, lower: float, upper: float) -> None:
        gauges, first, mild = self._gauges, self._pools[0], self._winsorise(count, usual)
        before = first.observed * usual / max(first.expected, 1e-300)
        confirmed = min(max(count, min(mild, before)), max(mild, before))
        for pool, gauge, span in zip(self._pools, gauges, _SPANS, strict=False):
            believed = count if span == 1 else confirmed if span <= 16 else mild
            pool.observed += (believed - pool.observed) / span
            pool.expected += (usual - pool.expected) / span
            awake = self._settled >= max(_WARM_UP, 2 * span)
            gauge.score = self._deviance(pool, span) if awake else 0.0
        gauges[0].score, side = _bend(gauges[0].score), 1 if upper < lower else -1
        ready = self._learned >= _WARM_UP
        unusual = ready and (side * gauges[0].score > 1 or self._settled < _WARM_UP)
        rarity = _normal_score(-math.log(max(min(lower, upper), 1e-300)))
        gauges[_FORECAST].score = _bend(side * rarity) * unusual
        goes_on = count == 0 and self._silence != 0 and ready
        rarer = math.log1p(usual * _dispersion(first)) / _dispersion(first)
        self._silence = 0.0 if count else self._silence + rarer
        gauges[_SILENCE].score = -_normal_score(self._silence) if goes_on else 0.0

    def _deviance(self, pool: SimpleNamespace, span: int) -> float:
        observed, expected = (2 * span - 1) * pool.observed, (2 * span - 1) * pool.expected
        youth = 6 * max(span, 64) / self._settled
        size = 1 / (_dispersion(pool) + youth * max(pool.dispersion, 0.0))
        pearson = (observed - expected) / math.sqrt(expected + expected * expected / size)
        half = observed * math.log(max(observed, 1e-100) / expected)
        half -= (observed + size) * math.log((observed + size) / (expected + size))
        deviance = math.copysign(math.sqrt(2 * max(half, 0.0)), pearson)
        return float(pearson if abs(pearson) < 1 else deviance)

    def _arrears(self, side: int) -> float:
        return float(self._debt[side > 0] * (1 - 4 / max(sum(self._debt), 4)))

    def _threshold(self, j: int, side: int) -> float:
        log_period = math.log(self._budget) + 3 * self._arrears(side)
        history = min(self._learned + 1, 6 * self._budget)
        beyond = log_period + math.log((1 if 0 < j < len(_SPANS) else 100) * _PEAKS / history)
        peaks = self._peaks[j, int(side > 0)]
        learned = peaks[-1] + (2.4 + (peaks - peaks[-1]).sum()) * math.expm1(beyond / 15)
        return max(float(learned), _normal_score(log_period + math.log(30)))

    def _alarming(self, side: int) -> list[int]:
        scores = enumerate(side * gauge.score for gauge in self._gauges)
        return [j for j, score in scores if score > 3 and score > self._threshold(j, side)]

    def _file(self, j: int, peak: float) -> None:
        peaks = self._peaks[j, int(peak > 0)]
        if abs(peak) > peaks[-1]:
            peaks[:] = sorted([abs(peak), *peaks[:-1]], reverse=True)

    def _learn(self, count: float, usual: float, baseline: float, memory: float) -> None:
        for j, gauge in enumerate(self._gauges):
            if turned := gauge.score * gauge.peak <= 0:
                self._file(j, gauge.peak)
            if turned or abs(gauge.score) > abs(gauge.peak):
                gauge.peak = gauge.score
        gain = max(2 / (self._settled + 2), 1 / memory)
        self._count += gain * (self._winsorise(count, usual) - self._count)
        self._baseline += gain * (baseline - self._baseline)
        for j, (pool, span) in enumerate(zip(self._pools, _SPANS, strict=True)):
            if self._settled < 2 * span - 1:
                shorter = self._pools[j - 1]
                pool.dispersion = pool.estimate = max(shorter.estimate, 0.0) if j else 1.0
                pool.weight = shorter.weight if j else 0.5
                continue
            longest = max(self._buckets(4 * WEEK_S, 128, 4096), 16 * span)
            gain, event = 1 / min((self._settled + 4 * span) / 3, longest), 1 / (2 * span - 1)
            poisson, square = pool.expected * event, pool.expected**2
            most = 9 * (poisson + max(pool.estimate, 0.0) * square + event**2)
            excess = min((pool.observed - pool.expected) ** 2, most) - poisson
            precision = 1 / (square + 10 * poisson)
            pool.weight += gain * (square * precision - pool.weight)
            pool.estimate += gain * (excess - pool.estimate * square) * precision / pool.weight
            if abs(self._gauges[j].score) < 2:
                pool.dispersion = pool.estimate
        self._settled, self._learned = self._settled + 1, self._learned + 1

    def _follow_peaks(self) -> None:
        side = self._incident.side
        for gauge in self._gauges:
            gauge.peak = side * max(side * gauge.score, side * gauge.peak)

    def _follow(self, count: float, usual: float, side: int) -> str:
        """How the open incident ends with this bucket, if it does."""
        incident, sd = self._incident, self._sd(usual)
        incident.age += 1
        if incident.side < 0 and self._gauges[_SILENCE].score < -2:
            incident.silent_at = incident.age
        gap = min(abs(incident.observed / incident.expected - 1) * usual / sd, 4)
        departure = incident.side * (count - usual) / sd
        stirring = any(incident.side * gauge.score > 2 for gauge in self._gauges)
        evidence = min(gap * (gap / 2 - departure), 1.0) if stirring else 1.0
        incident.calm = max(incident.calm + evidence, 0.0)
        if departure > 2 or incident.calm == 0:
            height = incident.side * math.log((count + 1) / (usual + 1))
            incident.length, incident.height = incident.age, max(incident.height, height)
        incident.observed += (count - incident.observed) / min(incident.age, 16)
        incident.expected += (usual - incident.expected) / min(incident.age, 16)
        self._follow_peaks()
        may_turn = side != incident.side and (incident.calm >= 2 or not incident.announced)
        if incident.calm >= 6 or (may_turn and self._alarming(side)):
            self._end()
            for pool in self._pools:
                pool.observed = pool.expected
            return "Back to normal"
        lasted = incident.age - incident.silent_at > self._buckets(4 * DAY_S, 16, 288)
        if lasted or incident.age > self._buckets(WEEK_S, 16, 1e9):
            self._end()
            self._count *= incident.observed / incident.expected
            self._settled, self._silence = 0, -math.inf
            for pool in self._pools:
                pool.observed = pool.expected = 0.0
            return "Taken as the new normal"
        return ""

    def _end(self) -> None:
        incident, side = self._incident, self._incident.side
        reaches = [
            (side * gauge.peak, self._threshold(j, side)) for j, gauge in enumerate(self._gauges)
        ]
        plain = incident.length >= 3 and any(peak > 5 * limit for peak, limit in reaches)
        teaches = incident.newsworthy and (not plain or self._arrears(side) > 0)
        for j, (peak, limit) in enumerate(reaches):
            if teaches and peak > 0:
                self._file(j, side * min(peak, 1.1 * limit))
            self._gauges[j].peak = 0.0
        self._debt[side > 0] += incident.newsworthy * (0.25 if plain else 1.0)
        incident.side = 0

    def _is_news(self) -> bool:
        incident, policy = self._incident, self._policy
        ignored = {"both": 0, "up": -1, "down": 1}[policy.direction]
        if incident.calm > 0 or incident.side == ignored or any(map(self._is_like, self._habits)):
            return False
        pools = (self._pools[j if j < len(_SPANS) else 0] for j in self._alarming(incident.side))
        return any(
            high - low >= policy.min_change and high >= max(policy.min_ratio, 1.05) * low
            for low, high in (sorted((pool.observed, pool.expected)) for pool in pools)
        )

    def _is_like(self, habit: SimpleNamespace) -> bool:
        incident = self._incident
        since_s = incident.start_s - habit.start_s
        on_time = (since_s + 600) % DAY_S <= 1200 and 600 < since_s < 8 * DAY_S
        small = incident.height <= habit.height + math.log(2)
        brief = incident.length <= 2 * habit.length + 1
        return bool(habit.side == incident.side and habit.days >= 3 and on_time and small and brief)
