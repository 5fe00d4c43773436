"""The requests that get one schema, with all that it refers to, from Confluent's API.

`Absent` means that the registry answered that the schema does not exist. Any other failure is
`Unavailable`.
"""

import asyncio
import contextlib
import re
import ssl
from typing import NamedTuple
from urllib.parse import quote

import aiohttp
import msgspec
from yarl import URL

from countcast.streamer.common.fetch import Answer, TooLong, basic_login, fetch, why
from countcast.streamer.common.limits import MAX_SCHEMA_BYTES, MAX_SCHEMA_REFERENCES
from countcast.streamer.events.event import Fault
from countcast.streamer.events.framed.compile import bad_schema, compile_schema
from countcast.streamer.events.framed.frames import Schema, Source, schema_id, schema_name
from countcast.streamer.settings.kafka import SchemaRegistrySettings

_NOT_FOUND = (40401, 40402, 40403)  # No such subject, version or schema.
_CONTEXT = re.compile(r":\.[^:]*:")
"""It starts a subject that says which context it is in. Each context numbers its own schemas."""
_BASE64 = re.compile(r"[A-Za-z0-9+/=]+")


class Unavailable(Exception):
    """The registry gave no answer that says whether the schema exists."""

    def __init__(self, cause: str, status: int = 0) -> None:
        super().__init__(cause)
        self.status = status


class Absent(Exception):
    pass


class _Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class _Entry(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None
    subject: str | None = None


class _Found(NamedTuple):
    entry: _Entry
    serialised: str
    """The descriptor that the registry makes of a .proto text, if it can."""


class _Error(msgspec.Struct):
    error_code: int


class Lookup:
    def __init__(
        self, settings: SchemaRegistrySettings, session: aiohttp.ClientSession, tls: ssl.SSLContext
    ) -> None:
        self._settings, self._session, self._tls = settings, session, tls
        self._context = f":{settings.context}:" if settings.context else ""
        self._sources: list[Source] = []
        self._seen: set[tuple[str, str, int]] = set()
        self._bytes = 0

    async def of(self, head: bytes, subject: str) -> Schema | Fault:
        """`subject` is where its producer is likely to have registered it, or else empty."""
        name = schema_name(head)
        try:
            found = await (
                self._by_guid(name) if head[0] else self._by_id(schema_id(head), subject)
            )
            kind = found.entry.schema_type or "AVRO"
            if kind != "JSON":
                await self._gather("", found, self._context)
        except TooLong:
            limits = f"{MAX_SCHEMA_BYTES >> 20} MiB or {MAX_SCHEMA_REFERENCES} references"
            return bad_schema(name, f"it has over {limits}")
        return await asyncio.to_thread(compile_schema, name, kind, self._sources)

    async def _by_id(self, number: int, subject: str) -> _Found:
        if number >= 1 << 31:
            raise Absent(f"{number} is too large to be a schema id")
        path, what = f"schemas/ids/{number}", f"schema {number}"
        if self._context:
            what += f" in the context {self._settings.context}"
            return await self._find(path, what, subject=self._context)
        if subject:
            # Given a subject, Confluent's registry finds the context that has the id under it.
            # The producer may name subjects otherwise, and a login may not read this one.
            try:
                return await self._find(path, what, subject=subject)
            except Absent:
                pass
            except Unavailable as error:
                if error.status not in (400, 403, 404, 422):
                    raise
        return await self._find(path, what)

    async def _by_guid(self, guid: str) -> _Found:
        try:
            return await self._find(f"schemas/guids/{guid}", f"schema {guid}")
        except Unavailable as error:
            if error.status not in (404, 405):
                raise
        with contextlib.suppress(Absent):  # Any registry answers this. A wrong address does not.
            await self._find("schemas/ids/0", "schema 0")
        raise Absent(
            f"the schema registry cannot look up a GUID such as {guid}; is it the right one?"
        )

    async def _gather(self, name: str, found: _Found, context: str) -> None:
        """A reference that names no context is in that of the schema which makes it."""
        entry, serialised = found
        self._bytes += len(serialised or entry.schema)
        context = _context_of(entry.subject or "") or context
        for each in entry.references or ():
            subject = each.subject if _context_of(each.subject) else context + each.subject
            if (key := (each.name, subject, each.version)) not in self._seen:
                self._seen.add(key)
                if len(self._seen) > MAX_SCHEMA_REFERENCES or self._bytes > MAX_SCHEMA_BYTES:
                    raise TooLong
                # A version that is soft-deleted still serves the messages written with it.
                path = f"subjects/{quote(subject, safe='')}/versions/{each.version}"
                what = f"version {each.version} of {subject[:200]!r}, which a schema refers to"
                inner = await self._find(path, what, deleted="true")
                await self._gather(each.name, inner, _context_of(subject))
        written = entry.schema if serialised else ""
        self._sources.append(Source(name, serialised or entry.schema, written))

    async def _find(self, path: str, what: str, **query: str) -> _Found:
        answer = await self._get(path, query)
        error = answer.read(_Error) if answer.status == 404 else None
        if error and error.error_code in _NOT_FOUND:
            raise Absent(f"the schema registry has no {what}")
        if not (entry := answer.read(_Entry) if answer.status == 200 else None):
            raise Unavailable(_refusal(answer.status, what), answer.status)
        if _BASE64.fullmatch(entry.schema):
            # Apicurio 2 states no type for a serialised descriptor, and no type means Avro.
            entry.schema_type = entry.schema_type or "PROTOBUF"
        elif entry.schema_type == "PROTOBUF":
            # It spares us the compiler, but some registries ignore the request, or fail on it.
            answer = await self._get(path, query | {"format": "serialized"})
            if answer.status == 200 and (serialised := answer.read(_Entry)):
                return _Found(entry, serialised.schema)
        return _Found(entry, "")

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


def _context_of(subject: str) -> str:
    found = _CONTEXT.match(subject)
    return found[0] if found else ""


def _refusal(status: int, what: str) -> str:
    if status in (401, 403):
        return (
            f"it refused {what} with status {status}; check kafka.schema_registry.username and "
            ".password, and that they may read it"
        )
    if status >= 500 or status == 429:
        return f"it answered with status {status}"
    return f"status {status} is not a registry's answer; check kafka.schema_registry.url"
