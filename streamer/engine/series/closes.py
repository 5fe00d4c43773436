"""Closed buckets on their way to the models: one, many as columns, and the queue of them."""

import functools
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import TYPE_CHECKING, Any, overload

import msgspec
import numpy as np
from numpy.typing import NDArray

from countcast.models.arrays import Bools, Floats, Ints
from countcast.streamer.engine.series.inputs import PLAIN, Inputs

if TYPE_CHECKING:
    from countcast.streamer.engine.series.model_group import ModelGroup
    from countcast.streamer.engine.series.series import Series


class Close(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    """One closed bucket. The journal stores these."""

    series: str
    index: int
    count: int
    muted: bool = False
    """It teaches the model, but raises no alert."""
    inputs: Inputs = PLAIN
    next_inputs: Inputs = PLAIN
    excluded: bool = False
    """It is in an exclusion or a maintenance window, or late data may have left it short."""
    peers: int = 0
    """How many series shared its pool's budget of false alerts when it closed."""
    factor: float = 1.0
    """Of its adjustments. Its exposure has it already."""


_FIELDS = Close.__struct_fields__[1:]
_TYPES = np.int64, np.int64, np.bool_, object, object, np.bool_, np.int64, np.float64


@dataclass(eq=False, repr=False)
class Closes(Sequence[Close]):
    """A column for each field of `Close`. Each series' buckets are in time order.

    A slice shares its columns with the whole. An item is a copy, which `put` writes back.
    """

    members: list["Series"]
    """Those that have a bucket here, in the order of their first."""
    member: Ints
    """Each bucket's position in `members`."""
    indices: Ints
    counts: Ints
    muted: Bools
    inputs: NDArray[np.object_]
    next_inputs: NDArray[np.object_]
    excluded: Bools
    peers: Ints
    factors: Floats

    @classmethod
    def of(cls, closes: Sequence[Close] = (), known: Mapping[str, "Series"] = {}) -> "Closes":
        places: dict[str, int] = {}
        member = np.array([places.setdefault(c.series, len(places)) for c in closes], np.int64)
        columns: list[Any] = [
            np.fromiter(map(attrgetter(name), closes), kind, len(closes))
            for name, kind in zip(_FIELDS, _TYPES, strict=True)
        ]
        return cls([known[name] for name in places], member, *columns)

    @classmethod
    def plain(cls, members: list["Series"], member: Ints, indices: Ints, counts: Ints) -> "Closes":
        """Live buckets with no inputs."""
        peers = np.array([each.peers.count if each.peers else 0 for each in members], np.int64)
        muted, excluded = np.zeros((2, len(member)), np.bool_)
        inputs, next_inputs = np.full((2, len(member)), PLAIN, object)
        rest = muted, inputs, next_inputs, excluded, peers[member], np.ones(len(member))
        return cls(members, member, indices, counts, *rest)

    @classmethod
    def joined(cls, parts: Sequence["Closes"]) -> "Closes":
        if len(parts) < 2:
            return parts[0] if parts else cls.of()
        places: dict[Series, int] = {}
        member = [
            np.array([places.setdefault(s, len(places)) for s in part.members], int)[part.member]
            for part in parts
        ]
        columns = map(np.concatenate, zip(*map(_columns, parts), strict=True))
        return cls(list(places), np.concatenate(member), *columns)

    def __len__(self) -> int:
        return len(self.member)

    def __iter__(self) -> Iterator[Close]:
        names = [series.name for series in self.members]
        columns = (column.tolist() for column in _columns(self))
        return map(Close, map(names.__getitem__, self.member.tolist()), *columns)

    @overload
    def __getitem__(self, at: int) -> Close: ...
    @overload
    def __getitem__(self, at: slice | Ints | Bools) -> "Closes": ...
    def __getitem__(self, at: int | slice | Ints | Bools) -> "Close | Closes":
        if not isinstance(at, slice | np.ndarray):
            name = self.members[self.member[at]].name
            return Close(name, *(column.item(at) for column in _columns(self)))
        if isinstance(at, slice) and at.indices(len(self)) == (0, len(self), 1):
            return self
        kept, member = renumbered(self.member[at])
        members = [self.members[each] for each in kept.tolist()]
        return Closes(members, member, *(column[at] for column in _columns(self)))

    def put(self, position: int, close: Close) -> None:
        for column, name in zip(_columns(self), _FIELDS, strict=True):
            column[position] = getattr(close, name)

    def move_past(self) -> None:
        """As `Series.move_past` for each bucket, where no member is a share."""
        lasts, ranks, nonzero = self.lasts, self.ranks, np.flatnonzero(self.counts)
        zeros = self.sizes + np.array([series.zeros for series in self.members], np.int64)
        np.minimum.at(zeros, self.member[nonzero], (self.sizes[self.member] - 1 - ranks)[nonzero])
        columns = self.indices[lasts].tolist(), self.counts[lasts].tolist(), zeros.tolist()
        for series, index, count, run in zip(self.members, *columns, strict=True):
            series.closed, series.last_count, series.zeros = index, count, run

    def of_members(self, chosen: Sequence[object]) -> Iterable[tuple[int, Close]]:
        """The buckets of the members whose entry is true, each after its position."""
        if not any(chosen):
            return ()
        positions = np.flatnonzero(np.array(list(map(bool, chosen)))[self.member])
        return zip(positions.tolist(), self[positions], strict=True)

    @functools.cached_property
    def sizes(self) -> Ints:
        """How many buckets each member has."""
        return np.bincount(self.member, minlength=len(self.members))

    @functools.cached_property
    def by_member(self) -> Ints:
        """The positions of the first member's buckets, then the second's, and so on."""
        return np.argsort(self.member, kind="stable")

    @property
    def ranks(self) -> Ints:
        """For each bucket, how many of its series' come before it."""
        ranks, starts = np.empty_like(self.member), np.cumsum(self.sizes) - self.sizes
        ranks[self.by_member] = np.arange(len(self)) - np.repeat(starts, self.sizes)
        return ranks

    @property
    def lasts(self) -> Ints:
        """The position of each member's last bucket."""
        return self.by_member[np.cumsum(self.sizes) - 1]

    def positions(self) -> dict["Series", Ints]:
        """Those of each member's buckets."""
        ends = np.cumsum(self.sizes).tolist()
        spans = zip(self.members, self.sizes.tolist(), ends, strict=True)
        return {series: self.by_member[end - size : end] for series, size, end in spans}

    def by_model_group(self) -> Iterator[tuple["ModelGroup", slice | Ints]]:
        """Each that some member has, those with fewer covariates first, and its positions."""
        numbers: dict[ModelGroup, int] = {}
        of_member = [numbers.setdefault(each.model_group, len(numbers)) for each in self.members]
        if len(numbers) == 1:
            yield self.members[0].model_group, slice(None)
            return
        of_bucket = np.array(of_member, np.int64)[self.member]
        for model_group in sorted(numbers, key=attrgetter("covariates")):
            yield model_group, np.flatnonzero(of_bucket == numbers[model_group])

    def widenings(self) -> Iterator[tuple[int, "Series", int]]:
        """Where a series' model needs room for more covariates, and for how many."""
        # Inputs only ever gain covariates, so the following bucket's are the widest.
        inputs = self.next_inputs.tolist()
        if inputs.count(PLAIN) == len(inputs):
            return
        widths = [series.model_group.covariates for series in self.members]
        for position, (member, given) in enumerate(zip(self.member.tolist(), inputs, strict=True)):
            if len(given.covariates) > widths[member]:
                widths[member] = len(given.covariates)
                yield position, self.members[member], widths[member]


_columns: Callable[[Closes], tuple[Any, ...]] = attrgetter(*(f.name for f in fields(Closes)[2:]))


def renumbered(numbers: Ints) -> tuple[Ints, Ints]:
    """The distinct numbers in the order of their first use, and each one's position among those."""
    first = np.full(numbers.max(initial=-1) + 1, len(numbers))
    np.minimum.at(first, numbers, np.arange(len(numbers)))
    distinct = np.argsort(first, kind="stable")[: np.count_nonzero(first < len(numbers))]
    first[distinct] = np.arange(len(distinct))
    return distinct, first[numbers]


class CloseQueue:
    """Buckets close one at a time or as columns, and leave as columns."""

    def __init__(self, known: Mapping[str, "Series"]) -> None:
        self._known = known
        self._blocks: deque[Closes | list[Close]] = deque()
        self._gone = 0
        """How many of the first block have left."""

    def __bool__(self) -> bool:
        return bool(self._blocks)

    def append(self, close: Close) -> None:
        if self._blocks and type(last := self._blocks[-1]) is list:
            last.append(close)
        else:
            self._blocks.append([close])

    def extend(self, closes: Closes) -> None:
        if closes:
            self._blocks.append(closes)

    def first(self, most: int) -> Closes:
        """They stay in the queue."""
        parts, start = [], self._gone
        for block in self._blocks:
            part = block[start : start + most]
            parts.append(part if isinstance(part, Closes) else Closes.of(part, self._known))
            start, most = 0, most - len(part)
            if not most:
                break
        return Closes.joined(parts)

    def drop(self, count: int) -> None:
        self._gone += count
        while self._blocks and self._gone >= len(self._blocks[0]):
            self._gone -= len(self._blocks.popleft())
        # Or a list that is added to as fast as it is taken from would grow for ever.
        if self._blocks and type(first := self._blocks[0]) is list:
            del first[: self._gone]
            self._gone = 0

    def remove(self, series: "Series") -> None:
        blocks, start = self._blocks, self._gone
        self._blocks, self._gone = deque(), 0
        for block in blocks:
            if kept := [close for close in block[start:] if close.series != series.name]:
                self._blocks.append(kept)
            start = 0
