"""A table as batches of encoded events."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from countcast.streamer.common.limits import MAX_REQUEST_BYTES
from countcast.streamer.events.decoder import encode_event
from countcast.streamer.events.event import forgetting
from countcast.streamer.files.table import Table

BATCH_EVENTS = 2_000


class Batch(NamedTuple):
    start: int
    """The row of its first event, and so the number of events before it."""
    series: list[str]
    events: list[bytes]


def batches(table: Table, history: bool, progress: Callable[[float], None]) -> Iterator[Batch]:
    for start in range(0, len(table), BATCH_EVENTS):
        events = table.events(start, start + BATCH_EVENTS)
        for row, event in enumerate(events, start):
            event.history = history or (table.history is not None and bool(table.history[row]))
        encoded = list(map(encode_event, events))
        # Long names and labels can make even this many events too large for a request.
        step = max(MAX_REQUEST_BYTES // (max(map(len, encoded)) + 2), 1)
        for at in range(0, len(events), step):
            names = [event.series for event in events[at : at + step]]
            yield Batch(start + at, names, encoded[at : at + step])
        progress((start + len(events)) / len(table))


def forgetting_batches(names: list[str]) -> Iterator[Batch]:
    """Events that delete these series, in order with the events that follow them."""
    for start in range(0, len(names), BATCH_EVENTS):
        some = names[start : start + BATCH_EVENTS]
        yield Batch(start, some, [encode_event(forgetting(name)) for name in some])
