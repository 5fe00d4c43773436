"""The total of some buckets, which are high or low together.

Each bucket keeps the variance of its own forecast. The departure's parts say how much of that it
shares with another: none of the overdispersion, some of the fast departure, and all of the slow one
and of the doubt about normal.
"""

import math

from countcast.models.arrays import Floats, Ints
from countcast.models.jit import kernel
from countcast.models.online.messages import Expected, Guide, Predictive, Request
from countcast.models.records import Table


@kernel
def add_up(
    requests: Table[Request],
    normals: Table[Expected],
    guides: Table[Guide],
    forecasts: Table[Predictive],
    starts: Ints,
    mean: Floats,
    size: Floats,
) -> None:
    """A negative binomial for each period. `starts` are the positions at which they begin."""
    for period in range(len(starts)):
        end = starts[period + 1] if period + 1 < len(starts) else len(requests)
        total = variance = earlier_fast = earlier_slow = 0.0
        for i in range(starts[period], end):
            expected, guide, made = normals[i], guides[i], forecasts[i]
            fast = min(guide.fast_variance, guide.variance)
            slow = guide.variance - fast + expected.doubt
            whole = guide.dispersion + fast + slow
            own = made.mean**2 * made.dispersion
            fast_sd, slow_sd = math.sqrt(own * fast / whole), math.sqrt(own * slow / whole)
            if i > starts[period]:
                earlier_fast *= abs(guide.alpha) ** (requests[i].index - requests[i - 1].index)
            variance += own + 2 * (fast_sd * earlier_fast + slow_sd * earlier_slow)
            total += made.mean
            earlier_fast, earlier_slow = earlier_fast + fast_sd, earlier_slow + slow_sd
        mean[period], size[period] = total, total * total / variance
