"""Incidents from counts beside their normal, for rows of series that share a policy."""

from typing import Any

import numpy as np

from countcast.models.alerting import format2, incidents
from countcast.models.alerting.constants import TUNED
from countcast.models.alerting.policy import Policy
from countcast.models.alerting.state import GAUGES, SLOW, Rules, Series
from countcast.models.arrays import Bools, Floats
from countcast.models.online.spec import DAY_S, HOUR_S, WEEK_S
from countcast.models.online.storage import packed, table

_SMALLEST_RATIO = 1.05  # In a huge count, less than this can be certain and still no incident.
_SHORTEST_BUDGET = 30  # Buckets. Anything more frequent is no longer in the tail.
_ABOUT_THAT_SIZE = 1.25
_BLANK = {"series": Series.zeros(1)}
_FORM = packed.Form([table.pack(_BLANK, 0)])


class Detector:
    """Rows are numbered by the caller. A row that has not been used is a new series."""

    def __init__(self, policy: Policy, tuned: np.ndarray = TUNED) -> None:
        self.policy = policy
        self._rules, self._tuned = _rules_for(policy, tuned), tuned
        self._arrays = {"series": Series.zeros(0)}

    def reset(self, row: int) -> None:
        self._reach(row)
        _FORM.write([self._arrays], row, _FORM.example)

    def step(
        self, readings: np.ndarray, muted: Bools | bool = False, budget_s: Floats | float = 0.0
    ) -> np.ndarray:
        """The `incidents.CHANGE`s that a bank's readings bring. Muted ones teach but never fire.

        A row may repeat, in time order. For each row, firing and ending strictly alternate.
        `budget_s` is each reading's share of its pool's budget. It applies where it is longer
        than the policy's, and may change at any time.
        """
        self._reach(int(readings["row"].max(initial=0)))
        readings["muted"] = muted
        changes = np.empty(2 * len(readings), incidents.CHANGE)
        budgets = np.empty(len(readings))
        budgets[:] = budget_s / self.policy.interval_s
        series = self._arrays["series"]
        used = incidents.step(series, readings, budgets, self._rules, self._tuned, changes)
        return changes[:used]

    def drop_incident(self, row: int) -> None:
        """End it without a word. If counts are still unusual, another can fire at once."""
        series = self._series(row)
        for name in ("incident", "silence"):
            series[name] = _BLANK["series"][0][name]
        gauges = series["gauges"]
        gauges["count"], gauges["level_count"] = gauges["normal"], gauges["level_normal"]
        gauges["score"] = gauges["peak"] = 0

    def adopt_incident(self, row: int, up: bool, first_index: int) -> None:
        """Follow one that another detector announced, so that its end is told."""
        incident, side = self._series(row)["incident"], 1 if up else -1
        if incident["side"] != side:
            self._series(row)["incident"] = _BLANK["series"][0]["incident"]
            incident["first"], incident["depth"] = first_index, incidents.CLEAR
        incident["side"], incident["announced"] = side, True

    def accept(self, row: int) -> None:
        """The open incident is the new normal. Only a worse one will fire."""
        self._series(row)["incident"]["accepted"] = True

    def retract(self, row: int) -> None:
        """Nobody was told of the open incident after all, so it may be announced again."""
        self._series(row)["incident"]["announced"] = False

    def excess(self, row: int) -> float:
        """Counts over normal since the open incident began."""
        return float(self._series(row)["incident"]["excess"])

    def dismiss(self, row: int, count: float, normal: float) -> None:
        """Doubtful incidents up to about this size, this way, are not worth a page."""
        sizes, up = self._series(row)["dismissed"], int(count > normal)
        sizes[up] = max(sizes[up], _ABOUT_THAT_SIZE * incidents.size_of(count, normal))

    def heed(self, row: int, count: float, normal: float) -> None:
        """Those of this size, this way, are."""
        sizes, up = self._series(row)["dismissed"], int(count > normal)
        if incidents.size_of(count, normal) <= sizes[up]:
            sizes[up] = 0

    def dump(self, row: int) -> dict[str, Any]:
        self._reach(row)
        return table.pack(self._arrays, row)

    def load(self, row: int, state: dict[str, Any]) -> None:
        """Take over a dumped series of the same interval, whatever its policy was."""
        self._reach(row)
        if not (contents := _FORM.contents([state])):
            old = format2.upgrade(state)
            contents = [(table.unpack(state, _BLANK)["series"] if old is None else old).tobytes()]
        _FORM.write([self._arrays], row, contents)

    def describe(self, row: int) -> dict[str, Any]:
        """The gauge nearest to an alert: its evidence and its threshold, in `surprise`'s unit."""
        self._reach(row)
        found = incidents.standing(self._arrays["series"], row, self._rules, self._tuned)
        return {"threshold": found[1], "evidence": found[0]}

    def _series(self, row: int) -> Any:
        self._reach(row)
        return self._arrays["series"][row]

    def _reach(self, row: int) -> None:
        if row >= len(self._arrays["series"]):
            table.resize(self._arrays, table.grown(row))


def _rules_for(policy: Policy, tuned: np.ndarray) -> np.ndarray:
    def buckets(seconds: float, least: float, most: float = 1e15) -> float:
        return min(max(seconds / policy.interval_s, least), most)

    rules, after_s = Rules.zeros(1), policy.new_normal_after_s
    rules["budget"] = buckets(policy.budget_s, _SHORTEST_BUDGET)
    rules["usual_budget"] = buckets(Policy.budget_s, _SHORTEST_BUDGET)
    rules["spans"] = spans = np.geomspace(1, buckets(4 * HOUR_S, 8), GAUGES)
    # The variance of one moving average less another of the same counts, one bucket older.
    own, level = 1 / spans, (np.arange(GAUGES) != SLOW) / (tuned["level_spans"] * spans)
    shared = own * level * (1 - own) / (own + level - own * level)
    rules["worths"] = 1 / (own / (2 - own) + level / (2 - level) - 2 * shared)
    rules["memory"] = buckets(6 * WEEK_S, 500)
    rules["day"] = buckets(DAY_S, 0)
    rules["short"] = policy.interval_s < HOUR_S / 4
    rules["calm"] = buckets(DAY_S, 2, 6)
    rules["longest"] = buckets(after_s, 1) if after_s else buckets(4 * DAY_S, 16)
    rules["longest_silence"] = buckets(after_s, 1) if after_s else buckets(WEEK_S, 16)
    rules["ignored_side"] = {"both": 0, "up": -1, "down": 1}[policy.direction]
    rules["min_change"] = policy.min_change
    rules["min_ratio"] = max(policy.min_ratio, _SMALLEST_RATIO)
    return rules
