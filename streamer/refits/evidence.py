"""What a pool's series in other partitions have seen of a named event.

Nothing here is stored. A series fixes its factor when a span begins, and stores that.
"""

import asyncio
from collections import defaultdict

from countcast.streamer.engine.adjustments.occasions import Evidence
from countcast.streamer.service.service import Service
from countcast.streamer.web.exchange import ask
from countcast.streamer.web.questions import AskEvidence, Seen

_EVERY_S = 2.0
_SURVEYED_A_SECOND = 20_000  # Series.


async def share_evidence(service: Service) -> None:
    while True:
        held = (each for engine in service.engines.values() for each in engine.adjustments.held)
        if service.partitions > 1 and any(each.kind == "learned" for each in held):
            answers, _ = await ask(service, AskEvidence(), Seen)
            _follow(service, {number: seen for each in answers for number, seen in each.items()})
        await asyncio.sleep(max(_EVERY_S, service.population() / _SURVEYED_A_SECOND))


def _follow(service: Service, by_partition: Seen) -> None:
    """While a partition is on the move, what was last heard stands."""
    is_whole = len(by_partition) >= service.partitions
    for own, engine in service.engines.items():
        if is_whole or not engine.adjustments.elsewhere:
            parts = defaultdict(list)
            for number, seen in by_partition.items():
                for pool, event, evidence in seen if number != own else ():
                    parts[pool, event].append(evidence)
            engine.adjustments.elsewhere = {
                key: Evidence.total(each) for key, each in parts.items()
            }
