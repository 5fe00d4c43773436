"""A schema registry with Confluent's API, and a worker's cache of its schemas.

Only the registry's own word that an id does not exist rejects a message. Any other failure is
`Unavailable`, and the message waits.
"""

import asyncio
import logging
import math
import re
import ssl
import time
from collections.abc import Callable, Collection
from urllib.parse import quote

import aiohttp
import msgspec
from yarl import URL

from countcast.streamer.events.event import Fault, Reason
from countcast.streamer.events.framed.compile import bad_schema, compile_schema
from countcast.streamer.events.framed.frames import Schema, Schemas, Source, schema_id
from countcast.streamer.fetch import Answer, TooLong, basic_login, fetch, why
from countcast.streamer.limits import MAX_SCHEMA_BYTES, MAX_SCHEMA_REFERENCES
from countcast.streamer.settings.kafka import SchemaRegistrySettings
from countcast.streamer.tls import trusting

log = logging.getLogger(__name__)

_REMEMBERED = 2000
_DOUBT_S = 1.0
"""A replica may not yet have a schema that was just registered, so it is asked twice."""
_UNKNOWN_FOR_S = 30.0
_REMIND_S = 60.0
_TROUBLE_LASTS_S = 30.0
"""Unless it is renewed: the partition that waited may have gone to another worker."""
_NOT_FOUND = (40401, 40402, 40403)  # No such subject, version or schema.
_BASE64 = re.compile(r"[A-Za-z0-9+/=]+")


class Unavailable(Exception):
    """The registry gave no answer that says whether the schema exists."""


class _Absent(Exception):
    pass


class _Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class _Entry(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


class _Error(msgspec.Struct):
    error_code: int


class Registry:
    def __init__(self, settings: SchemaRegistrySettings) -> None:
        self.settings = settings
        self.trouble: str | None = None
        """Why some messages are waiting."""
        self.changed: Callable[[], None] = lambda: None
        """Called when `trouble` comes or goes."""
        self._known: dict[bytes, tuple[Schema | Fault, float]] = {}
        """Each with the time until which it holds, and the last used at the end."""
        self._stuck: set[bytes] = set()
        self._expiry: asyncio.TimerHandle | None = None
        self._logged_at = -math.inf
        self._turn = asyncio.Lock()

    async def schemas(self, heads: Collection[bytes]) -> Schemas:
        """The schema of each of these frames. Raises Unavailable."""
        found = self._recall(heads)
        if len(found) < len(heads):
            async with self._turn:
                found |= self._recall(heads)
                try:
                    found |= await self._learn([each for each in heads if each not in found])
                except Unavailable as error:
                    self._went_down(str(error), set(heads) - self._known.keys())
                    raise
            if self.trouble and self._stuck <= self._known.keys():
                log.info("The schema registry answers again")
                self._clear()
        return found

    def _recall(self, heads: Collection[bytes]) -> dict[bytes, Schema | Fault]:
        found, now = {}, time.monotonic()
        for head in heads:
            if (entry := self._known.pop(head, None)) and now < entry[1]:
                self._known[head], found[head] = entry, entry[0]
        return found

    async def _learn(self, heads: list[bytes]) -> dict[bytes, Schema | Fault]:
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
                        found[head] = await _Lookup(self.settings, session, tls).of(schema_id(head))
                        self._remember(head, found[head], math.inf)
                    except _Absent as absent:
                        if last_try:
                            found[head] = Fault(Reason.UNKNOWN_SCHEMA, str(absent))
                            self._remember(head, found[head], time.monotonic() + _UNKNOWN_FOR_S)
                if len(found) < len(heads):
                    await asyncio.sleep(_DOUBT_S)
        return found

    def _remember(self, head: bytes, schema: Schema | Fault, until: float) -> None:
        self._known[head] = schema, until
        if len(self._known) > _REMEMBERED:
            del self._known[next(iter(self._known))]

    def _went_down(self, cause: str, heads: set[bytes]) -> None:
        self.trouble = f"waiting for the schema registry at {self.settings.url}: {cause}"
        self._stuck |= heads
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


class _Lookup:
    """One schema, with all that it refers to."""

    def __init__(
        self, settings: SchemaRegistrySettings, session: aiohttp.ClientSession, tls: ssl.SSLContext
    ) -> None:
        self._settings, self._session, self._tls = settings, session, tls
        self._sources: list[Source] = []
        self._seen: set[tuple[str, str, int]] = set()
        self._bytes = 0

    async def of(self, number: int) -> Schema | Fault:
        if number >= 1 << 31:
            raise _Absent(f"{number} is too large to be a schema id")
        try:
            entry = await self._entry(f"schemas/ids/{number}", f"schema {number}")
            kind = entry.schema_type or "AVRO"
            if kind != "JSON":
                await self._gather("", entry)
        except TooLong:
            limits = f"{MAX_SCHEMA_BYTES >> 20} MiB or {MAX_SCHEMA_REFERENCES} references"
            return bad_schema(number, f"it has over {limits}")
        return await asyncio.to_thread(compile_schema, number, kind, self._sources)

    async def _gather(self, name: str, entry: _Entry) -> None:
        self._bytes += len(entry.schema)
        for each in entry.references or ():
            if (key := (each.name, each.subject, each.version)) not in self._seen:
                self._seen.add(key)
                if len(self._seen) > MAX_SCHEMA_REFERENCES or self._bytes > MAX_SCHEMA_BYTES:
                    raise TooLong
                # A version that is soft-deleted still serves the messages written with it.
                path = f"subjects/{quote(each.subject, safe='')}/versions/{each.version}"
                what = f"version {each.version} of {each.subject[:200]!r}, which a schema refers to"
                await self._gather(each.name, await self._entry(path, what, deleted="true"))
        self._sources.append(Source(name, entry.schema))

    async def _entry(self, path: str, what: str, **query: str) -> _Entry:
        answer = await self._get(path, query)
        error = answer.read(_Error) if answer.status == 404 else None
        if error and error.error_code in _NOT_FOUND:
            raise _Absent(f"the schema registry has no {what}")
        if not (entry := answer.read(_Entry) if answer.status == 200 else None):
            raise Unavailable(_refusal(answer.status, what))
        if _BASE64.fullmatch(entry.schema):
            # Apicurio 2 states no type for a serialised descriptor, and no type means Avro.
            entry.schema_type = entry.schema_type or "PROTOBUF"
        elif entry.schema_type == "PROTOBUF":
            # It spares us the compiler, but some registries ignore the request, or fail on it.
            answer = await self._get(path, query | {"format": "serialized"})
            if answer.status == 200 and (serialised := answer.read(_Entry)):
                entry.schema = serialised.schema
        return entry

    async def _get(self, path: str, query: dict[str, str]) -> Answer:
        settings = self._settings
        url = URL(f"{str(URL(settings.url or '')).rstrip('/')}/{path}", encoded=True)
        secret = settings.password.get_secret_value() if settings.password else ""
        login = basic_login(settings.username, secret) if settings.username else {}
        try:
            request = self._session.get
            return await fetch(request, url % query, self._tls, MAX_SCHEMA_BYTES, headers=login)
        except (aiohttp.ClientError, OSError) as error:
            raise Unavailable(why(error, "kafka.schema_registry.ca_file")) from None


def _refusal(status: int, what: str) -> str:
    if status in (401, 403):
        return (
            f"it refused {what} with status {status}; check kafka.schema_registry.username and "
            ".password, and that they may read it"
        )
    if status >= 500 or status == 429:
        return f"it answered with status {status}"
    return f"status {status} is not a registry's answer; check kafka.schema_registry.url"
