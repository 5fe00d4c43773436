"""Asks a daemon how it counts a file's series, and has it forget them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from countcast.streamer.events.event import Reason
from countcast.streamer.files.table import Table
from countcast.streamer.sending import to_http
from countcast.streamer.sending.batches import batches
from countcast.streamer.sending.client import NAMED, Client

_LONG_AGO_S = -8_520_336_000.0  # 1700-01-01, so that a probe is about no bucket that has a count.


class Counting(msgspec.Struct):
    """How a daemon counts a series."""

    kind: str
    interval: str
    timezone: str
    opening_hours: tuple[str, ...]


class Survey(NamedTuple):
    counting: dict[str, Counting]
    live: list[str]
    """Those that can take no more history."""
    created: list[str]
    """Those that the survey itself brought into being."""


async def survey(client: Client, table: Table, history: bool) -> Survey:
    """A daemon describes only the series that it has, so an event with no count opens the rest."""
    known = await _describe(client, table.names)
    new = [name for name in table.names if name not in known]
    probed, live = table.names if history else new, []

    def note(row: int, rejected: to_http.Rejected) -> None:
        if rejected.reason == Reason.SERIES_IS_LIVE:
            live.append(probed[row])

    await to_http.post(batches(_probes(table, probed), True, lambda share: None), client, note)
    created = await _describe(client, new)
    return Survey(known | created, live, list(created))


async def forget(client: Client, names: Iterable[str]) -> bool:
    """Says whether the daemon is one that can."""
    for name in names:
        status, body = await client.request("DELETE", NAMED, {"name": name})
        if status == 405:
            return False
        if status >= 300 and status != 404:
            raise client.unexpected(status, body)
    return True


async def _describe(client: Client, names: list[str]) -> dict[str, Counting]:
    found = {name: await client.get(NAMED, {"name": name}, Counting) for name in names}
    return {name: counting for name, counting in found.items() if counting}


def _probes(table: Table, names: list[str]) -> Table:
    blank = replace(table, names=names).take(np.zeros(0, np.int64))
    return blank.with_rows(np.arange(len(names)), np.full(len(names), _LONG_AGO_S), np.nan)
