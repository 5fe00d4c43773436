"""Asking the group's other workers, so that any worker can answer for all."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator, Mapping
from typing import NamedTuple, Protocol, TypeVar

import aiohttp
import msgspec
from aiohttp import web
from yarl import URL

from countcast.streamer.common.tls import default_trust
from countcast.streamer.service.service import Service
from countcast.streamer.web.answers import CSV_HEADERS, JSON_HEADERS
from countcast.streamer.web.query import NAME_IN_QUERY

FORWARDED = "Countcast-Forwarded"
"""A request with this header is answered from the worker's own series, so none goes round."""
TIMEOUT_S = 3.0
FORECAST_TIMEOUT_S = 60.0
Body = TypeVar("Body")


class _Warning(Protocol):
    warnings: list[str]


Listed = TypeVar("Listed", bound=_Warning)


class Silence(NamedTuple):
    """A worker that gave no usable answer."""

    peer: str
    cause: str

    def __str__(self) -> str:
        return f"the worker at {self.peer} is unreachable ({self.cause})"


def to_ask(service: Service, request: web.Request) -> list[str]:
    return [] if FORWARDED in request.headers else list(service.peers)


async def lists(
    service: Service, request: web.Request, kind: type[Listed]
) -> list[Listed | Silence]:
    """Each peer's own part of the list that the request asks for."""
    if not (peers := to_ask(service, request)):
        return []
    async with _session(service, TIMEOUT_S) as session:
        return await asyncio.gather(*(_list(session, peer, request, kind) for peer in peers))


async def forward(
    service: Service, request: web.Request, name: str, view: str
) -> web.StreamResponse | list[Silence]:
    """The answer of the peer that has the series or, if none does, those that could not say."""
    path = f"/v1/series/{NAME_IN_QUERY}/{view}".rstrip("/")
    parameters = {**request.query, "name": name}
    silences = []
    async with _session(
        service, FORECAST_TIMEOUT_S if view == "forecast" else TIMEOUT_S
    ) as session:
        asked = [
            asyncio.create_task(_get(session, peer, path, parameters))
            for peer in to_ask(service, request)
        ]
        try:
            for coming in asyncio.as_completed(asked):
                reply = await coming
                if isinstance(reply, Silence):
                    silences.append(reply)
                elif reply.status != 404:
                    return await _relay(reply, request)
        finally:
            await _drop(asked)
    return silences


async def repeat(
    service: Service, method: str, target: str, body: bytes, kind: type[Body], timeout_s: float
) -> AsyncGenerator[Body | Silence, None]:
    """Send every peer one request, and give their answers as they come. `target` is escaped."""

    async def ask(peer: str) -> Body | Silence:
        reply = await _send(session, peer, method, URL(peer + target, encoded=True), body)
        if isinstance(reply, Silence):
            return reply
        try:
            return msgspec.json.decode(await reply.read(), type=kind)
        except (aiohttp.ClientError, TimeoutError, msgspec.DecodeError):
            return Silence(peer, "its answer cannot be read; it may run an older countcast")

    async with _session(service, timeout_s) as session:
        asked = [asyncio.create_task(ask(peer.rstrip("/"))) for peer in service.peers]
        try:
            for coming in asyncio.as_completed(asked):
                yield await coming
        finally:
            await _drop(asked)


def _session(service: Service, timeout_s: float) -> aiohttp.ClientSession:
    headers = {FORWARDED: "1"}
    if token := service.settings.token:
        headers["Authorization"] = f"Bearer {token.get_secret_value()}"
    timeout = aiohttp.ClientTimeout(connect=TIMEOUT_S, sock_read=timeout_s)
    connector = aiohttp.TCPConnector(ssl=default_trust())
    return aiohttp.ClientSession(headers=headers, timeout=timeout, connector=connector)


async def _get(
    session: aiohttp.ClientSession, peer: str, path: str, parameters: Mapping[str, str]
) -> aiohttp.ClientResponse | Silence:
    return await _send(session, peer, "GET", URL(peer.rstrip("/") + path).with_query(parameters))


async def _send(
    session: aiohttp.ClientSession, peer: str, method: str, url: URL, body: bytes = b""
) -> aiohttp.ClientResponse | Silence:
    try:
        reply = await session.request(method, url, data=body or None, allow_redirects=False)
    except TimeoutError:
        return Silence(peer, "it did not answer in time")
    except aiohttp.ClientError:
        return Silence(peer, "the connection failed")
    if reply.status in (200, 400, 404):
        return reply
    reply.close()
    causes = {401: "it has another token", 503: "it is not ready"}
    return Silence(peer, causes.get(reply.status, f"it answered with status {reply.status}"))


async def _list(
    session: aiohttp.ClientSession, peer: str, request: web.Request, kind: type[Listed]
) -> Listed | Silence:
    path = request.path.rstrip("/")
    reply = await _get(session, peer, path, request.query)
    if isinstance(reply, Silence):
        return reply
    try:
        body = await reply.read()
        page = msgspec.json.decode(body, type=kind) if reply.ok else None
    except (aiohttp.ClientError, TimeoutError, msgspec.DecodeError):
        page = None
    if page is None:
        return Silence(peer, f"its answer is not a list of {path.rpartition('/')[2]}")
    page.warnings = [f"at {peer}, {warning}" for warning in page.warnings]
    return page


async def _relay(reply: aiohttp.ClientResponse, request: web.Request) -> web.StreamResponse:
    """Pass an answer on as it comes: a week of one-second forecasts is about 100 MB."""
    is_csv = reply.content_type == "text/csv"
    response = web.StreamResponse(
        status=reply.status, headers=CSV_HEADERS if is_csv else JSON_HEADERS
    )
    with contextlib.suppress(ConnectionResetError):  # The client has left.
        await response.prepare(request)
        async for chunk in reply.content.iter_any():
            await response.write(chunk)
    return response


async def _drop(asked: list[asyncio.Task[Body]]) -> None:
    for task in asked:
        task.cancel()
    for reply in await asyncio.gather(*asked, return_exceptions=True):
        if isinstance(reply, aiohttp.ClientResponse):
            reply.close()
