"""What the detector remembers of a series. It has no idea of normal, only of distances from it."""

from typing import Annotated

from countcast.models.records import Floats, Record, Table

GAUGES = 4
SUDDEN, BRIEF, LONG, SLOW, SILENCE = range(GAUGES + 1)


class Gauge(Record):
    count: float  # Moving averages over its span: of counts,
    normal: float  # of normal,
    low: float  # of the least that is still normal,
    nearest: float  # and of the mean nearest to each count that is.
    level_count: float  # The first two again, over some spans. Their ratio is the recent level,
    level_normal: float
    stale: float  # and this much of its variance comes from an earlier day.
    learned: float  # Buckets that it has had.
    estimate: float  # Of the dispersion of its count about what it expects,
    weight: float  # and the mean weight of the errors that say so.
    dispersion: float  # That it scores by. It lags a rise, or an incident would hide itself.
    unrest: float  # Its mean squared score lately.
    score: float
    peak: float  # Of the excursion that is going on: its furthest score,
    first: int  # its first bucket,
    excess: float  # and its counts over normal.
    tails: Annotated[Floats, "<f8", 2]  # Down and up: how far peaks go beyond Gaussian ones.


class Silence(Record):
    first: int
    normal: float  # The counts that were expected in it,
    surprisal: float  # and minus the log of the chance that none came.
    pending: float  # More of that, if the zeros outlast the times at which a job may run,
    clear: float  # and 1 if they began before those.


class Incident(Record):
    first: int
    excess: float
    side: int  # 1 up, −1 down, 0 if there is none.
    age: float
    depth: float  # The mean score of its buckets.
    size: float  # Its log ratio to normal, which rises more readily than it falls.
    spread: float  # The dispersion about normal when it began,
    drift: float  # and how far the log of normal has followed it since.
    against: float  # Buckets in a row that were alarming the other way.
    calm: float  # Evidence that it is over.
    plain: bool
    announced: bool
    accepted: bool  # It lasted, and was resolved as the new normal.


class Series(Record):
    seen: int
    budget: float  # Its share of its pool's, in buckets for each false alert.
    debt: float  # Doubtful alerts that the budget has not yet paid for.
    last: float  # The sudden gauge's last score,
    products: float  # the mean product of two in a row,
    squares: float  # and the mean square.
    restless: float  # From 0 to 1: how clearly those are correlated.
    gauges: Annotated[Table[Gauge], Gauge, GAUGES]
    silence: Silence
    dismissed: Annotated[Floats, "<f8", 2]  # Down and up: the largest size not worth a page.
    incident: Incident


class Rules(Record):
    """A policy, with times in buckets."""

    budget: float  # For each false alert,
    usual_budget: float  # and the same by default.
    spans: Annotated[Floats, "<f8", GAUGES]
    worths: Annotated[Floats, "<f8", GAUGES]  # The buckets whose sum is as noisy as each gauge.
    memory: float
    day: float
    short: bool  # Buckets are under a quarter of an hour.
    calm: float  # That ends an incident.
    longest: float  # After which a change is the new normal.
    longest_silence: float
    ignored_side: float
    min_change: float
    min_ratio: float
