"""Refits of a series' recent history by Gibbs sampling, and the test that one must pass.

The sampler sees the counts beside their normal, and starts from the moment estimates. Its result
is adopted only if the chains agree and the Laplace filter predicts the history better with the new
values than with the present ones, in all and in its later half. An adopted refit moves the values
only part of the way, and less as the history becomes a smaller part of what the moments have seen.
"""

from dataclasses import dataclass

import numpy as np

from countcast.models import nbinom
from countcast.models.arrays import Floats, Ints
from countcast.models.jit import kernel
from countcast.models.online.filters import Dynamics, moments
from countcast.models.online.filters.laplace import Laplace
from countcast.models.online.hyperparameters import TUNED
from countcast.models.online.messages import Batch, Predictive
from countcast.models.online.numerics.coding import decode_all
from countcast.models.online.spec import Spec
from countcast.models.online.stages import Stages, State
from countcast.models.online.storage import history
from countcast.models.records import Table

FIRST_REFIT, REFIT_EVERY = 32, 512  # In buckets. Between them, the wait doubles.
MIN_BUCKETS, MIN_NONZERO = 24, 8
MAX_R_HAT, MIN_ESS = 1.1, 30


@dataclass(frozen=True)
class RefitJob:
    """A copy of all that a refit needs."""

    seed: int
    index: Ints
    counts: Floats
    normal: Floats
    dynamics: Dynamics  # As in use,
    centre: Floats  # and the logs that the moments alone give.
    sd: float
    pace: float


@dataclass(frozen=True)
class RefitResult:
    outcome: str  # "adopted", "not_converged", "no_better" or "too_little_data".
    summary: dict[str, float]
    fit: Dynamics | None = None  # If adopted.


def is_due(seen: int, seen_at_last_refit: int) -> bool:
    return seen >= max(FIRST_REFIT, seen_at_last_refit + min(seen_at_last_refit, REFIT_EVERY))


def make_job(stages: Stages, state: State, row: int) -> RefitJob:
    """Outliers, shifts and excluded buckets are left out."""
    kept = state["history"]
    past = history.read(kept, row)
    normal = decode_all(kept["past"]["offset"][row, history.order(kept, row)])
    usable, seen = normal > 0, int(state["normal"]["state"]["seen"][row])
    return RefitJob(
        seed=int(kept["seed"][row]) + seen,
        index=past.index[usable],
        counts=past.count[usable],
        normal=normal[usable],
        dynamics=stages.laplace.dynamics(state["laplace"], row),
        centre=stages.laplace.uncorrected(state["laplace"], row),
        sd=float(stages.tuned["refit_sd"][0]),
        pace=float(stages.tuned["refit_pace"][0]) * min(len(normal) / max(seen, 1), 1.0),
    )


def refit(job: RefitJob) -> RefitResult:
    """Sample the posterior and judge it. The same job always gives the same result."""
    # These need scipy, which the daemon's own process is quicker to start without.
    from countcast.models.sampling.departures import sample_departures
    from countcast.models.sampling.posterior import effective_size, r_hat

    if len(job.counts) < MIN_BUCKETS or np.count_nonzero(job.counts) < MIN_NONZERO:
        return RefitResult("too_little_data", {"buckets": len(job.counts)})
    offset = np.log(job.normal)
    draws = sample_departures(job.counts, job.index, offset, job.centre, job.sd, seed=job.seed)
    fit = Dynamics.from_logs(np.clip(draws.mean(axis=(1, 2)), moments.LEAST, moments.MOST))
    summary = {
        "buckets": len(job.counts),
        "r_hat": min(max(map(r_hat, draws)), 99.0),
        "ess": min(map(effective_size, draws)),
        "size": 1 / fit.dispersion,
        **{name: value for name, value in fit._asdict().items() if name != "dispersion"},
    }
    if not (summary["r_hat"] <= MAX_R_HAT and summary["ess"] >= MIN_ESS):
        return RefitResult("not_converged", summary)
    gains = _log_scores(fit, job) - _log_scores(job.dynamics, job)
    summary["gain"] = float(gains.mean())
    if gains.sum() > 0 and gains[len(gains) // 2 :].sum() > 0:
        logs = (1 - job.pace) * job.dynamics.logs() + job.pace * fit.logs()
        return RefitResult("adopted", summary, Dynamics.from_logs(logs))
    return RefitResult("no_better", summary)


def _log_scores(dynamics: Dynamics, job: RefitJob) -> Floats:
    """The log probability of each count, by a Laplace filter with these dynamics."""
    laplace = Laplace(Spec(interval_s=1), TUNED, adaptive=False)
    arrays = laplace.blank()
    batch, forecasts = Batch.blank(len(job.counts)), Predictive.zeros(len(job.counts))
    laplace.recalibrate(arrays, 0, dynamics)
    laplace.forget(arrays, 0)
    batch.requests["observed"], batch.requests["count"] = True, job.counts
    batch.expected["normal"] = job.normal
    batch.expected["gap"] = np.diff(job.index, prepend=job.index[0] - 1)
    laplace.run(arrays, batch, forecasts)
    return _log_pmfs(job.counts, forecasts)


@kernel
def _log_pmfs(counts: Floats, forecasts: Table[Predictive]) -> Floats:
    found = np.empty(len(counts))
    for i in range(len(counts)):
        found[i] = nbinom.log_pmf(counts[i], forecasts[i].mean, 1 / forecasts[i].dispersion)
    return found
