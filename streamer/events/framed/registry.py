"""A schema registry with Confluent's API, and a worker's cache of its schemas.

A message is rejected only if the registry answers that its id does not exist. Any other failure is
`Unavailable`, and the message waits.
"""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Collection

import aiohttp

from countcast.streamer.common.tls import trusting
from countcast.streamer.events.event import Fault, Reason
from countcast.streamer.events.framed.frames import Schema, Schemas
from countcast.streamer.events.framed.lookup import Absent, Lookup, Unavailable
from countcast.streamer.settings.kafka import SchemaRegistrySettings

log = logging.getLogger(__name__)

_REMEMBERED = 2000
_ASK_AGAIN_S = 1.0
"""A replica may not yet have a schema that was just registered, so it is asked twice."""
_UNKNOWN_FOR_S = 30.0
_REMIND_S = 60.0
_TROUBLE_LASTS_S = 30.0
"""Unless it is renewed: the partition that waited may have gone to another worker."""
_Key = tuple[str, bytes]
"""A subject, and the head of a frame."""


class Registry:
    def __init__(self, settings: SchemaRegistrySettings) -> None:
        self.settings = settings
        self.trouble: str | None = None
        """Why some messages are waiting."""
        self.changed: Callable[[], None] = lambda: None
        """Called when `trouble` comes or goes."""
        self._known: dict[_Key, tuple[Schema | Fault, float]] = {}
        """Each with the time until which it holds, and the last used at the end."""
        self._stuck: set[_Key] = set()
        self._expiry: asyncio.TimerHandle | None = None
        self._logged_at = -math.inf
        self._turn = asyncio.Lock()

    async def schemas(self, heads: Collection[bytes], subject: str = "") -> Schemas:
        """The schema of each of these frames, which may depend on `subject`. Raises Unavailable."""
        found = self._recall(heads, subject)
        if len(found) < len(heads):
            async with self._turn:
                found |= self._recall(heads, subject)
                try:
                    found |= await self._learn([h for h in heads if h not in found], subject)
                except Unavailable as error:
                    self._went_down(str(error), {(subject, h) for h in heads} - self._known.keys())
                    raise
            if self.trouble and self._stuck <= self._known.keys():
                log.info("The schema registry answers again")
                self._clear()
        return found

    def _recall(self, heads: Collection[bytes], subject: str) -> dict[bytes, Schema | Fault]:
        found, now = {}, time.monotonic()
        for head in heads:
            if (entry := self._known.pop((subject, head), None)) and now < entry[1]:
                self._known[subject, head], found[head] = entry, entry[0]
        return found

    async def _learn(self, heads: list[bytes], subject: str) -> dict[bytes, Schema | Fault]:
        found: dict[bytes, Schema | Fault] = {}
        if not heads:
            return found
        tls = await asyncio.to_thread(
            trusting, self.settings.ca_file, "kafka.schema_registry.ca_file"
        )
        async with aiohttp.ClientSession() as session:
            for last_try in (False, True):
                for head in [each for each in heads if each not in found]:
                    try:
                        found[head] = await Lookup(self.settings, session, tls).of(head, subject)
                        self._remember((subject, head), found[head], math.inf)
                    except Absent as absent:
                        if last_try:
                            found[head] = Fault(Reason.UNKNOWN_SCHEMA, str(absent))
                            until = time.monotonic() + _UNKNOWN_FOR_S
                            self._remember((subject, head), found[head], until)
                if len(found) < len(heads):
                    await asyncio.sleep(_ASK_AGAIN_S)
        return found

    def _remember(self, key: _Key, schema: Schema | Fault, until: float) -> None:
        self._known[key] = schema, until
        if len(self._known) > _REMEMBERED:
            del self._known[next(iter(self._known))]

    def _went_down(self, cause: str, keys: set[_Key]) -> None:
        self.trouble = f"waiting for the schema registry at {self.settings.url}: {cause}"
        self._stuck |= keys
        if self._expiry:
            self._expiry.cancel()
        self._expiry = asyncio.get_running_loop().call_later(_TROUBLE_LASTS_S, self._clear)
        if time.monotonic() - self._logged_at > _REMIND_S:
            log.warning("Waiting for the schema registry at %s: %s", self.settings.url, cause)
            self._logged_at = time.monotonic()
        self.changed()

    def _clear(self) -> None:
        self.trouble, self._stuck, self._logged_at = None, set(), -math.inf
        self.changed()
