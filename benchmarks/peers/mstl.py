"""statsforecast's MSTL, with its default trend model, on the open buckets of a file of counts."""

import json
import sys

import pandas as pd
from statsforecast.models import MSTL

job = json.load(sys.stdin)
counts = pd.read_csv(job["path"], nrows=job.get("rows"))["count"].to_numpy(float)
made = MSTL(season_length=job["seasons"]).forecast(counts, job["horizon"], level=[90])
print(json.dumps(made["mean"].tolist()))
