"""The stored form of a row, and how it is carried over to a model with other settings.

    {"format": 3, "spec": {…}, "stages": {stage: {array: [fields, bytes]}}}

A field or an array can be added or dropped with no new format. `format1` and `format2` read the
ones before.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from countcast.models.online.normal import adoption, regression
from countcast.models.online.spec import DAY_S, HOUR_S, Spec
from countcast.models.online.stages import Stages, State
from countcast.models.online.storage import format2, history, table
from countcast.models.online.storage.table import Arrays, field

FORMAT = 3
# The settings that shape each filter's state.
_SETTINGS = {"laplace": ("estimator",), "particle": ("trend_order", "cycles", "particles")}


def dump(spec: Spec, state: State, row: int) -> dict[str, Any]:
    stages = {name: table.pack(arrays, row) for name, arrays in state.items()}
    return {"format": FORMAT, "spec": dict(_spec_fields(spec)), "stages": stages}


def stages_if_like(stored: Any, dumped: dict[str, Any]) -> list[Any]:
    """Its stages in the order of a row dumped today, if it has that format and those settings."""
    try:
        if (stored["format"], stored["spec"]) == (FORMAT, dumped["spec"]):
            return [stored["stages"][name] for name in dumped["stages"]]
    except (TypeError, KeyError):
        pass
    return []


def load(
    stored: Any, stages: Stages, columns: Sequence[int | None] | None
) -> tuple[State, list[str]]:
    """One row for `stages`, and the names of the parts that had to start again."""
    if (version := field(stored, "format")) not in (2, FORMAT):
        raise ValueError(f"the stored model has format {version!r}; this one reads 1 to {FORMAT}")
    spec = stages.spec
    was = stages if field(stored, "spec") == _spec_fields(spec) else _stages_of(spec_of(stored))
    parts = field(stored, "stages")
    if version == FORMAT:
        old = {name: table.unpack(field(parts, name), blank) for name, blank in was.blank.items()}
    else:
        old = format2.convert(stored, was)
    had = was.spec.covariates
    if columns is None:
        columns = [j if j < had else None for j in range(spec.covariates)]
    if len(columns) != spec.covariates or not all(j is None or 0 <= j < had for j in columns):
        raise ValueError("the stored model does not have the covariates that are asked of it")
    if was.spec == spec and list(columns) == list(range(had)):
        return old, []
    old = {name: table.copy_row(arrays, 0) for name, arrays in old.items()}
    new = stages.new_row(int(old["history"]["seed"][0]))
    restarted = [f"covariate {j + 1}" for j, source in enumerate(columns) if source is None]
    if (was.spec.interval_s, was.spec.seasonal) == (spec.interval_s, spec.seasonal):
        new["normal"] |= {
            name: old["normal"][name] for name in old["normal"].keys() - {"regression"}
        }
        restarted += _carry_filters(was.spec, old, stages, new)
    else:
        restarted += _carry_week(was, old["normal"], stages, new["normal"])
        restarted += [*spec.filters, "weights"]
    if was.spec.interval_s == spec.interval_s:
        _carry_history(old["history"], new["history"], list(columns) == list(range(had)))
    else:
        restarted.append("history")
    if had and spec.covariates:
        regression.carry(
            old["normal"]["regression"][0, 0], new["normal"]["regression"][0, 0], columns
        )
    return new, restarted


def spec_of(stored: Any) -> Spec:
    try:
        fields = field(stored, "spec").items()
        settings: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in fields}
        spec = Spec(**settings)
        if not isinstance(spec.seasonal, bool):
            raise TypeError(spec.seasonal)
    except (TypeError, AttributeError, ValueError) as error:
        raise ValueError("the stored model's settings are damaged") from error
    return spec


@functools.lru_cache(maxsize=64)
def _spec_fields(spec: Spec) -> dict[str, Any]:
    fields = dataclasses.asdict(spec)
    return {key: list(each) if isinstance(each, tuple) else each for key, each in fields.items()}


_stages_of = functools.lru_cache(maxsize=64)(Stages)


def _carry_filters(old_spec: Spec, old: State, stages: Stages, new: State) -> list[str]:
    spec, restarted = stages.spec, []
    new["ensemble"] |= {name: old["ensemble"][name] for name in ("calibration", "hedges")}
    if old_spec.filters == spec.filters:
        new["ensemble"]["votes"] = old["ensemble"]["votes"]
    else:
        restarted.append("weights")
    for name in stages.filters:
        alike = all(getattr(old_spec, key) == getattr(spec, key) for key in _SETTINGS.get(name, ()))
        if name in old and alike:
            new[name] = old[name]
        else:
            stages.join(name, new)
            restarted.append(name)
    return restarted


def _carry_week(was: Stages, old: Arrays, stages: Stages, new: Arrays) -> list[str]:
    """Long buckets say too little of the day for short ones to start from."""
    weekly = was.normal.layout[0]["weekly"] and stages.normal.layout[0]["weekly"]
    state = old["state"][0]
    if not (
        weekly and state["days"] and was.spec.interval_s <= max(stages.spec.interval_s, HOUR_S)
    ):
        return ["season", "level"]
    length_s = int(was.normal.layout[0]["cell_s"])
    times = np.arange(0, 7 * DAY_S, length_s) + (int(state["last_day"]) + 1) * DAY_S
    expected = was.normal.look(old, 0, times)
    week = np.where(expected["closed"], np.nan, expected["normal"])
    week *= stages.spec.interval_s / was.spec.interval_s
    week = np.roll(week, times[0] % (7 * DAY_S) // length_s)
    new["state"]["unit"] = state["unit"]
    adoption.adopt_week(stages.normal, new, week, int(state["last_day"]), int(state["days"]))
    return ["calendar"]


def _carry_history(old: Arrays, new: Arrays, same_covariates: bool) -> None:
    places = history.order(old, 0)[-new["past"].shape[1] :]
    new["state"][:] = old["state"]
    new["state"]["kept"] = len(places)
    new["past"][0, : len(places)] = old["past"][0, places]
    if not same_covariates:
        new["state"]["published"]["exposure"] = 0  # No bucket matches it now.
