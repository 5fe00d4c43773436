"""The fault run on three nodes: a broker's fault and a worker's at once, with views in use."""

import asyncio
import contextlib
import itertools
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from countcast.streamer.kafka.client.clients import running
from tests.support.daemon import until
from tests.support.kafka import START_S, event
from tests.support.kafka_cluster import await_in_sync, frozen
from tests.support.kafka_faults import Faults
from tests.support.kafka_views import calls

BROKER_KINDS = ("kill", "freeze", "restart")
WORKER_KINDS = ("kill", "rebalance", "freeze", "rebalance")
OWN_SERIES = [f"own-{n}" for n in range(20)]
_WARM_MINUTES = 80
_FROZEN_S = 6
"""Twice what it takes the others to go on without it."""


class Calls(threading.Thread):
    """Calls and other series, a minute at a time and unkeyed, with bursts, junk and late events.

    A minute is acknowledged before the next is sent, so no fault makes a punctual event late.
    """

    def __init__(self, site, partitions, rng):
        super().__init__(daemon=True)
        self.site, self.partitions, self.rng = site, partitions, rng
        self.minutes = 0
        self.surge = range(0)
        """Minutes in which own-1 is far too busy."""
        self.gate = threading.Lock()
        """While it is held, no new minute begins."""
        self.done = threading.Event()
        warm = [each for _ in range(_WARM_MINUTES) for each in self.minute()]
        site.send(warm, key=lambda _: None, partition=lambda _: rng.randrange(partitions))

    def minute(self):
        with self.gate:
            self.minutes += 1
        rng, start_s = self.rng, START_S + 60 * self.minutes
        if self.minutes <= _WARM_MINUTES:
            teams = zip(OWN_SERIES, itertools.cycle(({"team": "a"}, {"team": "b"})))
            own = [event(name, start_s, 20, labels=labels) for name, labels in teams]
            return own + calls(start_s, 1)
        # Within a minute the partitions are written in any order, so its events share one time.
        messages = [call | {"timestamp": start_s} for call in calls(start_s, 1)]
        messages += [
            event(name, start_s, rng.randint(15, 25) * (50 if rng.random() < 0.02 else 1))
            for name in OWN_SERIES
        ]
        if self.minutes in self.surge:
            messages.append(event("own-1", start_s, 50_000))
        return [*messages, event(rng.choice(OWN_SERIES), START_S + 600), b"junk"]

    def run(self):
        asyncio.run(self._produce())

    async def _produce(self):
        site = self.site
        while not self.done.is_set():
            producer = AIOKafkaProducer(
                bootstrap_servers=site.bootstrap, enable_idempotence=True, request_timeout_ms=2000
            )
            # What a fault breaks is not sent again: what counts is what the topic ends up holding.
            with contextlib.suppress(KafkaError, TimeoutError):
                async with running(producer):
                    while not self.done.is_set():
                        await asyncio.wait_for(self._send(producer, self.minute()), 60)
                        await asyncio.sleep(0.4)

    async def _send(self, producer, messages):
        deliveries = [
            await producer.send(
                self.site.topic("events"),
                each if isinstance(each, bytes) else json.dumps(each).encode(),
                partition=self.rng.randrange(self.partitions),
            )
            for each in messages
        ]
        await asyncio.gather(*deliveries)

    def finish(self):
        self.done.set()
        self.join(120)
        assert not self.is_alive()


def exclusion(match, minute):
    return {
        "match": match,
        "start": START_S + 60 * minute,
        "end": START_S + 60 * (minute + 8),
        "reason": "a load test",
    }


def adjustments(minute):
    """The mailing is one series' own: when others' evidence arrives is up to the machine."""
    spans = [("own-2", 0, "", "closed"), ("own-[34]", 0, "", "+50%")]
    spans += [("own-5", 0, "mailing", ""), ("own-5", 2, "mailing", "")]
    return [
        {"match": match, "start": start_s, "end": start_s + 120, "name": name, "effect": effect}
        for match, later, name, effect in spans
        for start_s in [START_S + 60 * (minute + later)]
    ]


def exclude(worker, body):
    """As the docs say to: a request that a rebalance cuts short is sent again."""
    data = json.dumps(body).encode()
    path = "/v1/adjustments" if "effect" in body else "/v1/exclusions"
    until(lambda: worker.request(path, data)[0] == 200, 180)


class ClusterFaults(Faults):
    def __init__(self, site, cluster, seed, stack, traffic):
        super().__init__(site, None, seed, stack, traffic.partitions)
        self.cluster, self.traffic = cluster, traffic
        self.exclusions = []
        self.count = 0

    def inflict_pairs(self, pairs):
        """The nodes take turns, and each is in sync again before the next is struck."""
        nodes = itertools.cycle(self.cluster.nodes)
        for step, (of_broker, of_worker) in enumerate(pairs):
            self.await_progress()
            if step % 5 == 0:
                self.add_exclusion()
            number, delay_s = next(nodes), self.rng.uniform(0, 3)
            print(
                f"{time.strftime('%X')} faults {self.count + 1} and {self.count + 2}: "
                f"{of_broker} node {number}, {of_worker} worker",
                flush=True,
            )
            with ThreadPoolExecutor(1) as thread:
                struck = thread.submit(self.strike_worker, of_worker, delay_s)
                self.strike_node(of_broker, number)
                struck.result()
            await_in_sync(self.cluster.nodes[number])
            self.count += 2
        self.await_progress()

    def add_exclusion(self):
        with self.traffic.gate:
            match = self.rng.choice(["own-*", "own-1*", "*"])
            now = self.traffic.minutes
            self.traffic.surge = range(now + 1, now + 7)  # An incident for it to resolve.
            worker = self.rng.choice(self.workers)
            for body in (exclusion(match, now + 5), *adjustments(now + 2)):
                self.exclusions.append(body)
                exclude(worker, body)

    def strike_worker(self, kind, delay_s):
        time.sleep(delay_s)
        if kind == "rebalance":
            kind = "join" if len(self.workers) == 2 else "leave"
        getattr(self, kind)()

    def strike_node(self, kind, number):
        node = self.cluster.nodes[number]
        if kind == "freeze":
            with frozen(node.process):
                time.sleep(_FROZEN_S)
        else:
            node.kill() if kind == "kill" else node.stop()
            node.start()


def draw_pairs(rng, count):
    """That many faults, two at a time, with every pair of kinds as often as any other."""
    pairs = [(BROKER_KINDS[n % 3], WORKER_KINDS[n % 4]) for n in range(count // 2)]
    rng.shuffle(pairs)
    return pairs


class Days(Calls):
    """A day's totals in place of each minute, so that their pool is refitted every few seconds."""

    first_s = 86_400 * 3650

    def minute(self):
        self.minutes += 1
        day_s, busy = self.first_s + 86_400 * self.minutes, 40 * (self.minutes % 7 < 5)
        return [event(name, day_s, busy + self.rng.randint(15, 25)) for name in OWN_SERIES]
