"""Tokens for SASL OAUTHBEARER: by OAuth's client credentials, or signed for Amazon MSK."""

import asyncio
import functools
import logging
import math
import re
import time
from urllib.parse import quote_plus

import aiohttp
import msgspec
from aiokafka.abc import AbstractTokenProvider
from yarl import URL

from countcast.streamer.common.errors import UserError
from countcast.streamer.common.fetch import TooLong, basic_login, fetch, why
from countcast.streamer.common.tls import trusting
from countcast.streamer.settings.kafka import SaslSettings

log = logging.getLogger(__name__)

_RENEW_AFTER = 0.8
"""The share of a token's life after which the next connection gets a new one."""
_UNSTATED_LIFE_S = 60.0
_RETRY_S = 1.0
_MOST_BYTES = 1 << 20


class NoToken(ConnectionError):
    """To aiokafka this is a connection that failed, which it tries again."""

    def __init__(self, cause: str, refused: bool = False) -> None:
        super().__init__(cause)
        self.refused = refused
        """Whether the settings must change before another try can work."""


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float | None = None


class _Denial(msgspec.Struct):
    error: str


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """aiokafka asks for a token at each new connection."""

    def __init__(self, sasl: SaslSettings) -> None:
        self._sasl = sasl
        self._token = ""
        self._renew_at = self._expires_at = -math.inf
        self._renewal: asyncio.Task[NoToken | None] | None = None
        self._warned = False

    def extensions(self) -> dict[str, str]:
        return dict(pair.split("=", 1) for pair in self._sasl.extensions)

    async def token(self) -> str:
        """Raises NoToken, unless the last one is still good."""
        if time.time() >= self._renew_at:
            if self._renewal is None or self._renewal.done():
                self._renewal = asyncio.create_task(self._renew())
            failure = await asyncio.shield(self._renewal)
            if failure and time.time() >= self._expires_at:
                raise NoToken(str(failure), failure.refused)
        return self._token

    async def _renew(self) -> NoToken | None:
        asked_at = time.time()
        try:
            if self._sasl.mechanism == "AWS_MSK_IAM":
                self._token, life_s = await asyncio.to_thread(_sign, self._sasl.region)
            else:
                self._token, life_s = await _request(self._sasl)
        except NoToken as failure:
            if time.time() < self._expires_at and not self._warned:
                log.warning("The token for Kafka was not renewed, and is used on: %s", failure)
                self._warned = True
            self._renew_at = min(time.time() + _RETRY_S, self._expires_at)
            return failure
        self._renew_at, self._expires_at = asked_at + _RENEW_AFTER * life_s, asked_at + life_s
        self._warned = False
        return None


@functools.cache
def tokens_for(sasl: SaslSettings) -> Tokens:
    """One for all the clients of a process, so that they share each token."""
    return Tokens(sasl)


async def _request(sasl: SaslSettings) -> tuple[str, float]:
    """RFC 6749, 4.4. The client's id and secret are form-encoded, as its 2.3.1 asks."""
    server = f"the token server at {sasl.token_url}"
    secret = sasl.client_secret.get_secret_value() if sasl.client_secret else ""
    login = basic_login(quote_plus(sasl.client_id or ""), quote_plus(secret))
    wanted = {"scope": sasl.scope, "audience": sasl.audience, "resource": sasl.resource}
    form = {"grant_type": "client_credentials"} | {k: v for k, v in wanted.items() if v}
    try:
        tls = await asyncio.to_thread(trusting, sasl.ca_file, "kafka.sasl.ca_file")
        async with aiohttp.ClientSession() as session:
            url = URL(sasl.token_url or "")
            answer = await fetch(session.post, url, tls, _MOST_BYTES, headers=login, data=form)
    except UserError as error:
        raise NoToken(str(error), refused=True) from None
    except (aiohttp.ClientError, OSError, TooLong) as error:
        raise NoToken(f"{server} gave no token: {why(error, 'kafka.sasl.ca_file')}") from None
    if answer.status in (400, 401, 403):
        denial = answer.read(_Denial)
        # Only the code is shown, since a description might quote the secret.
        code = denial.error if denial and re.fullmatch(r"[a-z_]{1,40}", denial.error) else None
        raise NoToken(
            f"{server} refused client {sasl.client_id!r} ({code or answer.status}); "
            "check kafka.sasl.client_id, .client_secret, .scope, .audience and .resource",
            refused=True,
        )
    grant = answer.read(_Grant) if answer.status == 200 else None
    if not (grant and re.fullmatch(r"[!-~]+", grant.access_token)):
        raise NoToken(
            f"{server} gave status {answer.status} and no token; "
            "if that lasts, check kafka.sasl.token_url"
        )
    life_s = grant.expires_in or 0
    return grant.access_token, life_s if 0 < life_s < math.inf else _UNSTATED_LIFE_S


def _sign(region: str | None) -> tuple[str, float]:
    """AWS's signer finds the credentials, as its other tools do."""
    try:
        from aws_msk_iam_sasl_signer.MSKAuthTokenProvider import generate_auth_token
    except ImportError:
        raise NoToken(
            "AWS_MSK_IAM needs AWS's signer; in countcast's folder, run pip install '.[msk]'",
            refused=True,
        ) from None
    try:
        token, expires_ms = generate_auth_token(region)
    except Exception as error:  # With no credentials at all, it is an AttributeError.
        raise NoToken(
            f"no token was signed for MSK ({type(error).__name__}); check that this process has "
            "AWS credentials, as with aws sts get-caller-identity"
        ) from None
    # The token dies with the temporary credentials that signed it, so it is not kept for long.
    return token, min(expires_ms / 1000 - time.time(), _UNSTATED_LIFE_S)
