"""A seeded run of faults against a group of workers, while events keep coming."""

import contextlib
import random
import signal
import threading
import time
from collections import defaultdict
from itertools import zip_longest

from aiokafka.errors import KafkaError

from tests.support.daemon import until
from tests.support.kafka import START_S, event, headers

PARTITIONS = 4
SESSION_S = 3
KINDS = ("kill", "freeze", "join", "leave", "restart_broker")
ARRIVALS = [f"arrivals-{n}" for n in range(150)]
TOTALS = [f"totals-{n}" for n in range(50)]
_WARM_ROUNDS = 80


class Traffic(threading.Thread):
    """Rounds of events for all series, with bursts, late events, junk and lulls among them.

    A send that a fault breaks is not repeated: what counts is what the topic ends up holding.
    """

    def __init__(self, site, seed, live):
        super().__init__(daemon=True)
        self.site, self.live = site, live
        self.rng = random.Random(seed)
        self.rounds = 0
        self.done = threading.Event()
        self.site.send([each for _ in range(_WARM_ROUNDS) for each in self.round(warming=True)])

    def round(self, warming=False):
        self.rounds += 1
        rng, simulated_s = self.rng, START_S + 60 * self.rounds
        events = [event(name, simulated_s, self.count(warming)) for name in TOTALS]
        if not (self.live and warming):
            now_s = time.time() if self.live else simulated_s
            events += [
                event(name, now_s, self.count(warming)) for name in ARRIVALS if rng.random() < 0.8
            ]
            events += [event(rng.choice(ARRIVALS), now_s - 300), b"junk"]
        return events

    def count(self, warming):
        burst = not warming and self.rng.random() < 0.005
        return self.rng.randint(15, 25) * (50 if burst else 1)

    def run(self):
        while not self.done.wait(2.5 if self.rng.random() < 0.05 else 0.4):
            with contextlib.suppress(KafkaError, TimeoutError):
                self.site.send(self.round())

    def finish(self):
        self.done.set()
        self.join(120)


class Faults:
    """Each method is one fault. There are two or three workers before and after it."""

    def __init__(self, site, broker, seed, stack, partitions=PARTITIONS):
        self.site, self.broker, self.stack = site, broker, stack
        self.partitions = partitions
        self.rng = random.Random(seed)
        self.everyone, self.workers = [], []
        self.join()
        self.join()

    def inflict(self, kinds):
        for kind in kinds:
            self.await_progress()
            time.sleep(self.rng.uniform(0, 0.5))
            if kind in ("join", "leave"):
                kind = "join" if len(self.workers) == 2 else "leave"
            print(f"{time.strftime('%X')} fault: {kind}", flush=True)
            getattr(self, kind)()
        self.await_progress()

    def await_progress(self):
        """So that a fault strikes workers that are committing, not ones that are starting."""
        for worker in self.workers:
            worker.wait_ready()
        before = self.offsets()
        until(
            lambda: all(now > then for now, then in zip(self.offsets(), before, strict=True)), 180
        )

    def offsets(self):
        time.sleep(0.25)
        try:
            committed = self.site.committed()
        except (KafkaError, TimeoutError):
            committed = {}
        return [committed.get(partition, 0) for partition in range(self.partitions)]

    def kill(self):
        victim = self.rng.choice(self.workers)
        victim.kill()
        victim.start(wait=False)

    def freeze(self):
        victim = self.rng.choice(self.workers)
        victim.process.send_signal(signal.SIGSTOP)
        time.sleep(SESSION_S)
        others, self.workers = self.workers, [each for each in self.workers if each is not victim]
        self.await_progress()
        victim.process.send_signal(signal.SIGCONT)
        self.workers = others

    def join(self):
        worker = self.stack.enter_context(self.site.worker(wait=False))
        self.workers.append(worker)
        self.everyone.append(worker)

    def leave(self):
        assert self.workers.pop(self.rng.randrange(len(self.workers))).stop() == 0

    def restart_broker(self):
        self.rng.choice([self.broker.stop, self.broker.kill])()
        self.broker.start()


def await_the_end(site, events):
    ends = {record.partition: record.offset + 1 for record in events}
    until(lambda: site.committed() == ends, 180)


def by_key(records):
    values = defaultdict(list)
    for record in records:
        values[record.key].append(record.value)
    return values


def differences(found, wanted):
    """Each key's first pair of records that differ. A diff of them all would fill a log."""
    firsts = {}
    for key in found.keys() | wanted.keys():
        pairs = zip_longest(found.get(key, ()), wanted.get(key, ()))
        if first := next((pair for pair in pairs if pair[0] != pair[1]), None):
            firsts[key] = first
    return firsts


def rejections(site):
    """Their origins leave out the topic, so that a run on a copy of the events gives the same."""
    topic, found = site.settings["kafka.topics.events"], []
    for record in site.read("rejected"):
        texts = [text.removeprefix(topic) for text in headers(record).values()]
        found.append((*texts, record.key, record.value))
    return sorted(found)


def draw(seed, count):
    """That many faults, with every kind as often as any other."""
    kinds = [KINDS[n % len(KINDS)] for n in range(count)]
    random.Random(seed).shuffle(kinds)
    return kinds
