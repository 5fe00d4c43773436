"""The demo's simulated business: a call centre, a web shop in two regions, and their mishaps."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from countcast.streamer.clock.interval import DAY_S, HOUR_S, WEEK_S
from countcast.streamer.events.event import Event

ZONE = "Europe/London"
ROUND_S = 600
"""The live mishaps come round again after this long."""
GROUP = {"name": "web", "match": "web*", "by": [["region"], []]}
_PERSISTENCE = 0.97
_WHOLE_PAST = 2_700
"""Buckets. Those before them are a sample, which teaches the week and is quick to load."""
_SAMPLE_EVERY_S = 250
"""It does not divide a day, so the sample has every minute of the day within a week."""


@dataclass(frozen=True)
class Mishap:
    """The rate is multiplied by `factor` for a while. Times count from the demo's start."""

    begins_s: float
    lasts_s: float
    factor: float

    def covers(self, elapsed_s: float) -> bool:
        since_s = elapsed_s - self.begins_s
        if self.begins_s > 0 and since_s > 0:
            since_s %= ROUND_S
        return 0 <= since_s < self.lasts_s


def _bump(hour: float, peak: float, width: float) -> float:
    distance = (hour - peak + 12) % 24 - 12
    return float(np.exp(-0.5 * (distance / width) ** 2))


def office_hours(local: datetime) -> float:
    """A morning and an afternoon peak, busiest on Monday and quiet at the weekend."""
    hour = local.hour + local.minute / 60
    weekday = (1.2, 1.05, 1.0, 0.98, 0.9, 0.55, 0.4)[local.weekday()]
    return 0.06 + weekday * (_bump(hour, 10.3, 1.8) + 0.8 * _bump(hour, 15.2, 2.6))


def shopping_hours(local: datetime) -> float:
    """A lunchtime and an evening peak, a little higher at the weekend."""
    hour = local.hour + local.minute / 60
    weekday = 1.25 if local.weekday() >= 5 else 1.0
    return 0.35 + weekday * (0.55 * _bump(hour, 12.5, 3.0) + 0.8 * _bump(hour, 20.0, 2.2))


@dataclass(frozen=True)
class Stream:
    name: str
    interval_s: int
    rate: float
    """The mean count of a bucket where the shape is 1."""
    shape: Callable[[datetime], float]
    past_s: int
    """How much of its past is there at the start. Of short buckets, only the latest are all."""
    wander: float = 0.05
    """The standard deviation of the log rate about its shape."""
    mishaps: tuple[Mishap, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    labels: dict[str, str] | None = None

    def rule(self) -> dict[str, Any]:
        basics = {"interval": f"{self.interval_s}s", "kind": "totals", "timezone": ZONE}
        # A group takes its members' rule.
        match = GROUP["match"] if self.labels else self.name
        return {"match": match, **basics, **self.settings}


def _front_end(region: str, service: str, rate: float) -> Stream:
    """A member of the group. One region loses most of its traffic."""
    return Stream(
        f'web{{region="{region}",service="{service}"}}',
        interval_s=5,
        rate=rate,
        shape=shopping_hours,
        past_s=16 * DAY_S,
        mishaps=(Mishap(25, 120, 0.1),) if region == "eu" else (),
        labels={"region": region, "service": service},
    )


_SALES_TEAM = {
    "pool": "sales team",
    "staffing": {"handling_time": "6m", "answer_within": "30s", "patience": "3m"},
}
STREAMS = (
    Stream(
        "call-centre/support",
        interval_s=900,
        rate=120,
        shape=office_hours,
        past_s=4 * WEEK_S,
        mishaps=(Mishap(-68 * HOUR_S, 1.5 * HOUR_S, 3.5),),
        settings={"staffing": {"handling_time": "4m", "answer_within": "20s"}},
    ),
    Stream(
        "call-centre/sales",
        interval_s=1_800,
        rate=45,
        shape=office_hours,
        past_s=4 * WEEK_S,
        settings=_SALES_TEAM,
    ),
    Stream("call-centre/returns", 1_800, 20, office_hours, 2 * DAY_S, settings=_SALES_TEAM),
    Stream("shop/sign-ups", 3_600, 30, shopping_hours, past_s=5 * WEEK_S, wander=0.1),
    Stream("shop/searches", 300, 900, shopping_hours, past_s=16 * DAY_S),
    Stream("shop/orders", 2, 70, shopping_hours, 16 * DAY_S, mishaps=(Mishap(12, 60, 0.03),)),
    Stream("api/requests", 2, 900, shopping_hours, 16 * DAY_S, mishaps=(Mishap(380, 50, 3),)),
    Stream("api/errors", 2, 3, shopping_hours, 16 * DAY_S, 0.15, mishaps=(Mishap(40, 40, 20),)),
    Stream("api/logins", 5, 150, shopping_hours, 16 * DAY_S, mishaps=(Mishap(200, 70, 5),)),
    *(
        _front_end(region, service, rate)
        for region in ("eu", "us")
        for service, rate in {"search": 900, "basket": 400, "pay": 200}.items()
    ),
)


class Simulation:
    """One stream's counts: Poisson, about a rate that wanders around its shape."""

    def __init__(self, stream: Stream, started_s: float, seed: int) -> None:
        self._stream = stream
        self._started_s = started_s
        self._random = np.random.default_rng(seed)
        self._drift = 0.0
        self._next = 0
        # History raises no alert, so it stops short of any mishap in the past.
        earliest_s = min((mishap.begins_s for mishap in stream.mishaps), default=0)
        self._live_from_s = started_s + min(earliest_s, 0) - 20 * stream.interval_s

    def until(self, now_s: float) -> list[Event]:
        """The total of each bucket that has ended since the last call."""
        stream = self._stream
        ended = int(now_s // stream.interval_s)
        # At the start, and after the machine has slept, only the recent past is made up.
        first = max(self._next, ended - stream.past_s // stream.interval_s)
        self._next = max(self._next, ended)
        whole, step = max(first, ended - _WHOLE_PAST), max(_SAMPLE_EVERY_S // stream.interval_s, 1)
        buckets = [*range(first, whole, step), *range(whole, ended)]
        return [self._total(bucket * stream.interval_s) for bucket in buckets]

    def _total(self, start_s: int) -> Event:
        stream = self._stream
        shock = self._random.normal(0, stream.wander * (1 - _PERSISTENCE**2) ** 0.5)
        self._drift = _PERSISTENCE * self._drift + shock
        rate = stream.rate * stream.shape(datetime.fromtimestamp(start_s, ZoneInfo(ZONE)))
        for mishap in stream.mishaps:
            if mishap.covers(start_s - self._started_s):
                rate *= mishap.factor
        count = float(self._random.poisson(rate * np.exp(self._drift)))
        is_history = start_s < self._live_from_s
        return Event(stream.name, float(start_s), count, labels=stream.labels, history=is_history)
