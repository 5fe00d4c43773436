"""Three nodes for tests to strike, and what a test asks of them."""

import contextlib
import os
import signal
import tempfile
import time
from pathlib import Path

from aiokafka.errors import KafkaError

from tests.support.daemon import until
from tests.support.kafka import Site
from tests.support.needs import program
from tools.kafka.cluster import Cluster

HASTY = {
    "broker.session.timeout.ms": 3000,
    "broker.heartbeat.interval.ms": 500,
    "replica.fetch.backoff.ms": 200,
    "controller.socket.timeout.ms": 3000,
    "replica.socket.timeout.ms": 3000,
    # A node that asks a frozen one about a transaction waits this long, and by default 30 s.
    "request.timeout.ms": 5000,
}
"""So that a lost node is noticed in 3 s, and not in 9."""
FORGETFUL = {"replica.high.watermark.checkpoint.interval.ms": 86_400_000}
"""So that a killed node that returns as a leader, as before Kafka 4, has an old high watermark."""


@contextlib.contextmanager
def three_nodes():
    """None of them runs until a test starts it."""
    program("java")
    program("mvn")
    properties = FORGETFUL if os.environ.get("FAULT_PATIENT") else HASTY | FORGETFUL
    with tempfile.TemporaryDirectory(prefix="countcast-cluster-") as folder:
        cluster = Cluster(Path(folder), properties, ["eligible.leader.replicas.version=0"])
        try:
            yield cluster
        finally:
            cluster.kill()


@contextlib.contextmanager
def frozen(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def partitions(node, topics=None):
    """As that node has them, each with its `leader`, `replicas` and `isr`."""
    site = Site(None, bootstrap=node.bootstrap)
    found = site.admin(lambda admin: admin.describe_topics(topics))
    return [partition for topic in found for partition in topic["partitions"]]


def await_in_sync(node):
    def in_sync():
        time.sleep(0.2)
        with contextlib.suppress(KafkaError):
            return all(len(each["isr"]) == len(each["replicas"]) for each in partitions(node))

    until(in_sync, 180)


def await_absent(nodes, number):
    """Until none of these nodes lists that one, so that the test's own clients stay off it."""

    def listed(node):
        site = Site(None, bootstrap=node.bootstrap)
        site.patience_ms = 1000
        try:
            found = site.admin(lambda admin: admin.describe_cluster())
        except KafkaError:
            return True
        return number in [broker["node_id"] for broker in found["brokers"]]

    until(lambda: not any(map(listed, nodes)))
