"""The share of calls that a queue answers in time, at a known arrival rate.

The queue is Erlang C, or Erlang A when callers hang up after an exponential patience. Time is
measured in mean handling times, so the arrival rate is the load in erlangs. The usual sums over
agents are written as incomplete gamma functions, whose cost does not grow with the centre.
"""

import math
from typing import NamedTuple

from countcast.models.jit import kernel
from countcast.models.parts import part
from countcast.models.special import log_gamma_density, log_gamma_tail_ratios


class Queue(NamedTuple):
    answer_within: float
    patience: float  # Infinite if nobody hangs up.


@kernel
def service(agents: float, load: float, queue: Queue) -> float:
    """The share of calls answered in time, at a known load."""
    if queue.patience < math.inf:
        return _erlang_a(agents, load, queue)
    if load >= agents:
        return 0.0
    return 1 - wait_probability(agents, load) * math.exp((load - agents) * queue.answer_within)


@kernel
def wait_probability(agents: float, load: float) -> float:
    """Erlang's C formula, for a load below the number of agents."""
    _, log_free = log_gamma_tail_ratios(agents, load)
    return 1 / (1 + math.exp(log_free) * (agents - load) / load)


@part
def _erlang_a(agents: float, load: float, queue: Queue) -> float:
    """The share answered in time when callers hang up.

    A caller who never hung up would wait w with a density proportional to
    exp(arrivals (1 − exp(−w / patience)) − agents w). A real one lasts that long with
    probability exp(−w / patience). Both integrals are incomplete gamma functions.
    """
    services, arrivals = agents * queue.patience, load * queue.patience
    _, log_free = log_gamma_tail_ratios(agents, load)
    log_queued, _ = log_gamma_tail_ratios(services, arrivals)
    waits = 1 / (1 + math.exp(log_free - log_queued))
    answered = _answered_after(0.0, services, arrivals, log_queued)
    late = _answered_after(queue.answer_within / queue.patience, services, arrivals, log_queued)
    return 1 - waits * (1 - answered + late)


@part
def _answered_after(wait: float, services: float, arrivals: float, log_queued: float) -> float:
    """Of the callers who queue, the share answered after more than `wait` mean patiences."""
    remaining = arrivals * math.exp(-wait)
    if remaining < 1e-300:
        return 0.0
    log_below, _ = log_gamma_tail_ratios(services + 1, remaining)
    if remaining > services + 1:
        # Both ratios are huge here, so their densities are divided out before they are compared.
        log_late = log_below + log_gamma_density(services + 1, remaining)
        log_all = log_queued + log_gamma_density(services, arrivals)
        return services / arrivals * math.exp(min(log_late, 0.0) - min(log_all, 0.0))
    return math.exp(log_below - log_queued - services * wait - arrivals * math.expm1(-wait))
