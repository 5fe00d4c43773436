"""The questions that the source asks of Prometheus' HTTP API.

Times are whole milliseconds, as Prometheus keeps them. Answers are decoded a series at a time, so
that a long one does not hold the event loop.
"""

import asyncio
import logging
import re
from collections.abc import Iterator
from http import HTTPStatus
from typing import Any, TypeVar

import aiohttp
import msgspec

from countcast.streamer.monitoring.outgoing import RequestError, Target

log = logging.getLogger("countcast.prometheus")

Shape = TypeVar("Shape")

MAX_ANSWER_BYTES = 64 << 20
QUERY_TIMEOUT_S = 30
_ANSWER_TIMEOUT_S = 2.0 * QUERY_TIMEOUT_S
"""For a server, or a front end of one, that does not keep to the time that it is given."""
_REFUSALS = (
    HTTPStatus.BAD_REQUEST,
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
    HTTPStatus.UNPROCESSABLE_ENTITY,
)
_NOT_THE_API = "its answer is not from Prometheus' API; check the URL"
_NUMBER = re.compile(r"\d{1,12}(\.\d+)?")
_REMARK = re.compile(r"PromQL (info|warning): |\d+ more .*annotations omitted")
"""A warning about the expression itself. Any other means that a store did not answer."""
_CAPPED = re.compile(r"results may be truncated(?:.*enforced: (\d{1,18}))?")
"""Mimir says this whenever it has a limit on `/series`, however few series there are."""


class RefusedError(RequestError):
    """The server will not answer this question, but may answer it for a shorter time.

    Servers agree neither on the status nor on the words that tell a limit from a mistake.
    """


class TimedOutError(RefusedError):
    """The question may be too heavy, or the server may only have been busy."""


class _Histogram(msgspec.Struct):
    count: str


class Samples(msgspec.Struct):
    metric: dict[str, str]
    values: list[tuple[float, str]] = []
    histograms: list[tuple[float, _Histogram]] = []

    def points(self) -> list[tuple[float, str]]:
        """Seconds and value, oldest first. A native histogram's is its count of observations."""
        if not self.histograms:
            return self.values
        return sorted([*self.values, *((at_s, each.count) for at_s, each in self.histograms)])


class _Answer(msgspec.Struct):
    status: str
    data: msgspec.Raw = msgspec.Raw(b"null")
    error: str = ""
    error_type: str = msgspec.field(default="", name="errorType")
    warnings: list[str] | None = None
    is_partial: bool = msgspec.field(default=False, name="isPartial")
    """How a VictoriaMetrics cluster says that a store did not answer."""


class _Matrix(msgspec.Struct):
    result: list[msgspec.Raw]


class _Instant(msgspec.Struct):
    result: list[Any]
    """A scalar, or from VictoriaMetrics a vector of one."""


