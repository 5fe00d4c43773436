"""What a row keeps, and how finely and for how long at each interval."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from countcast.models.arrays import Floats, Ints
from countcast.models.online.numerics.coding import CODE, Code, encode
from countcast.models.online.spec import DAY_S, HOUR_S, MAX_COVARIATES, YEAR_S, Spec
from countcast.models.online.storage.table import Arrays
from countcast.models.records import Record, Single, Table

MEMORIES, SEASONS, WEEK_MEMORIES = 4, 7, 2
CANDIDATES = MEMORIES * SEASONS + 1  # The last has a trend.
BAND_RATIO = 3  # Leads of 1, 3, 9, … days are scored.
SHAPES, SHAPE_BANDS, ECHOES = 5, 2, 3
HOLIDAY, KINDS_OF_DAY = 7, 8  # After the weekdays.
LIKENESSES, SHORT_RULES = 12, 7  # The first are those of the month and the quarter.
TYPES, OPENING_DAYS = 8, 3  # Of a pool's members. Until then, the open day's slots count at once.
COURSE_DAYS, POOL_HOLIDAYS = 512, 128
_MOST_SLOTS, _MOST_BANDS = 96, 5
_EARLY_SLOTS = 4  # Of the next day, over which rows of short buckets take turns to learn a day.
NO_DAY = -(2**31)
SIGHTING = 1 / 8  # Of a day.
_BURSTS, _DAYS_BURSTS, _JOBS = 14, 10, 3

Short = Annotated[int, "<i4"]
Date = Short


class Layout(Record):
    interval_s: int
    period_s: int  # A day, or the bucket if that is longer. Either is called a day.
    slot_s: int
    cell_s: int
    year: float  # In days. Zero where none is looked for.
    weekly: bool


class Day(Record):
    """Years of these are kept. Sizes are mean counts of a bucket, for one unit of exposure."""

    size: Code  # `NOTHING` if the day is missing or excluded.
    usual: Code  # That of the days around it.
    holiday: Annotated[int, "<i2"]


class Recent(Record):
    """One of the last days that had a bucket."""

    day: Date
    size: Code
    worth: Code  # The events that one unit of its size stands for.
    forecast: Code  # Made the day before,
    calendar: Code  # with this factor in it,
    seasons: Annotated[Ints, CODE, SEASONS]  # and these.
    local: Code  # How the days around it stood to their usual sizes.
    nearest: Code  # The nearest size to its own that would have been no surprise.
    holiday: bool
    say: Single  # How far it is believed,
    weight: Single  # and what it then counts for in the levels.


class Sums(Record):
    """Discounted sums over days, from which the levels follow."""

    day: int  # The last of them.
    sizes: Annotated[Floats, "<f4", (MEMORIES, SEASONS)]
    seasons: Annotated[Floats, "<f4", (MEMORIES, SEASONS)]
    # For a line through the logs y of the sizes, against their ages t.
    weight: float
    t: float
    tt: float
    y: float
    ty: float
    yy: float


class WeekSums(Record):
    """The same for each weekday."""

    size: Single
    level: Single
    visits: Single


class Fit(Record):
    """All the candidates as they stood at the end of one day."""

    day: Date
    slope: Single
    levels: Annotated[Floats, "<f4", CANDIDATES]  # Zero for one that has nothing to go on.


class Spread(Record):
    dispersion: Single
    information: Single


class Band(Record):
    """How the candidates for a day's size have done at one lead."""

    fit: Fit  # The one that the next day will score.
    regrets: Annotated[Floats, "<f4", CANDIDATES]
    lead: Single  # As scored, which a young series cuts short.
    lately: Single  # The dispersion of the last few days alone.
    day: Spread
    slot: Spread


class Plan(Record):
    """What was worked out for the day last forecast."""

    day: int
    holiday: int
    prior: int
    filled: bool
    known: bool
    closed: bool
    size: float
    calendar: float
    weekday: float  # Its size over the week's mean.
    doubt: float
    spread: float
    as_holiday: float  # The share of its shape that is a holiday's.
    seasons: Annotated[Floats, "<f8", SEASONS]
    shape_weights: Annotated[Floats, "<f8", SHAPES]
    claims: Annotated[Floats, "<f4", LIKENESSES]  # What each kind of like day says,
    evidence: Annotated[Floats, "<f4", LIKENESSES]  # and the log odds on that.


class Type(Record):
    """Members of a pool that are alike. Its sizes are on a scale of its own."""

    members: Single
    came: Annotated[Ints, CODE, COURSE_DAYS]  # On each day that the pool has had,
    said: Annotated[Ints, CODE, COURSE_DAYS]  # and the forecast. `NOTHING` if it is closed.
    holidays: Annotated[Ints, CODE, POOL_HOLIDAYS]  # The factor for each of the pool's keys.
    shares: Annotated[Ints, CODE, (KINDS_OF_DAY, _MOST_SLOTS)]


