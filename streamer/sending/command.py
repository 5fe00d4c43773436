"""A send from start to finish: read the file, deliver its events, and say what became of them."""

import asyncio
import dataclasses
import logging
import time
from collections import Counter
from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from yarl import URL

from countcast.streamer.common.errors import UserError
from countcast.streamer.common.terminal import progress_bar
from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.reading import read_aloud
from countcast.streamer.files.sheet import listed
from countcast.streamer.files.table import Table
from countcast.streamer.sending import events, to_http
from countcast.streamer.sending.batches import batches, forgetting_batches
from countcast.streamer.sending.client import connected, daemon_url, own_address
from countcast.streamer.sending.order import in_sending_order
from countcast.streamer.sending.survey import Counting, forget, survey
from countcast.streamer.settings.schema import Settings

log = logging.getLogger(__name__)

_EXAMPLES = 3


class Manner(NamedTuple):
    history: bool = False
    replace: bool = False


def send_file(
    file: Path, options: FileOptions, settings: Settings, url: str | None, manner: Manner
) -> bool:
    """To `url`, or else Kafka if it is set, or else `listen`. Says whether none was rejected."""
    address = daemon_url(url or own_address(settings))
    on_kafka = settings.kafka.bootstrap and not url
    if manner.replace and not manner.history:
        raise UserError("--replace makes way for a series' past, so give --history with it")
    table = read_aloud(file, dataclasses.replace(options, handling=True), settings)
    if on_kafka:
        _publish(table, settings, manner)
        return True
    return asyncio.run(_post(table, settings, address, manner))


def _publish(table: Table, settings: Settings, manner: Manner) -> None:
    from countcast.streamer.sending.to_kafka import publish

    if all("interval" in settings.chosen_for(name) for name in table.names):
        table = _as_events(table, settings, {}, manner)
    elif manner.replace:
        raise UserError(
            "--replace checks the file before it forgets anything, and on Kafka cannot ask for "
            "the daemon's interval; give --interval"
        )
    else:
        if manner.history:
            log.warning(
                "The daemon's interval is not known, so the rows go as they are. Give --interval "
                "to have them checked and summed, and to keep absent rows from becoming zeros."
            )
        table = in_sending_order(table, settings)
    with progress_bar("Sending") as progress:
        first = forgetting_batches(table.names if manner.replace else [])
        asyncio.run(publish(chain(first, batches(table, manner.history, progress)), settings.kafka))
    topics = settings.kafka.topics
    print(f"Sent {_told(table)} to {topics.events}. Any that are rejected go to {topics.rejected}.")


async def _post(table: Table, settings: Settings, address: URL, manner: Manner) -> bool:
    async with connected(address, settings) as client:
        found = await survey(client, table, manner.history)
        try:
            if manner.history and found.live and not manner.replace:
                raise UserError(
                    f"the daemon has had live events of {listed(found.live)}, and history must "
                    "come first; add --replace to forget them and start again from this file"
                )
            table = _as_events(table, settings, found.counting, manner)
        except UserError:
            await forget(client, found.created)
            raise
        if manner.replace and not await forget(client, table.names):
            raise client.error("this daemon cannot forget a series; upgrade it to use --replace")
        rejections = _Rejections(table)
        with progress_bar("Sending") as progress:
            await to_http.post(batches(table, manner.history, progress), client, rejections.add)
    print(f"Sent {_told(table)}: {rejections.summary()}.")
    if rejections.by_reason["late"] and not manner.replace:
        cure = "add --replace" if manner.history else "use --history"
        log.warning("To load the past of a series from its start, %s.", cure)
    return not rejections.by_reason


def _as_events(
    table: Table, settings: Settings, counting: Mapping[str, Counting], manner: Manner
) -> Table:
    reading = events.as_counted(table, settings, counting, manner.history)
    if manner.replace:
        events.check_counts(reading, time.time())
    reading.announce()
    sent = events.with_edges(reading, counting, time.time()) if manner.history else reading.table
    return events.on_the_wall(sent, reading.settings) if table.naive.all() else sent


def _told(table: Table) -> str:
    rows = np.count_nonzero(table.line)
    return f"{rows:,} event{'s' * int(rows != 1)} of {len(table.names):,} series"


class _Rejections:
    """Of the file's own rows. The events that mark its edges have no line."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.by_reason: Counter[str] = Counter()

    def add(self, row: int, rejected: to_http.Rejected) -> None:
        if not (line := self._table.line[row]):
            return
        self.by_reason[rejected.reason] += 1
        if self.by_reason[rejected.reason] <= _EXAMPLES:
            place = f"{self._table.source}:{line}"
            log.warning("%s: rejected as %s: %s", place, rejected.reason, rejected.detail)

    def summary(self) -> str:
        if not (total := self.by_reason.total()):
            return "all accepted"
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.by_reason.most_common())
        accepted = np.count_nonzero(self._table.line) - total
        return f"{accepted:,} accepted, {total:,} rejected ({reasons})"
