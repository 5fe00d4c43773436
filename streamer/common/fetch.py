"""One small HTTP exchange with a service that Kafka depends on: a registry or a token server."""

import base64
import ssl
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import aiohttp
import msgspec
from yarl import URL

T = TypeVar("T")
_TIMEOUT = aiohttp.ClientTimeout(total=5)


class TooLong(Exception):
    pass


class Answer(NamedTuple):
    status: int
    body: bytes

    def read(self, shape: type[T]) -> T | None:
        """None unless the body is JSON of this shape."""
        try:
            return msgspec.json.decode(self.body, type=shape, strict=False)
        except (ValueError, RecursionError):
            return None


async def fetch(
    method: Callable[..., Any], url: URL, tls: ssl.SSLContext, most_bytes: int, **options: Any
) -> Answer:
    """`method` is a session's. No redirect is followed, since the request holds a secret."""
    body = bytearray()
    async with method(url, ssl=tls, timeout=_TIMEOUT, allow_redirects=False, **options) as response:
        async for chunk in response.content.iter_any():
            body += chunk
            if len(body) > most_bytes:
                raise TooLong
        return Answer(response.status, bytes(body))


def basic_login(user: str, password: str) -> dict[str, str]:
    return {"Authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}


def why(error: BaseException, ca_setting: str) -> str:
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return f"its certificate is not trusted; set {ca_setting} to the authority that signed it"
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, aiohttp.ClientConnectorError):
        refused = isinstance(error.os_error, ConnectionRefusedError)
        return "nothing listens there" if refused else f"no connection ({error.os_error})"
    return f"the exchange broke off ({type(error).__name__})"
