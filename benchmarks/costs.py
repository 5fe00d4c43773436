"""What a long-running series of one-minute buckets costs: the inputs of the sizing table."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, best_seconds
from countcast.models.online.refit import refit
from countcast.streamer.daemon.run import calm_the_collector
from countcast.streamer.events.event import Event
from countcast.streamer.warm import warm_refit
from tests.support.engine import T0, Rig

MINUTES = 300  # Enough to fill each history, and for several rounds of snapshots.
MOST_BYTES = 1000


def run(quick: bool) -> Iterator[Row]:
    series, rig, rng = 200 if quick else 2000, Rig(kind="totals"), np.random.default_rng(0)
    calm_the_collector()
    for minute in range(MINUTES):
        counts = enumerate(rng.poisson(rng.gamma(20, 2, series)).tolist())
        rig.feed([Event(f"queue-{n}", T0 + 60.0 * minute, float(count)) for n, count in counts])
        rig.forecasts.clear()
    written = rig.written_bytes / (series * MINUTES)
    yield Row(
        "State written for a closed bucket, before compression",
        f"{written:.0f} bytes",
        target=f"under {MOST_BYTES:,}",
        met=written < MOST_BYTES,
    )
    stored = sum(len(key) + len(value) for key, value in rig.stored.items())
    yield Row("State stored for a series", f"{stored / series / 1000:.1f} KB")
    restore_s = best_seconds(rig.restart)
    yield Row(
        "Restoring a series, once its records are read", f"{1000 * restore_s / series:.2f} ms"
    )
    warm_refit()
    jobs = [
        each.model_group.bank.refit_job(each.row) for each in list(rig.engine.series.values())[:20]
    ]
    started = time.process_time()
    for job in jobs:
        refit(job)
    refit_s = (time.process_time() - started) / len(jobs)
    yield Row(f"A refit of its whole history, {len(jobs[0].counts)} buckets", f"{refit_s:.2f} s")
