"""Records whose fields are declared once, for NumPy, numba and the type checker alike.

>>> class Tally(Record):
...     count: float
...     weights: Annotated[Floats, "<f4", 2]
>>> Tally.zeros(3)["weights"].shape
(3, 2)

A subclass is never instantiated. Its name annotates the rows of a structured array in a kernel.
"""

import inspect
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Protocol, TypeVar, get_args, get_origin

import numpy as np

from countcast.models.arrays import Floats as Floats

Row = TypeVar("Row")
Single = Annotated[float, "<f4"]
_PLAIN = {float: "<f8", int: "<i8", bool: "?"}


class Table(Protocol[Row]):
    """A structured array with one axis."""

    def __getitem__(self, position: int, /) -> Row: ...
    def __setitem__(self, position: int, row: Row, /) -> None: ...
    def __iter__(self) -> Iterator[Row]: ...
    def __len__(self) -> int: ...


class Record:
    """A field is a float, an int, a bool, a record, or `Annotated[type, dtype, shape]`."""

    DTYPE: ClassVar[np.dtype[Any]]

    def __init_subclass__(cls) -> None:
        fields = inspect.get_annotations(cls).items()
        cls.DTYPE = np.dtype([(name, *_stored_as(kind)) for name, kind in fields], align=True)

    @classmethod
    def zeros(cls, *shape: int) -> np.ndarray:
        return np.zeros(shape, cls.DTYPE)


def _stored_as(kind: Any) -> tuple[Any, ...]:
    if get_origin(kind) is Annotated:
        element, *shape = get_args(kind)[1:]
        return getattr(element, "DTYPE", element), *shape
    return (_PLAIN.get(kind) or kind.DTYPE,)
