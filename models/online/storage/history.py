"""What a row remembers of its own forecasts: the last one published, a history, and calibration."""

import math
from typing import Any, NamedTuple

import numpy as np

from countcast.models import nbinom
from countcast.models.arrays import Floats, Ints
from countcast.models.jit import kernel
from countcast.models.online.numerics.coding import CODE, NOTHING, decode_all, encode
from countcast.models.online.numerics.simd import clip
from countcast.models.online.spec import FILTERS, MAX_COVARIATES, Spec
from countcast.models.online.storage.table import Arrays
from countcast.models.parts import inline, part

BINS = 10
_STATE = np.dtype(
    [
        ("kept", "<i8"),  # Buckets ever written to the history,
        ("last_index", "<i8"),  # and the number of the last.
        ("coverage", "<f8"),
        ("pit", "<f8", BINS),
        (
            "published",
            [
                ("index", "<i8"),
                *((name, "<f8") for name in ("exposure", "mean", "size", "low", "normal", "high")),
                ("covariates", "<f8", MAX_COVARIATES),
            ],
        ),
    ]
)
# The index keeps its low bits. A count that a refit should not see has no offset.
PAST = np.dtype(
    [("count", "<f8"), ("index", "<u4"), ("mean", "<f4")]
    + [(name, CODE) for name in ("size", "offset", "low", "high")]
)
READING = np.dtype(
    [(name, "<i8") for name in ("row", "index")]
    + [(name, "<f8") for name in ("count", "normal", "low", "high", "spread", "offset_variance")]
    + [(name, "<f8") for name in ("height", "least", "most")]
    + [(name, "?") for name in ("known", "bursty", "muted")],
    align=True,
)
"""A closed bucket beside its normal, for the detector.

Most fields are the cue's. `spread` is the dispersion of counts about normal, and from `least` to
`most` is the range of normal.
"""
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
    state = np.zeros(1, _STATE)
    state["coverage"], state["pit"] = 0.9, 1 / BINS
    return {"seed": np.zeros(1, "<u8"), "state": state, "past": np.zeros((1, length), PAST)}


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


def withhold(arrays: Arrays, row: int, first_index: int, last_index: int) -> None:
    """Keep these buckets from refits."""
    index = read(arrays, row).index
    places = order(arrays, row)[(first_index <= index) & (index <= last_index)]
    arrays["past"]["offset"][row, places] = NOTHING


@kernel
def is_published(published: Any, cue: Any, covariates: Floats) -> bool:
    """Whether this is the bucket, with the inputs, of the forecast last published."""
    same: bool = published.index == cue.index and published.exposure == cue.exposure
    for column in range(len(covariates)):
        same &= published.covariates[column] == covariates[column]
    return same


@kernel
def publish(
    states: Any,
    pasts: Any,
    cues: Any,
    covariates: Floats,
    forecasts: Any,
    out: Floats,
    readings: Any,
    start: int,
) -> None:
    """Cues come in pairs, closed then following. The rows of `out` are the fields of a `Step`."""
    for i in range(len(cues) // 2):
        closed, following, made = cues[2 * i], cues[2 * i + 1], forecasts[2 * i]
        state, at = states[closed.row], start + i
        published = state.published
        if not is_published(published, closed, covariates[2 * i]):
            published.mean, published.size = made.mean, 1 / made.dispersion
        out[_MEAN, at], out[_SIZE, at] = published.mean, published.size
        lower, upper = nbinom.tails(closed.count, published.mean, published.size)
        out[_LOWER, at], out[_UPPER, at] = lower, upper
        if closed.observed:
            _calibrate(state, 1 - upper, lower)
        _take_reading(readings[at], closed)
        _keep(state, pasts[closed.row], closed, published.mean, published.size)
        made = forecasts[2 * i + 1]
        published.index, published.exposure = following.index, following.exposure
        published.mean, published.size = made.mean, 1 / made.dispersion
        published.normal = following.normal
        published.low, published.high = _range_of_normal(following)
        out[_NEXT_MEAN, at], out[_NEXT_SIZE, at] = published.mean, published.size
        for column in range(covariates.shape[1]):
            published.covariates[column] = covariates[2 * i + 1, column]


@kernel
def keep_observed(states: Any, pasts: Any, cues: Any, forecasts: Any) -> None:
    """Write the history alone, where nothing is published."""
    for i in range(len(cues)):
        cue, made = cues[i], forecasts[i]
        if cue.observed:
            _keep(states[cue.row], pasts[cue.row], cue, made.mean, 1 / made.dispersion)


@inline
def _spread(cue: Any) -> float:
    return float(cue.dispersion + cue.offset_variance + cue.usual_variance)


@part
def _range_of_normal(cue: Any) -> tuple[float, float]:
    """Two standard deviations beyond the least and the most, on the scale of square roots."""
    spread = _spread(cue)
    least = math.sqrt(cue.low + 0.375) - _RANGE_SD * math.sqrt(1 + spread * cue.low) / 2
    most = math.sqrt(cue.high + 0.375) + _RANGE_SD * math.sqrt(1 + spread * cue.high) / 2
    return np.floor(max(least, 0.0) ** 2), np.floor(min(most * most, 1e14))


@part
def _take_reading(reading: Any, cue: Any) -> None:
    reading.row, reading.index, reading.count = cue.row, cue.index, cue.count
    reading.normal, reading.low, reading.high = cue.normal, cue.low, cue.high
    reading.spread, reading.offset_variance = _spread(cue), cue.offset_variance
    reading.height, reading.bursty, reading.muted = cue.height, cue.bursty, False
    reading.least, reading.most = (np.nan, np.nan) if cue.first else _range_of_normal(cue)
    reading.known = cue.known and cue.observed and not cue.first


@part
def _keep(state: Any, pasts: Any, cue: Any, mean: float, size: float) -> None:
    past = pasts[state.kept % len(pasts)]
    past.count, past.index, past.mean, past.size = cue.count, cue.index, mean, encode(size)
    past.offset = past.low = past.high = NOTHING
    if not cue.first:
        least, most = _range_of_normal(cue)
        past.low, past.high = encode(least), encode(most)
        ordinary = cue.winsorised == cue.count and cue.origin.shift == 0 and not cue.restart
        if cue.observed and cue.known and ordinary:
            past.offset = encode(cue.normal)
    state.kept, state.last_index = state.kept + 1, cue.index


@part
def _calibrate(state: Any, below: float, up_to: float) -> None:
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
