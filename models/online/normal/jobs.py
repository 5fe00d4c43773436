"""Jobs: bursts that keep time by a clock of their own, which the week cannot hold.

The clock is a fixed period, the same date and time each month, or about the same time each day. One
is believed when more of the remembered bursts lie on it than chance would put there. A job that is
exact raises normal. One that starts when it can widens the range of normal, and only then.
"""

import math
from typing import NamedTuple

from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.messages import Request
from countcast.models.online.normal import dates
from countcast.models.online.normal.layout import Burst, Job, Layout, Row
from countcast.models.online.numerics.likelihood import root_score
from countcast.models.online.numerics.small import median
from countcast.models.online.spec import DAY_S, YEAR_S
from countcast.models.parts import inline, part

PERIODIC, DAILY, MONTHLY = range(1, 4)
_RATIOS, _EXCESSES, _LENGTHS = range(3)


class _Match(NamedTuple):
    """How the remembered bursts lie on a clock."""

    odds: float  # As a log, against chance.
    found: int
    missed: int
    start_s: int  # The earliest, and the latest end, from the start of the newest.
    end_s: int


@inline
def _time(clock: int, layout: Layout, index: int, local_s: int) -> int:
    """In seconds. A fixed period takes no notice of a change of the clocks."""
    return index * layout.interval_s if clock == PERIODIC else local_s


