"""Requests to a running daemon, retried while it may be restarting."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Mapping
from typing import TypeVar

import aiohttp
import msgspec
from yarl import URL

from countcast.streamer.common.errors import UserError
from countcast.streamer.common.tls import default_trust
from countcast.streamer.settings.schema import Settings

log = logging.getLogger(__name__)

EVENTS = "/v1/events"
SERIES = "/v1/series"
NAMED = "/v1/series/-"
"""The series whose name is in the query, which is safe for any name."""
_EVERY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}
_WORTH_RETRYING = frozenset([408, 429, 500, 502, 503, 504])
_FIRST_CONTACT_S = 5
_PATIENCE_S = 120
_CURES = {
    401: "the token is missing or wrong; set COUNTCAST_TOKEN, or token in the settings",
    404: "there is no countcast daemon there; check --url",
    409: "that daemon reads Kafka; use --kafka",
    413: "the request is too large; raise the limit of any proxy on the way to 8 MiB",
}

_Answer = TypeVar("_Answer")


class _Refusal(msgspec.Struct):
    error: str


def daemon_url(text: str) -> URL:
    """From the daemon's address, with or without a scheme or the path for events."""
    try:
        url = URL(text if "://" in text else f"http://{text}")
        if url.scheme in ("http", "https") and url.host:
            return url.with_path(url.path.rstrip("/").removesuffix(EVENTS))
    except ValueError:
        pass
    raise UserError("--url: this is not an HTTP address; write one such as http://127.0.0.1:8470")


def own_address(settings: Settings) -> str:
    host, port = settings.address
    return f"{_EVERY_ADDRESS[host]}:{port}" if host in _EVERY_ADDRESS else settings.listen


class Client:
    def __init__(self, session: aiohttp.ClientSession, url: URL) -> None:
        self._session, self._url = session, url
        self._reached = False

    def error(self, cause: str) -> UserError:
        return UserError(f"{self._url.with_user(None)}: {cause}")

    def unexpected(self, status: int, body: bytes) -> UserError:
        """The error for an answer that is not the one asked for."""
        if status == 400:
            with contextlib.suppress(ValueError):
                return self.error(msgspec.json.decode(body, type=_Refusal).error)
        return self.error(_CURES.get(status, f"it answers {status}, with no report; check --url"))

    async def get(self, path: str, query: Mapping[str, str], form: type[_Answer]) -> _Answer | None:
        """None if there is no such thing."""
        status, body = await self.request("GET", path, query)
        if status == 404:
            return None
        if status == 200:
            with contextlib.suppress(ValueError):
                return msgspec.json.decode(body, type=form)
        raise self.unexpected(status, body)

    async def request(
        self,
        method: str,
        path: str,
        query: Mapping[str, str] | None = None,
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> tuple[int, bytes]:
        url = self._url.with_path(self._url.path.rstrip("/") + path).with_query(query)
        clock, pause_s = asyncio.get_running_loop().time, 0.1
        started_s = clock()
        while True:
            try:
                async with self._session.request(
                    method, url, data=body, headers=headers, allow_redirects=False
                ) as answer:
                    self._reached = True
                    if answer.status not in _WORTH_RETRYING:
                        return answer.status, await answer.read()
                    trouble = f"it answers {answer.status}; see the daemon's log"
            except aiohttp.ClientSSLError:
                raise self.error("TLS failed; check its certificate, or use http://") from None
            except aiohttp.ClientConnectorError:
                trouble = "it cannot be reached; start `countcast run`, or correct --url"
            except (aiohttp.ClientError, OSError):
                trouble, self._reached = "it hung up or did not answer; see the daemon's log", True
            # An address that has never answered is more likely mistyped than restarting.
            if clock() - started_s > (_PATIENCE_S if self._reached else _FIRST_CONTACT_S):
                raise self.error(trouble)
            if pause_s == 0.8:
                log.warning("%s. Trying again.", self.error(trouble.partition(";")[0]))
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, 2)


@contextlib.asynccontextmanager
async def connected(url: URL, settings: Settings) -> AsyncIterator[Client]:
    if settings.token and (url.user or url.password):
        raise UserError("--url has a user name and the settings have a token; keep one of them")
    token = settings.token.get_secret_value() if settings.token else None
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    timeout = aiohttp.ClientTimeout(total=_PATIENCE_S, sock_connect=10)
    connector = aiohttp.TCPConnector(ssl=default_trust())
    async with aiohttp.ClientSession(
        connector=connector, headers=headers, timeout=timeout
    ) as session:
        yield Client(session, url)
