"""How many agents answer a forecast's calls in time.

The arrival rate is not known: it is gamma distributed, and more calls arrive when it is high. So
the share of *calls* answered in time is the mean of the queue's service level under the
size-biased law, which is a gamma whose shape is greater by one.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from countcast.models.arrays import Floats, Ints
from countcast.models.erlang import Queue, service
from countcast.models.jit import kernel
from countcast.models.parts import part
from countcast.models.special import divergence

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_EDGES = 8  # Of the panels that the integral over the rate is cut into.
_REACH_SD = 6.0  # How far the integral over the rate extends on each side.
_KNOWN_RATE_SIZE = 1e15
# The variance of one call's length over that of the hours' means: calls vary by about their mean,
# and hours are assumed to differ by a fifth.
_CREDIBLE_CALLS = 25.0
_FOR_EVER = 1000.0  # In mean patiences.
_MAX_AGENTS = 2.0**52  # The search counts in floats, which are exact below this.


def agents_needed(
    mean: ArrayLike,
    rate_size: ArrayLike,
    *,
    interval_s: float,
    handling_s: float,
    answer_within_s: float,
    service_level: float,
    patience_s: float | None = None,
    concurrency: float = 1,
    max_occupancy: float | None = None,
) -> Ints:
    """The fewest agents who answer a share `service_level` of calls within `answer_within_s`.

    `mean` is the number of calls expected in each bucket of `interval_s`. `rate_size` is the
    gamma shape of the uncertainty in that rate, `math.inf` if there is none. With `patience_s`,
    callers hang up after that long on average, and count as not answered. Each agent holds up to
    `concurrency` chats at once, and is to be busy for at most a share `max_occupancy` of the time.

    >>> agents_needed([100, 100], [math.inf, 25], interval_s=1800, handling_s=180,
    ...               answer_within_s=20, service_level=0.8)
    array([14, 15])
    """
    workload = Workload.of(
        mean,
        rate_size,
        interval_s=interval_s,
        handling_s=handling_s,
        answer_within_s=answer_within_s,
        patience_s=patience_s,
        concurrency=concurrency,
    )
    shape = np.broadcast_shapes(np.shape(mean), np.shape(rate_size))
    return workload.agents(service_level, max_occupancy).reshape(shape)


class Workload(NamedTuple):
    """Queues, one to an element, with time in mean handling times.

    An agent who holds several chats is as many servers.
    """

    load: Floats
    size: Floats
    answer_within: Floats
    patience: Floats
    concurrency: float

    @classmethod
    def of(
        cls,
        mean: ArrayLike,
        rate_size: ArrayLike,
        *,
        interval_s: float,
        handling_s: ArrayLike,
        answer_within_s: float,
        patience_s: float | None = None,
        concurrency: float = 1,
    ) -> "Workload":
        """The arguments are those of `agents_needed`."""
        patience, within_s = math.inf if patience_s is None else patience_s, answer_within_s
        _require(0 < interval_s < math.inf, "interval_s", interval_s, "above 0")
        for bad in np.extract(~(np.isfinite(handling_s) & np.greater(handling_s, 0)), handling_s):
            _require(False, "handling_s", bad, "above 0")
        _require(0 <= within_s < math.inf, "answer_within_s", within_s, "0 or more")
        _require(patience > 0, "patience_s", patience, "above 0, or None")
        _require(1 <= concurrency < math.inf, "concurrency", concurrency, "1 or more")
        given = (np.asarray(each, float) for each in (mean, rate_size, handling_s))
        means, sizes, lengths_s = (each.flatten() for each in np.broadcast_arrays(*given))
        for bad in means[~(np.isfinite(means) & (means >= 0))]:
            _require(False, "mean", bad, "finite, and 0 or more")
        for bad in sizes[~(sizes > 0)]:
            _require(False, "rate_size", bad, "above 0")
        loads = means * (lengths_s / interval_s)
        return cls(loads, sizes, within_s / lengths_s, patience / lengths_s, float(concurrency))

    def agents(self, service_level: float, max_occupancy: float | None = None) -> Ints:
        """The fewest who reach the service level, and are no busier than the cap."""
        cure = "between 0 and 1, such as 0.8"
        _require(0 < service_level < 1, "service_level", service_level, cure)
        servers = np.empty(self.load.size)
        _staff(*self[:4], float(service_level), servers)
        agents = _whole(servers / self.concurrency)
        if max_occupancy is None:
            return agents
        _require(0 < max_occupancy <= 1, "max_occupancy", max_occupancy, "above 0, and up to 1")
        # That many would do if nobody hung up. Those who do leave less work, so bisect below it.
        enough = np.maximum(agents, _whole(self.load / (max_occupancy * self.concurrency)))
        while (agents < enough).any():
            middle = (agents + enough) // 2
            will_do = (middle == enough) | (self.occupancy(middle) <= max_occupancy)
            agents, enough = np.where(will_do, (agents, middle), (middle + 1, enough))
        return agents

    def service_level(self, agents: Ints) -> Floats:
        """The share of calls that are answered in time."""
        shares = np.empty(self.load.size)
        _serve(*self[:4], agents.astype(float) * self.concurrency, shares)
        return np.clip(shares, 0, 1)

    def abandoned(self, agents: Ints) -> Floats:
        """The share of callers who hang up, which are those not answered however late."""
        if np.isinf(self.patience).all():
            return np.zeros(self.load.size)
        return 1 - self._replace(answer_within=_FOR_EVER * self.patience).service_level(agents)

    def occupancy(self, agents: Ints) -> Floats:
        """The share of the agents' capacity that goes on calls."""
        carried = self.load * (1 - self.abandoned(agents))
        shares: Floats = np.minimum(carried / (np.maximum(agents, 1) * self.concurrency), 1)
        return shares