class Client:
    def __init__(self, target: Target, turns: asyncio.Semaphore) -> None:
        """`turns` limits how many questions the clients that share it have open at once."""
        self._target, self._turns = target, turns
        self._remarked = False

    async def now_ms(self) -> int:
        """The server's time. VictoriaMetrics' is behind by as long as it takes to store samples."""
        # It counts as no success: a server that can answer nothing else still tells the time.
        try:
            answer = await self._request("query", {"query": "time()"})
        except TimedOutError as error:  # No question is lighter, so this is an outage.
            raise RequestError(str(error), error.status) from None
        match _decode(answer.data, _Instant).result:
            case [_, str(text)] | [{"value": [_, str(text)]}] if _NUMBER.fullmatch(text):
                return round(float(text) * 1000)
        raise RequestError(_NOT_THE_API)

    async def series(self, selector: str, start_ms: int, end_ms: int) -> Iterator[dict[str, str]]:
        """The labels of the series that have samples in or near a span of time."""
        question = {"match[]": selector, "start": start_ms / 1000, "end": end_ms / 1000}
        found = _decode(await self._ask("series", question), list[msgspec.Raw])
        return (_decode(labels, dict[str, str]) for labels in found)

    async def samples(self, selector: str, start_ms: int, end_ms: int) -> Iterator[Samples]:
        """Samples as they were scraped. A range query would repeat the last one across a gap."""
        # The line break ends any comment in the selector.
        question = {"query": f"{selector}\n[{end_ms - start_ms}ms]", "time": end_ms / 1000}
        return await self._matrix("query", question)

    async def evaluate(self, expression: str, times_s: range) -> Iterator[Samples]:
        """An expression's values at each of these times."""
        span = {"start": times_s[0], "end": times_s[-1], "step": times_s.step}
        return await self._matrix("query_range", {"query": expression, **span})

    async def _matrix(self, endpoint: str, question: dict[str, Any]) -> Iterator[Samples]:
        answer = await self._ask(endpoint, question | {"timeout": QUERY_TIMEOUT_S})
        return (_decode(series, Samples) for series in _decode(answer, _Matrix).result)

    async def _ask(self, endpoint: str, question: dict[str, Any]) -> msgspec.Raw:
        try:
            answer = await self._request(endpoint, question)
        except TimedOutError:
            await self.now_ms()  # A gateway says the same of a server that is down.
            raise
        warnings = answer.warnings or []
        if endpoint == "series":
            _check_cap(answer)
            warnings = [warning for warning in warnings if not _CAPPED.search(warning)]
        troubles = [warning for warning in warnings if not _REMARK.match(warning)]
        if troubles or answer.is_partial:
            cause = _quoted(troubles[0]) if troubles else "a store did not answer"
            raise RequestError(f"its answer may lack data: {cause}")
        if warnings and not self._remarked:
            self._remarked = True
            log.warning("Prometheus remarks: %s", _quoted(warnings[0]))
        self._target.succeeded()
        return answer.data

    async def _request(self, endpoint: str, question: dict[str, Any]) -> _Answer:
        path = f"/api/v1/{endpoint}"
        try:
            async with (
                self._turns,
                asyncio.timeout(_ANSWER_TIMEOUT_S),
                self._target.request("GET", path, params=question) as response,
            ):
                body = await _read(response)
        except TimeoutError:
            raise TimedOutError("it did not answer in time") from None
        if response.status != HTTPStatus.OK:
            raise _failure(response, body)
        try:
            return _decode(body, _Answer)
        except RequestError:
            # VictoriaMetrics adds an error to the end of an answer that it has begun to send.
            if (start := body.rfind(b'{"status":"error"')) < 0:
                raise
            raise RefusedError(_quoted(_decode(body[start:], _Answer).error)) from None


async def _read(response: aiohttp.ClientResponse) -> bytearray:
    body = bytearray()
    async for part in response.content.iter_any():
        body += part
        if len(body) > MAX_ANSWER_BYTES:
            raise RefusedError("its answer is too large; ask for fewer series")
    return body


def _check_cap(answer: _Answer) -> None:
    """A list of series that is as long as the server's limit may have been cut short."""
    for found in filter(None, map(_CAPPED.search, answer.warnings or ())):
        if found[1] and len(_decode(answer.data, list[msgspec.Raw])) >= int(found[1]):
            raise RefusedError(
                f"it lists at most {found[1]} series; narrow prometheus.selector, split it into "
                "several, or raise the server's max_series_query_limit"
            )


def _failure(response: aiohttp.ClientResponse, body: bytearray) -> RequestError:
    """Prometheus' own complaints are passed on. A proxy's page might quote our headers."""
    plain = RequestError.from_answer(response)
    if response.status == HTTPStatus.GATEWAY_TIMEOUT:
        plain = TimedOutError(str(plain), plain.status, plain.retry_after_s)
    try:
        answer = _decode(body, _Answer)
    except RequestError:
        return plain
    complaint = _quoted(answer.error)
    if response.status in _REFUSALS:
        return RefusedError(complaint, response.status)
    if answer.error_type == "timeout" or "timed out" in complaint:
        return TimedOutError(complaint, response.status)
    return plain


def _quoted(complaint: str) -> str:
    """A complaint may quote the address of a remote store, whose query or login is a secret."""
    text = re.sub(r"(?<=://)\S*@", "***@", complaint[:2000])
    text = re.sub(r"(://[^\s?]*)\?[^\s\"]*", r"\1", text)
    # VictoriaMetrics repeats the question first, and gives the cause last.
    return ascii(text if len(text) <= 400 else f"{text[:150]} ... {text[-250:]}")


def _decode(text: bytearray | msgspec.Raw, shape: type[Shape]) -> Shape:
    try:
        return msgspec.json.decode(text, type=shape)
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise RequestError(_NOT_THE_API) from None
