"""How far each recent day is believed, judged again at every day's end.

A day is an outlier if it is far from its forecast, from its usual size, and from where the days
around it stood, and if the series seldom has such days. So a typo is one, even on the first day. A
change that lasts stops being one, and lumps and zeros are none where the record is full of them.
"""

from countcast.models.arrays import Floats
from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.normal import record
from countcast.models.online.normal.layout import Layout, Recent, Row
from countcast.models.online.numerics.coding import NOTHING, decode, encode
from countcast.models.online.numerics.likelihood import root_score
from countcast.models.online.numerics.simd import clip
from countcast.models.online.numerics.small import median
from countcast.models.parts import inline, part


@part
def judge(row: Row, layout: Layout, depth: int, tuned: Tuned, work: Floats) -> None:
    """Set every recent day's say. The surroundings of the last `depth` may have changed."""
    days, noise = record.recent_days(row), row.bands[0].day.dispersion
    reach = int(tuned.lasting_days if layout.period_s <= 86_400 else tuned.lasting_buckets)
    local = NOTHING
    for back in range(min(depth, days)):
        entry = row.recent[back]
        # The window is centred on the day, as far as the record's ends allow.
        if back == 0 or (reach < back < days - reach and depth >= days):
            local = encode(_local_ratio(row, max(back - reach, 0), 2 * reach + 1, work))
        if back <= reach or depth >= days:
            entry.local = local
        entry.nearest = encode(_nearest(row, entry))
    scores, positive = work[0], 0
    for back in range(days):
        entry = row.recent[back]
        size, event = decode(entry.size), 1 / (decode(entry.worth) + 1e-300)
        scores[back] = root_score(size, decode(entry.nearest), event, noise) * (entry.size > 0)
        positive += size > 0
    high = _fence(scores, days, 1.0, positive, tuned, work[1])
    low = _fence(scores, days, -1.0, days, tuned, work[1])
    for back in range(days):
        entry, square = row.recent[back], (scores[back] / (high if scores[back] > 0 else low)) ** 2
        believed = entry.size != NOTHING and decode(entry.size) <= row.state.cap
        entry.say = believed / (1 + square * square * square) + 1e-30
        # A day counts for less if part of it is missing, or if the calendar makes it unusual.
        share = (
            min(decode(entry.worth) * row.state.event, 1.0) / max(decode(entry.calendar), 1.0) ** 2
        )
        entry.weight = entry.say * share * (tuned.holiday_say if entry.holiday else 1.0)


@inline
def _usual(row: Row, entry: Recent) -> float:
    usual = record.usual_of(row, entry.day)
    return usual * decode(entry.calendar) if usual >= 0 else decode(entry.size)


@part
def _nearest(row: Row, entry: Recent) -> float:
    usual = _usual(row, entry)
    local = usual * decode(entry.local)
    forecast = usual if entry.forecast == NOTHING else decode(entry.forecast)
    return clip(decode(entry.size), min(usual, local, forecast), max(usual, local, forecast))


@part
def _local_ratio(row: Row, first: int, length: int, work: Floats) -> float:
    """The median ratio of some days to their usual sizes. Days that are usually empty have none."""
    ratios, found = work[0], 0
    for back in range(first, min(first + length, record.recent_days(row))):
        entry = row.recent[back]
        usual = _usual(row, entry)
        if entry.size != NOTHING and usual > 0:
            ratios[found] = decode(entry.size) / usual
            found += 1
    return median(ratios, found) if found else 1.0


@part
def _fence(scores: Floats, days: int, side: float, among: int, tuned: Tuned, work: Floats) -> float:
    """The score at which a day has half a say: well beyond those that are common on that side."""
    found, rank = 0, max(int(tuned.rare * among), 1) + 1
    for back in range(days):
        work[found] = tuned.fence * side * scores[back]
        found += work[found] > tuned.day_outlier
    if found < rank:
        return tuned.day_outlier
    median(work, found)
    return float(work[found - rank])