class Pool(Record):
    """A prior: what a pool's members have in common, and how much they differ."""

    members: int
    kinds: int  # How many of the types there are.
    first_day: int  # Of the types' courses,
    last_day: int  # the last that the pool has had,
    end_day: int  # and the last that is forecast.
    age: int  # Days from the first that any member remembers.
    # The relative variance of a member about its type, beyond its noise.
    day_apart: float
    week_apart: float
    shape_apart: float
    dynamics: Annotated[Floats, "<f8", 5]  # Added to the logs of the departure's prior.
    keys: Annotated[Ints, "<i2", POOL_HOLIDAYS]  # Zeros stand for any other holiday.
    bands: Annotated[Any, Band, _MOST_BANDS]
    types: Annotated[Any, Type, TYPES]


class Kinship(Record):
    """How a row stands to its pool. All but the first is worked out from its record."""

    prior: int  # The id of the one that it leans on.
    fitted: int  # The one with which the rest was found, or zero if that is out of date.
    seen: int  # By then.
    likeness: Single  # The chance that it is of any of the types,
    types: Annotated[Floats, "<f4", TYPES]  # and of each, given that.
    levels: Annotated[Floats, "<f4", TYPES]  # Its size over each type's.
    weekdays: Annotated[Ints, CODE, 7]  # How it then stands to them on each weekday,
    doubts: Annotated[Ints, CODE, 7]  # and the relative variance of that.
    shape_apart: Single  # As the pool's, or more if it has proved less like its type.
    earned: Single  # The weight of the pool's forecast of a day's size.


class Loan(Record):
    """What the pool lends to the day last forecast."""

    filled: bool
    closed: bool
    size: Single
    calendar: Single  # The factor in that for a holiday.
    size_weight: Single
    shape_weight: Single
    doubt: Single
    spread: Single
    spread_weight: Single


class Burst(Record):
    """A run of buckets far above normal."""

    index: int
    local_s: int
    serial: Single  # How many there had been before it.
    length: Single
    ratio: Single  # To normal,
    excess: Single  # and the counts beyond it in each bucket, for one unit of exposure.


class Job(Record):
    """Bursts that keep time."""

    start: int  # Of the window of its last run, on its clock,
    length: Short  # and how long that is.
    period: Short
    clock: Short
    ratio: Single
    excess: Single
    adds: bool  # Its excess is steadier than its ratio.
    exact: bool  # It fills its window.


class State(Record):
    seen: int
    last_index: int
    last_s: int
    unit: float  # The first exposure.
    opening: float  # The mean count, until the first day is over.
    first_day: int
    last_day: int
    day: int  # The one being counted, if it is after the last.
    days: Short  # That have been learned.
    holiday: Short
    waiting: bool  # That day is over but not learned, and the next is being counted in `early`.
    next_holiday: Short
    slot: Short  # The one being counted, or -1.
    awake: bool  # The last count came at a time that was thought closed.
    event: float  # What one event adds to the size of a usual day.
    peaks: Annotated[Floats, "<f4", 3]  # The highest rates of a slot so far, highest first.
    cap: float  # The most that any rate is taken as.
    highest: float  # Of a day.
    holiday_size: float  # Of late holidays, over the week's mean.
    settled: Sums  # Of the days before the recent ones.
    settled_weeks: Annotated[Any, WeekSums, (WEEK_MEMORIES, 7)]
    leaving_weeks: Annotated[Any, WeekSums, (WEEK_MEMORIES, 7)]  # With the oldest recent day.
    weekdays: Annotated[Floats, "<f4", (WEEK_MEMORIES, 7)]
    visits: Annotated[Floats, "<f4", 7]
    missed: Annotated[Ints, "u1", 7]  # Times in a row that a weekday had no bucket.
    credit: Annotated[Floats, "<f4", LIKENESSES]
    special: Annotated[Ints, "<i4", SHORT_RULES]  # A bit for each place that has an effect.
    shape_regrets: Annotated[Floats, "<f4", (SHAPE_BANDS, SHAPES)]
    shape_spread: Spread  # Of a slot, given the size of its day.
    detail_trust: Annotated[Floats, "<f8", 2]  # Sums of products, for a regression's slope.
    burst: Burst  # The one going on.
    plan: Plan
    kin: Kinship
    loan: Loan


class Visit(Record):
    """A day whose slots are kept."""

    day: Date
    size: Code
    event: Code  # What one event adds to the rate of one of its slots.


class Cell(Record):
    """One slot of one kind of day."""

    own: Code  # The mean share of its own visits,
    visits: Code  # what they are worth,
    share: Code  # and the share to expect.


