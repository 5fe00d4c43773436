"""Requests to the user's other servers, with failures told in words that hold no secret.

aiohttp's own messages quote the URL, so none of them is ever passed on.
"""

import asyncio
import contextlib
import logging
import os
import random
import time
from collections.abc import AsyncIterator, Mapping
from typing import Any

import aiohttp
from pydantic import SecretStr
from yarl import URL

from countcast.streamer.common.tls import default_trust
from countcast.streamer.service.meters import Meters

log = logging.getLogger("countcast.outgoing")

_FIRST_RETRY_S = 0.5
_LONGEST_RETRY_S = 30.0
_LONGEST_RETRY_AFTER_S = 300
_REMIND_EVERY_S = 300


class RequestError(Exception):
    """Its message is safe to log."""

    def __init__(self, cause: str, status: int | None = None, retry_after_s: float = 0) -> None:
        super().__init__(cause)
        self.status = status
        self.retry_after_s = retry_after_s

    @property
    def is_final(self) -> bool:
        """The server has refused this very body, so sending it again cannot help."""
        return self.status in (400, 413, 422)

    @classmethod
    def from_answer(cls, response: aiohttp.ClientResponse) -> "RequestError":
        cause = f"it answered with HTTP status {response.status}"
        if response.status in (401, 403):
            cause += "; check the credentials"
        elif 300 <= response.status < 400 or response.status in (404, 405):
            cause += "; check the URL"
        wait = response.headers.get("Retry-After", "")
        wait_s = min(float(wait), _LONGEST_RETRY_AFTER_S) if wait.isdecimal() else 0
        return cls(cause, response.status, wait_s)


class Target:
    """A server, known to logs and metrics only by its name in the settings."""

    def __init__(
        self,
        name: str,
        url: SecretStr,
        headers: Mapping[str, SecretStr],
        session: aiohttp.ClientSession,
        meters: Meters,
    ) -> None:
        self.name = name
        self._url = url
        self._headers = {key: value.get_secret_value() for key, value in headers.items()}
        self._session, self._tls = session, default_trust()
        self._succeeded = meters.requests.labels(name, "succeeded")
        self._failed = meters.requests.labels(name, "failed")
        self._dropped = meters.dropped.labels(name)
        self._pause_s = 0.0
        self._remind_at = 0.0

    @contextlib.asynccontextmanager
    async def request(
        self, method: str, path: str = "", **options: Any
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        """Raises RequestError if no answer comes. The answer's status is the caller's to judge."""
        try:
            url = URL(self._url.get_secret_value())
            if path:
                url = url.with_path(url.path.rstrip("/") + path).with_query(url.query)
            # A redirect would carry the secret headers to a server that the user never named.
            async with self._session.request(
                method, url, headers=self._headers, ssl=self._tls, allow_redirects=False, **options
            ) as response:
                yield response
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise RequestError(_cause(error)) from None

    async def post_json(self, path: str, body: bytes) -> None:
        payload = aiohttp.BytesPayload(body, content_type="application/json")
        await self.call("POST", path, data=payload)

    async def call(self, method: str, path: str = "", **options: Any) -> None:
        """A request whose answer matters only for its status."""
        async with self.request(method, path, **options) as response:
            if not 200 <= response.status < 300:
                raise RequestError.from_answer(response)
        self.succeeded()

    def succeeded(self) -> None:
        self._succeeded.inc()
        if self._pause_s:
            log.info("%s is answering again", self.name)
        self._pause_s = self._remind_at = 0.0

    def give_up(self, error: RequestError, alerts: int) -> None:
        self._failed.inc()
        self._dropped.inc(alerts)
        log.error(
            "%s refused %d alerts, which it will not be sent again: %s; check that its kind suits "
            "the service, and any routing_key",
            *(self.name, alerts, error),
        )

    async def back_off(self, error: RequestError) -> None:
        """Record a failure, and wait longer than after the one before."""
        self._failed.inc()
        if time.monotonic() >= self._remind_at:
            log.warning("A request to %s failed, and will be retried: %s", self.name, error)
            self._remind_at = time.monotonic() + _REMIND_EVERY_S
        self._pause_s = min(max(2 * self._pause_s, _FIRST_RETRY_S), _LONGEST_RETRY_S)
        await asyncio.sleep(max(self._pause_s * random.uniform(0.7, 1), error.retry_after_s))


def _cause(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "it did not answer in time"
    if isinstance(error, aiohttp.ClientSSLError):
        return "TLS failed; check http or https in the URL, or name its CA in SSL_CERT_FILE"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno) if error.errno > 0 else "its host name was not found"
    return type(error).__name__
