"""Posts events to an embedded daemon. A retry carries the same key, so it is counted once."""

import uuid
from collections.abc import Callable, Iterable

import msgspec

from countcast.streamer.common.errors import UserError
from countcast.streamer.sending.batches import Batch
from countcast.streamer.sending.client import EVENTS, Client


class Rejected(msgspec.Struct):
    index: int
    reason: str
    detail: str


class _Report(msgspec.Struct):
    accepted: int
    rejected: list[Rejected]


async def post(
    batches: Iterable[Batch], client: Client, rejected: Callable[[int, Rejected], None]
) -> None:
    """`rejected` is told the row of each event that the daemon did not count."""
    for batch in batches:
        try:
            report = await _post_batch(client, batch.events)
        except UserError as error:
            done = f" (the oldest {batch.start:,} events were delivered)" * bool(batch.start)
            raise UserError(f"{error}{done}") from None
        for each in report.rejected:
            rejected(batch.start + each.index, each)


async def _post_batch(client: Client, events: list[bytes]) -> _Report:
    headers = {"Content-Type": "application/json", "Idempotency-Key": str(uuid.uuid4())}
    listed = b"[" + b",".join(events) + b"]"
    status, body = await client.request("POST", EVENTS, body=listed, headers=headers)
    try:
        report = msgspec.json.decode(body, type=_Report)
    except ValueError:
        report = _Report(-1, [])
    accounted = report.accepted + len(report.rejected) == len(events)
    in_range = all(0 <= each.index < len(events) for each in report.rejected)
    if status in (200, 400) and accounted and in_range:
        return report
    raise client.unexpected(status, body)
