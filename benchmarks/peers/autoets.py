"""statsforecast's AutoETS on a long frame of daily counts, on every core that it is given."""

import json
import os
import sys
import time

import numpy as np
import pandas as pd
from statsforecast import StatsForecast
from statsforecast.models import AutoETS

job = json.load(sys.stdin)
frame = pd.DataFrame(dict(np.load(job["path"])))
widths = {level: round(abs(200 * level - 100)) for level in job["levels"]}
started = time.perf_counter()
model = StatsForecast([AutoETS(season_length=7)], freq="D", n_jobs=len(os.sched_getaffinity(0)))
made = model.forecast(job["horizon"], frame, level=sorted(set(widths.values()) - {0}))
seconds = time.perf_counter() - started
columns = [
    f"AutoETS-{'lo' if level < 0.5 else 'hi'}-{width}" if width else "AutoETS"
    for level, width in widths.items()
]
print(json.dumps({"seconds": seconds, "quantiles": made[columns].to_numpy().tolist()}))
