"""What a row remembers of its own forecasts: the last one published, a history, and calibration."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from countcast.models import nbinom
from countcast.models.arrays import Floats, Ints
from countcast.models.jit import kernel
from countcast.models.online.messages import Expected, Guide, Predictive, Request
from countcast.models.online.numerics.coding import NOTHING, Code, decode_all, encode
from countcast.models.online.numerics.simd import clip
from countcast.models.online.spec import FILTERS, MAX_COVARIATES, Spec
from countcast.models.online.storage.table import Arrays
from countcast.models.parts import inline, part
from countcast.models.records import Record, Single, Table

BINS = 10


class Published(Record):
    index: int
    exposure: float
    mean: float
    size: float
    low: float
    normal: float
    high: float
    covariates: Annotated[Floats, "<f8", MAX_COVARIATES]


class State(Record):
    kept: int  # Buckets ever written to the history,
    last_index: int  # and the number of the last.
    coverage: float
    pit: Annotated[Floats, "<f4", BINS]
    published: Published


class Past(Record):
    count: float
    index: Annotated[int, "<u4"]  # Its low bits.
    mean: Single
    size: Code
    offset: Code  # Its normal, unless a refit should not see it.
    low: Code
    high: Code


class Reading(Record):
    """A closed bucket beside its normal, for the detector. Most fields are as `Expected`."""

    row: int
    index: int
    count: float
    mean: float  # As forecast.
    normal: float
    low: float
    high: float
    spread: float  # The dispersion of counts about normal.
    offset_variance: float
    height: float
    revision: float
    least: float  # The range of normal.
    most: float
    known: bool
    bursty: bool
    relearned: bool
    muted: bool


READING = Reading.DTYPE
OUTPUTS = 6
_MEAN, _SIZE, _LOWER, _UPPER, _NEXT_MEAN, _NEXT_SIZE = range(OUTPUTS)
_CALIBRATION_BUCKETS = 500
_PRIOR_BUCKETS = 10
_RANGE_SD = 2.0


class History(NamedTuple):
    index: Ints  # type: ignore[assignment]
    count: Floats  # type: ignore[assignment]
    mean: Floats
    size: Floats
    low: Floats  # The range of normal. NaN where none was known.
    high: Floats


def blank(spec: Spec) -> Arrays:
    """The history has the room that a row's other parts leave, and no less than in format 1."""
    steps = sum(spec.interval_s > limit_s or not spec.seasonal for limit_s in (60, 300, 1800))
    length = (224, 384, 424, 488)[steps] + 80 * (len(spec.filters) < len(FILTERS))
    state = State.zeros(1)
    state["coverage"], state["pit"] = 0.9, 1 / BINS
    return {"seed": np.zeros(1, "<u8"), "state": state, "past": Past.zeros(1, length)}


def order(arrays: Arrays, row: int) -> Ints:
    """The places in the history that are filled, oldest first."""
    kept, length = int(arrays["state"]["kept"][row]), arrays["past"].shape[1]
    places: Ints = np.arange(max(kept - length, 0), kept) % length
    return places


def whole_indices(low_bits: np.ndarray, last_index: int) -> Ints:
    return last_index - (last_index - low_bits.astype(np.int64)) % 2**32


def read(arrays: Arrays, row: int) -> History:
    past = arrays["past"][row, order(arrays, row)]
    return History(
        whole_indices(past["index"], int(arrays["state"]["last_index"][row])),
        past["count"].copy(),
        past["mean"].astype(np.float64),
        decode_all(past["size"]),
        *(decode_all(past[edge]).round() for edge in ("low", "high")),
    )


def withhold(arrays: Arrays, row: int, first_index: int, last_index: int) -> bool:
    """Keep these buckets from refits. False if there was none to keep from them."""
    index = read(arrays, row).index
    places = order(arrays, row)[(first_index <= index) & (index <= last_index)]
    found = bool(arrays["past"]["offset"][row, places].any())
    arrays["past"]["offset"][row, places] = NOTHING
    return found


@kernel
def is_published(published: Published, request: Request, covariates: Floats) -> bool:
    """Whether this is the bucket, with the inputs, of the forecast last published."""
    same: bool = published.index == request.index and published.exposure == request.exposure
    for column in range(len(covariates)):
        same &= published.covariates[column] == covariates[column]
    return same


