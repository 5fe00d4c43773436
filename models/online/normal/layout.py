"""How finely, and for how long, a row remembers its counts at each interval."""

from typing import Any, NamedTuple

import numpy as np

from countcast.models.online.numerics.coding import CODE
from countcast.models.online.spec import DAY_S, HOUR_S, MAX_COVARIATES, YEAR_S, Spec
from countcast.models.online.storage.table import Arrays

HARMONICS = 4
TERMS = 2 + 2 * HARMONICS  # The level, its slope, and the year's waves.
BURST_DAYS = 14
LEVEL_DAYS = 64
KINDS = 3  # Of like days: by fortnight, by month and by year.
NO_DAY = -(2**62)
NO_RESIDUAL, RESIDUAL_UNIT = -32768, 2.0**-11

LAYOUT = np.dtype(
    [
        ("interval_s", "<i8"),
        ("period_s", "<i8"),  # A day, or the bucket if that is longer. Either is called a day.
        ("slot_s", "<i8"),
        ("cell_s", "<i8"),
        ("harmonics", "<i8"),
        ("weekly", "?"),
    ],
    align=True,
)
STATE = np.dtype(
    [
        ("seen", "<i8"),
        ("last_index", "<i8"),
        ("days", "<i8"),  # That have been learned.
        ("first_day", "<i8"),
        ("last_day", "<i8"),
        ("day", "<i8"),  # The one being counted, if it is after the last.
        ("holiday", "<i8"),
        ("slot", "<i8"),  # The one being counted, or -1.
        ("awake", "?"),  # The last count came at a time that was thought closed.
        # The week.
        ("event", "<f8"),  # What one event adds to the rate of a slot,
        ("slot_noise", "<f8"),  # and the relative variance of a slot within its day.
        ("detail_trust", "<f8", 2),  # Sums of products, whose ratio is a regression's slope.
        ("echo_trust", "<f8", 2),
        # The level.
        ("terms", "<f8", TERMS),
        ("covariance", "<f8", (TERMS, TERMS)),
        ("day_noise", "<f8"),
        ("lean", "<f8"),  # The share of late days that were above their forecast, less those below.
        ("run", "<f8"),  # Wild days in a row: positive if high,
        ("run_miss", "<f8"),  # and their mean miss.
        ("undo", "<f8"),  # The way back from the last jump.
        ("silent_days", "<f8"),
        ("usual_residual", "<f8"),
        ("calendar_trust", "<f8", (KINDS, 2)),
        (
            "cache",  # Of the day last forecast.
            [
                *((name, "<i8") for name in ("day", "holiday", "filled")),
                *((name, "<f8") for name in ("level", "trend", "scale", "variance", "echo")),
                ("calendar", "<f8"),
                ("effects", "<f8", KINDS),
                ("known", "?"),
            ],
        ),
    ],
    align=True,
)
WEEK_CELL = np.dtype([("own", CODE), ("visits", CODE), ("rate", "<f4")])
"""One slot of one weekday: the mean of its own visits, their weight, and the rate to expect."""
SLOT = np.dtype(
    [
        ("count", "<f4"),  # Today's, so far,
        ("weight", "<f4"),  # its buckets, each weighted by all that is known of it but the slot,
        ("peak", "<f4"),  # and the most that one was above normal.
        ("typical", "<f4"),  # The median rate of the weekdays.
        ("busiest", "<f4"),
        ("echo", "<f4"),
        ("unrest", "<f4"),
        ("burst", "<f4"),  # How far above normal recurring bursts go.
        ("run", "i1"),  # Wild days in a row: positive if high.
        ("seen", "?"),
        ("bursts", "u1", BURST_DAYS),
    ],
    align=True,
)
DETAIL = np.dtype([("ratio", CODE), ("scatter", CODE)])
TALLY = np.dtype([("count", "<f4"), ("weight", "<f4")])
HOLIDAY = np.dtype([("day", "<i4"), ("key", "<i2"), ("residual", "<i2")])
REGRESSION = np.dtype(
    [("seen", "<f8"), ("departure", "<f8")]
    + [(name, "<f8", MAX_COVARIATES) for name in ("effect", "centre", "scale", "lately", "moment")]
    + [(name, "<f4", (MAX_COVARIATES, MAX_COVARIATES)) for name in ("information", "factor")]
)


class Row(NamedTuple):
    """One series' arrays."""

    state: Any
    visits: Any  # [week, weekday, slot]: rates, as shares of their day's normal scale.
    week: Any  # [weekday, slot]
    slots: Any
    detail: Any  # For each cell of the day.
    tallies: Any  # For each cell of the slot being counted.
    residuals: Any  # A ring of days: the log of each over its normal, without the calendar.
    levels: Any  # A ring of days: how each revised the level, and what it then missed by.
    holidays: Any  # Latest first.
    regression: Any  # One record if there are covariates.


def lay_out(spec: Spec) -> np.ndarray:
    """One `LAYOUT` record."""
    interval_s = round(spec.interval_s)
    period_s = max(interval_s, DAY_S)
    fine = interval_s <= HOUR_S // 4
    slot_s = HOUR_S // 2 if fine else interval_s
    # Buckets that do not tile a slot have no detail.
    cell_s = max(interval_s, 60) if fine and slot_s % max(interval_s, 60) == 0 else slot_s
    harmonics = min(HARMONICS, (YEAR_S // period_s - 1) // 2) if spec.seasonal else 0
    weekly = spec.seasonal and interval_s <= DAY_S
    return np.array([(interval_s, period_s, slot_s, cell_s, max(harmonics, 0), weekly)], LAYOUT)


def blank(spec: Spec) -> Arrays:
    """Longer buckets need less room for the day, and so remember more weeks and years."""
    _, period_s, slot_s, cell_s, _, weekly = lay_out(spec)[0].item()
    slots, cells = -(-period_s // slot_s), slot_s // cell_s if weekly else 1
    weeks, years = (
        (6, 1)
        if spec.interval_s < 300
        else (8, 2)
        if slots > 24
        else (16, 4)
        if slots > 1
        else (26, 10)
    )
    state = np.zeros(1, STATE)
    state["first_day"] = state["last_day"] = state["day"] = NO_DAY
    state["slot"] = -1
    week = np.zeros((1, 7 if weekly else 1, slots), WEEK_CELL)
    week["rate"] = 1.0
    return {
        "state": state,
        "visits": np.zeros((1, weeks * weekly, 7, slots), CODE),
        "week": week,
        "slots": np.zeros((1, slots), SLOT),
        "detail": np.zeros((1, slots * cells * (cells > 1)), DETAIL),
        "tallies": np.zeros((1, cells * (cells > 1)), TALLY),
        "residuals": np.full((1, (366 * years + 14) * weekly), NO_RESIDUAL, "<i2"),
        "levels": np.full((1, LEVEL_DAYS, 2), 0.0, "<f4"),
        "holidays": np.zeros((1, 40 * (years + 1)), HOLIDAY),
        "regression": np.zeros((1, min(spec.covariates, 1)), REGRESSION),
    }
