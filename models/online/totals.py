"""The total of some buckets, which are high or low together.

Each bucket keeps the variance that calibration gave it. The departure's own parts say how much of
that it shares with another: none of the overdispersion, some of the fast departure, and most of
the slow one and of the doubt about normal. The margin that widens each bucket is not shared.
"""

import math
from typing import Any

from countcast.models.arrays import Floats, Ints
from countcast.models.jit import kernel


@kernel
def add_up(
    cues: Any, forecasts: Any, starts: Ints, constants: Any, mean: Floats, size: Floats
) -> None:
    """A negative binomial for each period. `starts` are the positions at which they begin."""
    shared = math.exp(-constants[0].lead_margin)
    for period in range(len(starts)):
        end = starts[period + 1] if period + 1 < len(starts) else len(cues)
        total = variance = earlier_fast = earlier_slow = 0.0
        for i in range(starts[period], end):
            cue, made = cues[i], forecasts[i]
            fast = min(cue.fast_variance, cue.departure_variance)
            slow = cue.departure_variance - fast + cue.offset_variance + cue.drift * cue.gap
            own = made.mean**2 * made.dispersion
            whole = cue.dispersion + fast + slow
            fast_sd, slow_sd = (own * fast / whole) ** 0.5, (own * slow / whole) ** 0.5
            if i > starts[period]:
                earlier_fast *= abs(cue.alpha) ** (cue.index - cues[i - 1].index)
            variance += own + 2 * shared * (fast_sd * earlier_fast + slow_sd * earlier_slow)
            total += made.mean
            earlier_fast, earlier_slow = earlier_fast + fast_sd, earlier_slow + slow_sd
        mean[period], size[period] = total, total * total / variance