@kernel
def publish(
    states: Table[State],
    pasts: Any,
    requests: Table[Request],
    normals: Table[Expected],
    guides: Table[Guide],
    covariates: Floats,
    forecasts: Table[Predictive],
    out: Floats,
    readings: Table[Reading],
    start: int,
) -> None:
    """Requests come in pairs, closed then following. The rows of `out` are a `Step`'s fields."""
    for i in range(0, len(requests), 2):
        closed, following, made = requests[i], requests[i + 1], forecasts[i]
        state, at = states[closed.row], start + i // 2
        published = state.published
        if not is_published(published, closed, covariates[i]):
            published.mean, published.size = made.mean, 1 / made.dispersion
        out[_MEAN, at], out[_SIZE, at] = published.mean, published.size
        lower, upper = nbinom.tails(closed.count, published.mean, published.size)
        out[_LOWER, at], out[_UPPER, at] = lower, upper
        if closed.observed:
            _calibrate(state, 1 - upper, lower)
        _take_reading(readings[at], closed, normals[i], guides[i])
        readings[at].mean = published.mean
        _keep(
            state, pasts[closed.row], closed, normals[i], guides[i], published.mean, published.size
        )
        made = forecasts[i + 1]
        published.index, published.exposure = following.index, following.exposure
        published.mean, published.size = made.mean, 1 / made.dispersion
        published.normal = normals[i + 1].normal
        published.low, published.high = _range_of_normal(normals[i + 1], guides[i + 1])
        out[_NEXT_MEAN, at], out[_NEXT_SIZE, at] = published.mean, published.size
        for column in range(covariates.shape[1]):
            published.covariates[column] = covariates[i + 1, column]


@inline
def _spread(expected: Expected, guide: Guide) -> float:
    return guide.dispersion + expected.doubt + guide.usual_variance


@part
def _range_of_normal(expected: Expected, guide: Guide) -> tuple[float, float]:
    """Two standard deviations beyond the least and the most, on the scale of square roots."""
    spread, low, high = _spread(expected, guide), expected.low, expected.high
    least = math.sqrt(low + 0.375) - _RANGE_SD * math.sqrt(1 + spread * low) / 2
    most = math.sqrt(high + 0.375) + _RANGE_SD * math.sqrt(1 + spread * high) / 2
    return np.floor(max(least, 0.0) ** 2), np.floor(min(most * most, 1e14))


@part
def _take_reading(reading: Reading, request: Request, expected: Expected, guide: Guide) -> None:
    reading.row, reading.index, reading.count = request.row, request.index, request.count
    reading.normal, reading.low, reading.high = expected.normal, expected.low, expected.high
    reading.spread, reading.offset_variance = _spread(expected, guide), expected.doubt
    reading.height, reading.bursty, reading.muted = expected.height, expected.bursty, False
    reading.revision = expected.revision if request.observed else 0.0
    reading.relearned = expected.relearned and request.observed
    edges = (np.nan, np.nan) if expected.first else _range_of_normal(expected, guide)
    reading.least, reading.most = edges
    reading.known = expected.known and request.observed and not expected.first


@part
def _keep(
    state: State,
    pasts: Table[Past],
    request: Request,
    expected: Expected,
    guide: Guide,
    mean: float,
    size: float,
) -> None:
    past = pasts[state.kept % len(pasts)]
    past.count, past.index, past.mean, past.size = request.count, request.index, mean, encode(size)
    past.offset = past.low = past.high = NOTHING
    if not expected.first:
        least, most = _range_of_normal(expected, guide)
        past.low, past.high = encode(least), encode(most)
        ordinary = guide.winsorised == request.count and guide.shift == 0 and not guide.restart
        if request.observed and expected.known and ordinary:
            past.offset = encode(expected.normal)
    state.kept, state.last_index = state.kept + 1, request.index


@part
def _calibrate(state: State, below: float, up_to: float) -> None:
    """Spread the count over its own step of the distribution function (Czado et al. 2009)."""
    below = clip(below, 0.0, 1 - 1e-9)
    up_to = max(up_to, below + 1e-9)
    pace = 1 / min(state.kept + _PRIOR_BUCKETS, _CALIBRATION_BUCKETS)
    density = 1 / (up_to - below)
    inside = clip(up_to, 0.05, 0.95) - clip(below, 0.05, 0.95)
    state.coverage += pace * (inside * density - state.coverage)
    for k in range(BINS):
        inside = clip(up_to, k / BINS, (k + 1) / BINS) - clip(below, k / BINS, (k + 1) / BINS)
        state.pit[k] += pace * (inside * density - state.pit[k]) + 1e-30