def scheduled_agents(agents: Ints, shrinkage: float) -> Ints:
    """The people to schedule so that `agents` take calls, if each is away a share of the time.

    >>> scheduled_agents(np.array([14, 21]), 0.3)
    array([20, 30])
    """
    _require(0 <= shrinkage < 1, "shrinkage", shrinkage, "from 0 to below 1, such as 0.3")
    return _whole(agents / (1 - shrinkage))


def handling_by_hour(hour: Ints, handling_s: Floats, calls: Floats) -> Floats:
    """The mean length of a call in each hour of the day, from the means of groups of calls.

    An hour with few calls is drawn towards the mean of all (Bühlmann's credibility estimate).
    """
    work_s, handled = np.bincount(hour, handling_s * calls, 24), np.bincount(hour, calls, 24)
    overall_s = work_s.sum() / handled.sum()
    means: Floats = (work_s + _CREDIBLE_CALLS * overall_s) / (handled + _CREDIBLE_CALLS)
    return means


def _require(holds: bool, name: str, value: float, cure: str) -> None:
    if not holds:
        raise ValueError(f"{name} is {value}; it must be {cure}")


def _whole(people: Floats) -> Ints:
    """Rounded up, though in floats 21 / 0.7 is a little over 30."""
    rounded: Ints = np.minimum(np.ceil(np.round(people, 6)), _MAX_AGENTS).astype(np.int64)
    return rounded


@kernel
def _staff(
    loads: Floats, sizes: Floats, within: Floats, patience: Floats, target: float, servers: Floats
) -> None:
    edges = np.empty(_EDGES)
    for i in range(loads.size):
        queue = Queue(within[i], patience[i])
        servers[i] = _fewest_agents(loads[i], sizes[i], queue, target, edges) if loads[i] else 0


@kernel
def _serve(
    loads: Floats, sizes: Floats, within: Floats, patience: Floats, servers: Floats, shares: Floats
) -> None:
    edges = np.empty(_EDGES)
    for i in range(loads.size):
        if loads[i] and servers[i]:
            queue = Queue(within[i], patience[i])
            shares[i] = _mean_service(servers[i], loads[i], sizes[i], queue, edges)
        else:
            shares[i] = 0.0 if loads[i] else 1.0


@part
def _fewest_agents(load: float, size: float, queue: Queue, target: float, edges: Floats) -> float:
    """Stride away from the square-root staffing rule until the answer is passed, then bisect."""
    busy = load + load / size
    spread = math.sqrt(busy + busy * load / size)
    too_few, enough = 0.0, _MAX_AGENTS
    agents = np.ceil(busy + 0.6 * math.log(target / (1 - target)) * spread)
    stride = np.ceil(spread / 8)
    while enough - too_few > 1:
        if not too_few < agents < enough:
            agents = np.floor((too_few + enough) / 2)
        if _mean_service(agents, load, size, queue, edges) >= target:
            enough = agents
            agents -= stride
        else:
            too_few = agents
            agents += stride
        stride *= 2
    return enough


@part
def _mean_service(agents: float, load: float, size: float, queue: Queue, edges: Floats) -> float:
    """The share of calls answered in time, when the load has this mean and gamma shape.

    The integral runs over the cube root of the load, which is close to normal (Wilson and
    Hilferty 1931), in panels that end where the service level bends.
    """
    if size >= _KNOWN_RATE_SIZE:
        return service(agents, load, queue)
    shape = size + 1
    busy = load + load / size
    _place_edges(agents, busy, shape, queue, edges)
    answered = calls = 0.0
    for panel in range(edges.size - 1):
        half = (edges[panel + 1] - edges[panel]) / 2
        for node in range(_NODES.size if half > 0 else 0):
            root = edges[panel] + half * (1 + _NODES[node])
            ratio = root**3
            weight = half * _WEIGHTS[node] * math.exp(-shape * divergence(1.0, ratio)) / root
            calls += weight
            answered += weight * service(agents, busy * ratio, queue)
    return answered / calls


@part
def _place_edges(agents: float, busy: float, shape: float, queue: Queue, edges: Floats) -> None:
    """Write the panels' edges in ascending order, as cube roots of load / busy."""
    edges[0] = agents - 4 * math.sqrt(agents)
    edges[1] = agents
    if queue.patience == math.inf:
        edges[2] = max(edges[0], agents - 6 / queue.answer_within)
        edges[3] = edges[4] = agents
    else:
        # Past this load, those who are answered have waited longer than the target.
        cliff = agents * math.exp(min(queue.answer_within / queue.patience, 50.0))
        width = 4 / math.sqrt(agents * queue.patience) + 4 / (agents * queue.patience)
        edges[2], edges[3], edges[4] = cliff / (1 + width), cliff, cliff * (1 + width)
    edges[5], edges[6], edges[7] = 0.0, busy, math.inf
    reach = _REACH_SD / (3 * math.sqrt(shape))
    for i in range(edges.size):
        edge = min(max((max(edges[i], 0.0) / busy) ** (1 / 3), 1 - reach), 1 + reach)
        place = i
        while place > 0 and edges[place - 1] > edge:
            edges[place] = edges[place - 1]
            place -= 1
        edges[place] = edge
