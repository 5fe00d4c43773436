"""How a slot's count is shared among its minutes, which is the same on every day of the week."""

import math

from countcast.models.online.hyperparameters import Tuned
from countcast.models.online.normal.layout import SIGHTING, Row
from countcast.models.online.numerics.coding import NOTHING, decode, encode
from countcast.models.online.numerics.simd import clip
from countcast.models.parts import inline, part


@inline
def _visits(row: Row, slot: int, tuned: Tuned) -> float:
    """With the one to come. A day on which the slot was absent or empty is none."""
    return float(min(row.slots[slot].sightings * SIGHTING + 1, tuned.detail_memory))


@part
def factor(row: Row, cell: int, tuned: Tuned) -> float:
    """A cell that stands out of its own noise is believed. The rest are as good as they proved."""
    stored = row.detail[cell]
    if stored.ratio == NOTHING:
        return 1.0
    change = decode(stored.ratio) - 1
    visits = _visits(row, cell // len(row.tallies), tuned)
    own = 1 - tuned.sharp * decode(stored.scatter) / (visits * change**2 + 1e-300)
    # The slope of what came on what the cells said.
    sums = row.state.detail_trust
    trust = clip(sums[0] / (sums[1] + tuned.detail_prior), 0.0, 1.0)
    return max(1 + change * max(own, trust), 1e-3)


@part
def learn(row: Row, slot: int, usual: float, tuned: Tuned) -> None:
    """Take in the tallies of a slot that has ended. It holds `usual` events on a typical day."""
    state, tallies, total, weight = row.state, row.tallies, 0.0, 0.0
    for tally in tallies:
        total, weight = total + tally.count, weight + tally.weight
    worth, visits = min(total / max(usual, 1.0), 1.0), _visits(row, slot, tuned)
    pace, sightings = worth / visits, row.slots[slot].sightings + round(worth / SIGHTING)
    row.slots[slot].sightings = min(max(sightings, round(1 / SIGHTING)), 255)
    for place in range(len(tallies)):
        tally, stored = tallies[place], row.detail[slot * len(tallies) + place]
        expected = total * tally.weight / weight if tally.weight else 0.0
        if tally.weight and stored.ratio == NOTHING:
            ratio = (tally.count + 1) / (expected + 1)
            stored.ratio = encode(ratio)
            stored.scatter = encode((ratio - 1) ** 2 / 2 + 1 / (expected + 1))
        elif expected:
            ratio, scatter = decode(stored.ratio), decode(stored.scatter)
            noise = max(scatter, (ratio + 1 / expected) / expected)
            limit = tuned.outlier * math.sqrt(noise)
            miss = clip(tally.count / expected - ratio, -limit, limit)
            if (ratio - 1) ** 2 * visits < tuned.sharp * scatter:
                state.detail_trust[0] += (ratio - 1) * (ratio - 1 + miss) / noise
                state.detail_trust[1] += (ratio - 1) ** 2 / noise
            stored.ratio = encode(ratio + pace * miss)
            stored.scatter = encode(scatter + pace * ((1 - pace) * miss * miss - scatter) + 1e-9)
        tally.count = tally.weight = 0.0