@part
def _phase(clock: int, period_s: int, time_s: int, start_s: int) -> tuple[int, int]:
    """The whole periods from a start to a time, and the seconds left over."""
    if clock != MONTHLY:
        return divmod(time_s - start_s, period_s)
    first, month = dates.month_of(start_s // DAY_S), dates.month_of(time_s // DAY_S)
    into_s = start_s - dates.month_start(first) * DAY_S
    month -= dates.month_start(month) * DAY_S + into_s > time_s
    return month - first, time_s - dates.month_start(month) * DAY_S - into_s


@part
def running(row: Row, layout: Layout, index: int, local_s: int, tuned: Tuned) -> int:
    """The place of a job whose window holds this bucket, or -1. One that has stopped has none."""
    for place in range(len(row.jobs)):
        job = row.jobs[place]
        if job.clock:
            last_s = _time(job.clock, layout, row.state.last_index, row.state.last_s)
            time_s = _time(job.clock, layout, index, local_s)
            live = last_s - job.start < (tuned.job_misses + 0.5) * job.period
            if live and _phase(job.clock, job.period, time_s, job.start)[1] < job.length:
                return place
    return -1


@inline
def heights(job: Job, normal: float, inputs: float) -> tuple[float, float]:
    """A job's count by the steadier of its ratio and its excess, and by the other."""
    times, plus = normal * job.ratio, normal + job.excess * inputs
    return (plus, min(times, 2 * plus)) if job.adds else (times, plus)


@part
def observe(
    row: Row,
    layout: Layout,
    request: Request,
    normal: float,
    inputs: float,
    tuned: Tuned,
    work: Floats,
) -> None:
    """`normal` is that of the bucket without any job."""
    burst, count = row.state.burst, request.count
    high = count > tuned.burst * normal
    high = high and root_score(count, normal, 1.0, row.bands[0].slot.dispersion) > tuned.outlier
    if burst.length and not (high and request.index == burst.index + burst.length):
        _remember(row, burst)
        _search(row, layout, burst, tuned, work)
        burst.length = 0
    if high:
        if burst.length == 0:
            burst.index, burst.local_s, burst.ratio, burst.excess = (
                request.index,
                request.local_s,
                0,
                0,
            )
        burst.serial += burst.length == 0
        burst.length += 1
        burst.ratio += (min(count / normal, 1e9) - burst.ratio) / burst.length
        burst.excess += ((count - normal) / inputs - burst.excess) / burst.length


@part
def _remember(row: Row, burst: Burst) -> None:
    """In place of the one that is smallest for its age, so a rare large job outlasts the noise."""
    place, least = 0, math.inf
    for i in range(len(row.bursts)):
        other = row.bursts[i]
        worth = math.sqrt(other.length * other.excess) / (abs(burst.index - other.index) + 1)
        if worth < least:
            place, least = i, worth
    kept = row.bursts[place]
    kept.index, kept.local_s, kept.length = burst.index, burst.local_s, burst.length
    kept.ratio, kept.excess, kept.serial = burst.ratio, burst.excess, burst.serial


@part
def _search(row: Row, layout: Layout, burst: Burst, tuned: Tuned, work: Floats) -> None:
    """Find the clock with the best odds on which this burst is the latest of several."""
    best, clock, period_s, drifts = tuned.job_evidence, 0, 0, False
    for attempt in range(len(row.bursts) + 2):
        if attempt < 2:
            trial, trial_s = (DAILY, DAY_S) if attempt == 0 else (MONTHLY, YEAR_S // 12)
        else:
            other = row.bursts[attempt - 2]
            trial, trial_s = PERIODIC, (burst.index - other.index) * layout.interval_s
            trial_s *= other.length > 0
        if trial_s > tuned.job_rest * burst.length * layout.interval_s:
            match = _match(row, layout, burst, trial, trial_s, tuned, work)
            odds = match.odds - math.log(len(row.bursts)) * (trial == PERIODIC)
            # A daily job that starts when it can will now and then repeat a time by chance.
            if odds > best and not (drifts and trial_s % DAY_S == 0):
                best, clock, period_s = odds, trial, trial_s
                drifts = match.end_s - match.start_s > burst.length * layout.interval_s
                drifts &= trial == DAILY
    if clock:
        _adopt(row, layout, burst, clock, period_s, tuned, work)


@part
def _match(
    row: Row, layout: Layout, burst: Burst, clock: int, period_s: int, tuned: Tuned, work: Floats
) -> _Match:
    """Leaves the heights and lengths of the clock's bursts in the working space."""
    slack_s = int(tuned.job_slack) * (clock == DAILY) // layout.interval_s * layout.interval_s
    now_s = _time(clock, layout, burst.index, burst.local_s)
    found, runs, first_s, last_s, span_s, taken, since = 0, 0, 0, 0, 0, 0, 0.0
    most = tuned.job_runs * (2 if clock == DAILY else 1)
    for other in row.bursts:
        time_s = _time(clock, layout, other.index, other.local_s)
        periods, late_s = _phase(clock, period_s, time_s, now_s - slack_s)
        if other.length == 0 or not -most <= periods <= 0:
            continue
        span_s, since = max(span_s, now_s - time_s), max(since, burst.serial - other.serial)
        if late_s > 2 * slack_s or taken >> -periods & 1:
            continue
        work[_RATIOS, found], work[_EXCESSES, found] = other.ratio, other.excess
        work[_LENGTHS, found] = other.length
        found, runs, taken = found + 1, max(runs, -periods), taken | 1 << -periods
        first_s = min(first_s, late_s - slack_s)
        last_s = max(last_s, late_s - slack_s + int(other.length) * layout.interval_s)
    if found <= tuned.job_sightings:
        return _Match(0.0, found, 0, 0, 0)
    others = max(since + 2 - found, 1.0)
    chance = min(others * (2 * slack_s + layout.interval_s) / span_s, 0.5)
    odds = (found - 1) * math.log(tuned.job_reliability / chance)
    odds -= math.log(others)  # Each of those was a chance to find such a clock.
    odds += (runs + 1 - found) * math.log((1 - tuned.job_reliability) / (1 - chance))
    return _Match(odds, found, runs + 1 - found, first_s, last_s)


@part
def _adopt(
    row: Row, layout: Layout, burst: Burst, clock: int, period_s: int, tuned: Tuned, work: Floats
) -> None:
    place, stalest = 0, -1.0
    for i in range(len(row.jobs)):
        job = row.jobs[i]
        stale, time_s = math.inf, _time(job.clock, layout, burst.index, burst.local_s)
        if job.clock:
            stale = (time_s - job.start) / job.period
            if _phase(job.clock, job.period, time_s, job.start)[1] < job.length:
                place = i
                break
        if stale > stalest:
            place, stalest = i, stale
    _, found, missed, first_s, last_s = _match(row, layout, burst, clock, period_s, tuned, work)
    job, length_s = row.jobs[place], int(median(work[_LENGTHS], found)) * layout.interval_s
    job.clock, job.period = clock, period_s
    job.ratio, job.excess = median(work[_RATIOS], found), median(work[_EXCESSES], found)
    ratios = (work[_RATIOS, found - 1] - 1) / (work[_RATIOS, 0] - 1)
    job.adds = work[_EXCESSES, found - 1] / work[_EXCESSES, 0] <= ratios
    job.exact = (clock != DAILY or last_s - first_s == length_s) and 2 * missed < found
    # The week spreads what it has learned of the job over whole slots.
    margin_s = 0 if job.exact else max((last_s - first_s - length_s) // 2, layout.slot_s)
    job.start = _time(clock, layout, burst.index, burst.local_s) + first_s - margin_s
    job.length = length_s if job.exact else last_s - first_s + 2 * margin_s
