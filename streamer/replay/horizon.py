"""What a replayed series would have been forecast some buckets ahead."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from countcast.models import nbinom
from countcast.models.arrays import Ints
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.common.precompile import cores
from countcast.streamer.common.terminal import progress_bar
from countcast.streamer.replay.driver import Replay
from countcast.streamer.replay.observed import Observed
from countcast.streamer.replay.rerun import rerun


def all_at_horizon(
    replay: Replay, forecasts: dict[str, Observed], horizon: int
) -> dict[str, Observed]:
    def ahead(name: str) -> tuple[str, Observed]:
        return name, at_horizon(replay, name, forecasts[name], horizon)

    found = {}
    with progress_bar("Forecasting ahead") as progress, ThreadPoolExecutor(cores()) as pool:
        for name, observed in pool.map(ahead, forecasts):
            found[name] = observed
            progress(len(found) / len(forecasts))
    return found


def at_horizon(replay: Replay, name: str, observed: Observed, horizon: int) -> Observed:
    in_time = seen_in_time(replay, name, horizon)
    mean, size = rerun(replay, name, in_time, np.arange(len(in_time)))
    lower, upper = np.empty((2, len(in_time)))
    nbinom.fill_tails(observed.count, mean, size, lower, upper)
    p_value = np.minimum(2 * np.minimum(lower, upper), 1.0)
    return observed._replace(mean=mean, size=size, p_value=p_value)


def seen_in_time(replay: Replay, name: str, horizon: int) -> Ints:
    """For each of a series' buckets, how many had closed that long before it."""
    indices = replay.closes[name].indices.tolist()
    places = np.array(_places(indices, replay.engine.series[name].calendar))
    seen: Ints = np.searchsorted(places, places - horizon, "right")
    return seen


def _places(indices: list[int], calendar: Calendar) -> list[int]:
    """Each bucket's place among the open ones, which are those that a horizon counts."""
    if calendar.always_open:
        return indices
    places, place, index = [], 0, indices[0]
    for wanted in indices:
        while index < wanted:
            index, place = calendar.open_from(index + 1), place + 1
        places.append(place)
    return places
