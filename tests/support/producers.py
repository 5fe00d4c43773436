"""Producers whose clocks or deliveries are off, and the true counts of what they send."""

import math
import random
from collections import Counter

from countcast.streamer.events.event import Event
from tests.support.engine import T0


def produced(
    minutes, name="a", clock_s=0, flush_s=0, flush_at_s=47, delay_s=0, since=0, start_s=T0, seed=0
):
    """(When it reaches the broker, the event), 60 a minute. Its fault begins at minute `since`.

    As Kafka's clients do by default, it stamps its messages by its own clock.
    """
    rng, at_s, sent = random.Random(seed), start_s, []
    while (at_s := at_s + rng.expovariate(1)) < start_s + 60 * minutes:
        time_s = arrives_s = at_s
        if at_s >= start_s + 60 * since:
            time_s, arrives_s = at_s + clock_s, at_s + delay_s
            if flush_s:
                arrives_s = math.ceil((at_s - flush_at_s) / flush_s) * flush_s + flush_at_s
        sent.append((arrives_s, Event(name, time_s, sent_s=time_s)))
    return sent


def beside_a_punctual_one(minutes, name="a", start_s=T0, seed=0, **fault):
    punctual = produced(minutes, start_s=start_s, seed=seed + 1000)
    return in_order(punctual, produced(minutes, name, start_s=start_s, seed=seed, **fault))


def in_order(*producers):
    return sorted((each for sent in producers for each in sent), key=lambda each: each[0])


def true_counts(sent, name="a", start_s=T0):
    """By the minute of each event's own timestamp."""
    return Counter(int(e.time_s - start_s) // 60 for _, e in sent if e.series == name)


def run_live(rig, sent, start_s, end_s):
    """A second at a time, as a driver that is caught up. Gives when each refused event came."""
    due, refused = {}, []
    for arrives_s, event in sent:
        due.setdefault(math.ceil(arrives_s), []).append(event)
    for now_s in range(int(start_s) + 1, int(end_s) + 1):
        refused += [now_s] * len(rig.feed(due.get(now_s, []), now_s))
        rig.engine.tick(0.95 if now_s in due else 1.0, now_s)
        rig.drain()
    return refused
