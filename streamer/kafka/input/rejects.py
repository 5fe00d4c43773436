"""Rejected records: the original bytes and key, with the reason and origin in headers."""

import asyncio
from collections.abc import Iterable, Sequence
from functools import partial

import msgspec

from countcast.streamer.events.decoder import Rejection, encode_event
from countcast.streamer.events.event import Reason, Refusal
from countcast.streamer.kafka.client.message import Message
from countcast.streamer.kafka.client.writer import Writer
from countcast.streamer.kafka.input.off_loop import LONG, off_loop
from countcast.streamer.kafka.layout import Layout
from countcast.streamer.kafka.routing.envelope import Originals
from countcast.streamer.kafka.routing.lanes import Piece

_MOST_ITEMS_BYTES = 64 << 10
_MOST_DETAIL_CHARS = 1000
_FRAMING_BYTES = 512


async def reject(
    writer: Writer, layout: Layout, messages: Sequence[Message], rejections: Iterable[Rejection]
) -> None:
    """One record for each message and reason: a copy for each bad item could be gigabytes."""
    groups: dict[tuple[int, Reason], list[Rejection]] = {}
    for number, rejection in enumerate(rejections, start=1):
        groups.setdefault((rejection.message, rejection.reason), []).append(rejection)
        if not number % LONG:
            await asyncio.sleep(0)
    topics = layout.kafka.topics
    for (index, reason), group in sorted(groups.items()):
        message = messages[index]
        texts = {
            "reason": reason.value,
            "detail": group[0].detail[:_MOST_DETAIL_CHARS],
            "origin": f"{topics.events}:{message.partition}:{message.offset}",
        }
        if items := await off_loop(len(group), partial(_items, group)):
            texts["items"] = items
        headers = [(name, text.encode(errors="replace")) for name, text in texts.items()]
        room = layout.rejected_bytes - _FRAMING_BYTES - sum(len(value) for _, value in headers)
        key, value = message.key, message.value
        if len(key or b"") + len(value or b"") > room:
            headers.append(("truncated", b"%d" % len(value or b"")))
            key = key and key[: room // 2]
            value = value and value[: room - len(key or b"")]
        partition = message.partition % layout.counts[topics.rejected]
        await writer.send(topics.rejected, [(partition, key, value)], headers)


async def reject_parts(
    writer: Writer, layout: Layout, pieces: Sequence[Piece], refusals: Iterable[Refusal]
) -> None:
    """Messages of their own series go as they came. A view's sums go as a list of events."""
    by_envelope: dict[int, list[Refusal]] = {}
    for refusal in refusals:
        by_envelope.setdefault(pieces[refusal.position].offset, []).append(refusal)
    for group in by_envelope.values():
        await asyncio.sleep(0)
        items = sum(len(part.origins) for each in group if (part := pieces[each.position].part))
        await reject(writer, layout, *await off_loop(items, partial(_traced, pieces, group)))


def _traced(
    pieces: Sequence[Piece], refusals: Sequence[Refusal]
) -> tuple[list[Message], list[Rejection]]:
    """From refused parts of one envelope to the messages and items that they came from."""
    first = pieces[refusals[0].position]
    originals = msgspec.msgpack.decode(first.envelope.originals, type=Originals)
    messages, rejections = originals.messages, []
    sums: dict[Reason, tuple[str, list[bytes]]] = {}
    for position, reason, detail in refusals:
        if (part := pieces[position].part) and part.origins:
            rejections += [Rejection(*originals.events[n], reason, detail) for n in part.origins]
        elif part and part.events:
            sums.setdefault(reason, (detail, []))[1].append(encode_event(part.event))
    for reason, (detail, events) in sums.items():
        rejections.append(Rejection(len(messages), None, reason, detail))
        value = b"[%b]" % b",".join(events)
        messages.append(Message(first.source, first.envelope.first_offset, 0, None, value))
    return messages, rejections


def _items(rejections: Iterable[Rejection]) -> str:
    return as_ranges(sorted({each.item for each in rejections if each.item is not None}))


def as_ranges(numbers: Sequence[int]) -> str:
    """Ascending numbers as `0-2,5`, ending in `...` if that would be too long for a header."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    text = ",".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)
    if len(text) > _MOST_ITEMS_BYTES:
        return text[: text.rindex(",", 0, _MOST_ITEMS_BYTES)] + ",..."
    return text
