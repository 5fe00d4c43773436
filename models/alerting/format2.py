"""A series as format 2 stored its detector, in this release's fields.

Its scores were on another scale. So each gauge starts from the model's dispersion, which is on the
high side, and has its own within a few hundred buckets.
"""

from typing import Any

import numpy as np

from countcast.models.alerting.state import Series
from countcast.models.online.storage import table

_TRUSTED = 200  # Buckets that the model's dispersion counts for.
_OLD_GAUGES = [0, 1, 1, 2]  # The nearest to each of ours.


def upgrade(state: Any) -> np.ndarray | None:
    """None if it is in a later format."""
    stored = table.as_stored(state, "series")
    if "histograms" not in (stored.dtype.names or ()):
        return None
    # The incident, the debt and the verdicts go by name.
    series = table.unpack(state, {"series": Series.zeros(1)})["series"].copy()
    old, new = stored[0], series[0]
    for name in old["zeros"].dtype.names:
        new["silence"][name] = old["zeros"][name]
    new["silence"]["surprisal"] = -old["scores"][-1]
    new["products"] = new["squares"] = 1  # Restless, until it shows otherwise.
    new["gauges"]["learned"] = min(old["seen"], _TRUSTED)
    # Near misses had raised each threshold by this ratio.
    raised = old["limits"][:, :, 0] / np.maximum(2 * old["near"], 1)[:, None]
    new["gauges"]["tails"] = 2 * np.log(np.maximum(raised[_OLD_GAUGES], 1))
    return series
