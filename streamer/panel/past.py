"""Each series' recent counts, which show its closed hours and how it moves with the others."""

from array import array
from collections import defaultdict

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.streamer.clock.interval import Interval
from countcast.streamer.clock.usual import LOOK_BACK_S
from countcast.streamer.engine.series.closes import Closes
from countcast.streamer.engine.series.series import Series

_LEAST_KEPT = 4096


class Past:
    def __init__(self) -> None:
        self._pairs: dict[str, array[int]] = defaultdict(lambda: array("q"))
        """The number of each bucket, and then its count."""

    def add(self, closes: Closes) -> None:
        pairs = np.column_stack([closes.indices, closes.counts])
        for series, positions in closes.positions().items():
            self._pairs[series.name].frombytes(pairs[positions].tobytes())

    def trim(self, name: str, interval: Interval) -> None:
        del self._pairs[name][: -2 * max(_LEAST_KEPT, LOOK_BACK_S // interval.seconds)]

    def of(self, name: str) -> tuple[Ints, Floats]:
        pairs = np.array(self._pairs[name], np.int64)
        return pairs[::2], pairs[1::2].astype(np.float64)

    def dump(self, name: str) -> bytes:
        return np.array(self._pairs[name], "<i8").tobytes()

    def load(self, series: Series, dumped: bytes | None) -> None:
        """A daemon's export has none, but its models remember some."""
        if dumped is None:
            history = series.model_group.bank.history(series.row)
            dumped = np.column_stack([history.index, history.count]).astype("<i8").tobytes()
        self._pairs[series.name] = array("q", np.frombuffer(dumped, "<i8").tolist())