class Slot(Record):
    count: Single  # Today's, so far,
    weight: Single  # and its buckets, each weighted by all that is known of it but the slot.
    unrest: Single  # How much rougher it has been than the rest.
    typical: Code  # The median share of the kinds of day.
    least: Code  # The median rate of the weekdays, and the highest, over the week's mean.
    most: Code
    echoes: Annotated[Ints, CODE, ECHOES]
    run: Annotated[int, "i1"]  # Outliers in a row: positive if high.
    sightings: Annotated[int, "u1"]  # The days that its detail rests on, in `SIGHTING`s.
    seen: bool  # It has a visit,
    heard: bool  # or at least has had a bucket, on a day of nothing.


class Detail(Record):
    ratio: Code
    scatter: Code


class Tally(Record):
    count: Single
    weight: Single


Column = Annotated[Floats, "<f8", MAX_COVARIATES]
Square = Annotated[Floats, "<f4", (MAX_COVARIATES, MAX_COVARIATES)]


class Regression(Record):
    seen: float
    departure: float
    effect: Column
    centre: Column
    scale: Column
    lately: Column
    moment: Column
    information: Square
    factor: Square


class Row(NamedTuple):
    """One series' arrays."""

    state: State
    years: Table[Day]  # A ring, by the day's number.
    recent: Table[Recent]  # The latest first.
    visited: Any  # Of `Visit`, by kind of day and then latest first,
    rates: Any  # and the coded rates of their slots.
    week: Any  # Of `Cell`, by kind of day and slot.
    slots: Table[Slot]
    detail: Table[Detail]  # For each cell of the day.
    tallies: Table[Tally]  # For each cell of the slot being counted.
    early: Table[Tally]  # The first slots of a day, while the day before waits to be learned.
    bursts: Table[Burst]
    jobs: Table[Job]
    bands: Table[Band]
    regression: Table[Regression]
    lent: Ints  # Each slot's coded share of the day last forecast, as the pool has it.
    pool: Pool  # Shared with other rows, and only read. It has no members if there is none.


WORK_ROWS = 10


def lay_out(spec: Spec) -> np.ndarray:
    """One `Layout` record."""
    interval_s = round(spec.interval_s)
    period_s = max(interval_s, DAY_S)
    fine = interval_s <= HOUR_S // 4
    slot_s = HOUR_S // 2 if fine else interval_s
    # Buckets that do not tile a slot have no detail.
    cell_s = max(interval_s, 60) if fine and slot_s % max(interval_s, 60) == 0 else slot_s
    year = YEAR_S / period_s * (spec.seasonal and 2 * period_s <= YEAR_S)
    weekly = spec.seasonal and interval_s <= DAY_S
    return np.array([(interval_s, period_s, slot_s, cell_s, year, weekly)], Layout.DTYPE)


def blank(spec: Spec) -> Arrays:
    """Longer buckets need less room for the day, and so remember more weeks and years."""
    interval_s, period_s, slot_s, cell_s, year, weekly = lay_out(spec)[0].item()
    slots, cells = -(-period_s // slot_s), slot_s // cell_s if weekly else 1
    if interval_s < 300:
        weeks, years, recent = 4, 1, 32
    elif slots > 1:
        weeks, years, recent = (7 * 48 // max(slots, 48), 1, 48) if slots > 24 else (10, 2, 48)
    else:
        weeks, years, recent = 0, 5 if weekly else 10, 47
    # Short buckets are forecast for a week at most.
    bands = 3 if interval_s < HOUR_S // 4 else _MOST_BANDS
    kinds = KINDS_OF_DAY * (weekly and slots > 1)
    state = State.zeros(1)
    state["first_day"] = state["last_day"] = state["day"] = NO_DAY
    state["slot"], state["weekdays"], state["unit"], state["cap"] = -1, 1, 1, np.inf
    week = Cell.zeros(1, kinds, slots)
    week["share"] = encode(1.0)
    return {
        "state": state,
        "years": Day.zeros(1, max(int(years * year) + 14, recent)),
        "recent": Recent.zeros(1, recent),
        "visited": Visit.zeros(1, kinds, weeks),
        "rates": np.zeros((1, kinds, weeks, slots), CODE),
        "week": week,
        "slots": Slot.zeros(1, slots),
        "detail": Detail.zeros(1, slots * cells * (cells > 1)),
        "tallies": Tally.zeros(1, cells * (cells > 1)),
        "early": Tally.zeros(1, _EARLY_SLOTS * (weekly and slot_s > interval_s)),
        "bursts": Burst.zeros(1, (_BURSTS if slots > 1 else _DAYS_BURSTS) * weekly),
        "jobs": Job.zeros(1, _JOBS * weekly),
        "bands": Band.zeros(1, bands),
        "lent": np.zeros((1, slots * (kinds > 0)), CODE),
        "regression": Regression.zeros(1, min(spec.covariates, 1)),
    }
