"""What the stages pass on. Each kind is written by one stage, and only read by the later ones.

    caller ─ Request ─▶ normal ─ Expected ─▶ Laplace filter ─ Guide ─▶ other filters

Every filter, and then the ensemble, answers with a `Predictive`.
"""

from typing import Annotated, NamedTuple

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.online.spec import Buckets
from countcast.models.records import Record


class Request(Record):
    """For one forecast of one row and then, if it is `observed`, an update with its count."""

    row: int
    index: int
    local_s: int
    holiday: int
    exposure: float
    count: float
    wait_s: int  # How long after its end a day is learned.
    observed: bool
    excluded: bool  # It had a count, which is not to be learned.


class Expected(Record):
    """What normal says of a bucket before seeing its count."""

    gap: float  # Buckets since the row's last count: 1 if none is missing.
    lead: float  # The same in days, or in buckets where those are longer.
    normal: float  # The mean count, were nothing unusual going on.
    low: float  # The least and the most that it may be, where a job
    high: float  # keeps no exact time or the week is young.
    inputs: float  # The factor in those that is due to exposure and covariates.
    calendar: float  # And the one for a holiday or a day like others.
    height: float  # The log of normal over the week's mean.
    unrest: float  # How much rougher than the rest this time of day is.
    turns: Annotated[Floats, "<f8", 3]  # How other shapes would rise from the last bucket to this.
    doubt: float  # The variance of the log of normal, where its like has seldom been seen.
    spread: float  # The dispersion of counts about normal, as found at this lead.
    slot_buckets: float  # How many buckets were added up to find that.
    revision: float  # How far the log of normal moved: after the count, or first if none comes.
    relearned: bool  # After the count: normal changed so much that departures mean nothing now.
    first: bool  # The row has had no count yet.
    closed: bool  # This time has come round, and had no bucket.
    scored: bool  # A day is over, so there is a record to find `spread` from.
    known: bool  # Something like this bucket has been seen.
    bursty: bool  # A job that keeps no exact time runs about now.


class Guide(Record):
    """What the Laplace filter tells the rest. Each filter tracks the log rate less `offset`."""

    offset: float  # The log of normal, with any shift.
    shift: float  # A jump in the log rate that has not yet passed,
    shift_kept: float  # and the share of it that is expected to last until this bucket.
    slow: float  # The slow departure, to which the other filters return,
    fast: float  # and the fast one.
    variance: float  # Of the two together.
    fast_variance: float
    slow_variance: float  # In the long run.
    spread: float  # The variance about the slow departure, in the long run.
    usual_variance: float  # Of the departure, when nothing unusual is going on.
    step_variance: float  # Of one bucket's move.
    alpha: float  # What one bucket keeps of the fast departure.
    kept: float  # The share of it that the missing buckets keep,
    lost: float  # and the variance that they add.
    dispersion: float  # Of a count about its rate,
    noise: float  # and the same with the doubt about normal.
    # The rest come after the count, and are for updates only.
    winsorised: float
    revision: float  # What normal and the shift took over from the departure.
    level: float  # The departure now,
    level_variance: float  # and its variance.
    restart: bool  # The filters start again from those.


class Predictive(Record):
    """A negative binomial whose variance is mean + dispersion × mean²."""

    mean: float
    dispersion: float


class Batch(NamedTuple):
    """Arrays of the first three, with an entry for each request."""

    requests: np.ndarray
    expected: np.ndarray
    guides: np.ndarray

    @classmethod
    def blank(cls, length: int) -> "Batch":
        return cls(Request.zeros(length), Expected.zeros(length), Guide.zeros(length))

    @classmethod
    def asking(cls, rows: Ints | int, buckets: Buckets) -> "Batch":
        """Only for forecasts."""
        batch = cls.blank(len(buckets.index))
        fill_requests(batch.requests, rows, buckets)
        return batch


def fill_requests(requests: np.ndarray, rows: Ints | int, buckets: Buckets) -> None:
    requests["row"], requests["index"], requests["local_s"] = rows, buckets.index, buckets.local_s
    requests["holiday"], requests["exposure"] = buckets.holiday, buckets.exposure
