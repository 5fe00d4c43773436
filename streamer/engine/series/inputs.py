"""Exposure and covariates: what is known of a bucket besides its count."""

import heapq
from collections.abc import Iterable, Iterator

import msgspec

CLOSED = 1e-13
"""The exposure of a bucket that an adjustment closes. No event can give one so small."""


class Inputs(msgspec.Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    exposure: float = 1.0
    covariates: tuple[float, ...] = ()
    """In the order of the series' covariate names. Those not given yet are zero."""

    def times(self, factor: float) -> "Inputs":
        return self if factor == 1 else Inputs(max(self.exposure * factor, CLOSED), self.covariates)


PLAIN = Inputs()


class Announcement(msgspec.Struct, array_like=True):
    """What events said of one bucket. The rest carries forward from earlier ones."""

    exposure: float | None
    covariates: dict[int, float]

    def over(self, earlier: Inputs) -> Inputs:
        values = dict(enumerate(earlier.covariates)) | self.covariates
        columns = range(max(values, default=-1) + 1)
        exposure = earlier.exposure if self.exposure is None else self.exposure
        return Inputs(exposure, tuple(values.get(column, 0.0) for column in columns))


class Plan:
    """A series' inputs as of its last closed bucket, and those announced for later ones."""

    __slots__ = ("_order", "announced", "carried", "names", "stored", "unsaved")

    def __init__(self, names: Iterable[str] = (), carried: Inputs = PLAIN) -> None:
        self.names = list(names)
        self.carried = carried
        self.announced: dict[int, Announcement] = {}
        self.unsaved: set[int] = set()
        self.stored: set[int] = set()
        self._order: list[int] = []

    def announce(self, index: int, news: Announcement) -> None:
        if known := self.announced.get(index):
            exposure = known.exposure if news.exposure is None else news.exposure
            news = Announcement(exposure, known.covariates | news.covariates)
        else:
            heapq.heappush(self._order, index)
        if news != known:
            self.announced[index] = news
            self.unsaved.add(index)

    def close(self, index: int, following: int) -> tuple[Inputs, Inputs]:
        """Move on past a bucket. Gives its inputs, and those of the bucket to be forecast."""
        order = self._order
        while order and order[0] <= index:
            self.carried = self.announced.pop(order[0]).over(self.carried)
            self.unsaved.add(heapq.heappop(order))
        if not order or order[0] > following:
            return self.carried, self.carried
        if following == index + 1:
            return self.carried, self.announced[following].over(self.carried)
        return self.carried, next(self.ahead([following]))

    def ahead(self, indices: Iterable[int]) -> Iterator[Inputs]:
        """The inputs of later buckets, which ascend."""
        inputs, waiting = self.carried, self._order.copy()
        for index in indices:
            while waiting and waiting[0] <= index:
                inputs = self.announced[heapq.heappop(waiting)].over(inputs)
            yield inputs

    def copy(self) -> "Plan":
        twin = Plan(self.names, self.carried)
        twin.announced, twin._order = self.announced.copy(), self._order.copy()
        return twin
