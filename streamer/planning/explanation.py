"""A row's mean as a product of factors.

The factors of a sum are ratios of sums: each is how much the total grows as that factor is put in,
after those before it. So they multiply to the row's mean, however many buckets or series it has.
"""

from collections.abc import Iterable, Mapping

import msgspec
import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.streamer.engine.forecasts.multistep import Factors

NAMES = Factors.__struct_fields__


def by_row(parts: Mapping[str, Floats], starts: Ints) -> list[Factors]:
    """`parts` has each factor of each bucket, and `starts` the positions at which rows begin."""
    return _of_sums(np.column_stack([parts[name] for name in NAMES]), starts)


def combined(rows: Iterable[Factors]) -> Factors:
    return _of_sums(np.array(list(map(msgspec.structs.astuple, rows))), np.zeros(1, np.int64))[0]


def _of_sums(parts: Floats, starts: Ints) -> list[Factors]:
    sums = np.add.reduceat(np.cumprod(parts, axis=1), starts)
    before = np.column_stack([np.ones(len(sums)), sums[:, :-1]])
    ratios = np.divide(sums, before, out=np.ones_like(sums), where=before > 0)
    return [Factors(*each) for each in ratios.tolist()]
