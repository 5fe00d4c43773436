"""Three KRaft nodes on loopback, with replication 3 and a minimum ISR of 2."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tools.kafka.broker import HOST, QUICK_START, Broker, free_port

NODES = (1, 2, 3)
_UNVERIFIED = ("-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote")
"""A node starts sooner without it, and a fault run starts many."""
_JVM = (*QUICK_START, "-Xmx384m", *_UNVERIFIED)
_REPLICATED = {
    "min.insync.replicas": 2,
    "offsets.topic.replication.factor": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "transaction.state.log.num.partitions": 3,
    "auto.create.topics.enable": "false",
}


class Cluster:
    """Each node is both broker and controller, so any one of them can be down."""

    def __init__(
        self,
        folder: Path,
        properties: Mapping[str, object] | None = None,
        features: Sequence[str] = (),
    ) -> None:
        ports: set[int] = set()
        while len(ports) < 2 * len(NODES):
            ports.add(free_port())
        controllers = {number: ports.pop() for number in NODES}
        voters = ",".join(f"{number}@{HOST}:{port}" for number, port in controllers.items())
        shared = {**_REPLICATED, "controller.quorum.voters": voters, **(properties or {})}
        self.nodes = {
            number: Broker(
                folder / f"node-{number}",
                ports.pop(),
                jvm=_JVM,
                properties={**shared, "node.id": number},
                controller_port=controllers[number],
                features=features,
            )
            for number in NODES
        }
        self.bootstrap = ",".join(node.bootstrap for node in self.nodes.values())

    def kill(self) -> None:
        for node in self.nodes.values():
            node.kill()

    def start(self, numbers: Iterable[int] = NODES) -> None:
        """Those of them that are down, together, since none is ready without a quorum."""
        down = [self.nodes[number] for number in numbers if not self.nodes[number].process]
        with ThreadPoolExecutor(len(NODES)) as threads:
            list(threads.map(Broker.start, down))
