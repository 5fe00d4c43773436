"""POST /v1/events."""

import asyncio
import contextlib
import hashlib
import time
from typing import Any

from aiohttp import web

from countcast.streamer.common.limits import MAX_REQUEST_BYTES
from countcast.streamer.embedded.driver import Driver, KeyReusedError, Receipt, UnavailableError
from countcast.streamer.events.complaints import Complaints
from countcast.streamer.events.decoder import Decoded, Decoder
from countcast.streamer.events.event import Reason, Refusal
from countcast.streamer.service.service import Service
from countcast.streamer.web.answers import answer, refusal
from countcast.streamer.web.uploads import READ_WITHIN_S, Uploads

_AT_ONCE = 32  # Further requests wait undecoded, so a slow disk slows the senders.
_DECODE_INLINE_BYTES = 16 << 10
_REPORT_INLINE = 1000


def routes(service: Service, driver: Driver | None) -> list[web.AbstractRouteDef]:
    if driver is None:
        return [web.post("/v1/events", _refer_to_kafka)]
    return [web.post("/v1/events", _Ingest(service, driver).post)]


async def _refer_to_kafka(_: web.Request) -> web.Response:
    return refusal(409, "this daemon reads Kafka; publish events to its events topic")


class _Ingest:
    def __init__(self, service: Service, driver: Driver) -> None:
        self._driver = driver
        self._decoder = Decoder(service.settings.mapping, service.settings.views)
        self._complaints = Complaints("POST /v1/events", service.settings.mapping)
        self._skipped = service.meters.skipped
        self._uploads, self._places = Uploads(), asyncio.Semaphore(_AT_ONCE)

    async def post(self, request: web.Request) -> web.Response:
        if request.headers.get("Sec-Fetch-Site") == "cross-site":
            # Otherwise any page open in the operator's browser could post to a loopback daemon.
            return refusal(403, "pages of other sites may not post events")
        if (request.content_length or 0) > MAX_REQUEST_BYTES:
            return _too_large()
        async with contextlib.AsyncExitStack() as stack:
            try:
                body = await stack.enter_async_context(self._uploads.read(request))
            except web.HTTPRequestEntityTooLarge:
                return _too_large()
            except TimeoutError:
                return _too_slow()
            except (web.RequestPayloadError, ConnectionError):
                return refusal(400, "the body is cut short, or is not encoded as its header says")
            async with self._places:
                return await self._count(body, request.headers.get("Idempotency-Key"))

    async def _count(self, body: bytes, key: str | None) -> web.Response:
        if len(body) <= _DECODE_INLINE_BYTES:
            decoded = self._decode(body)
        else:
            decoded = await asyncio.to_thread(self._decode, body)
        receipt = Receipt(_digest(key.encode(errors="replace")), _digest(body)) if key else None
        undecoded = [rejection.reason for rejection in decoded.rejections]
        try:
            refusals = await self._driver.submit(decoded.events, receipt, undecoded)
        except KeyReusedError:
            return refusal(422, "this Idempotency-Key came before with another body; use a new one")
        except UnavailableError as error:
            response = refusal(503, f"no event was taken: {error}")
            response.headers["Retry-After"] = "1"
            return response
        self._skipped.inc(decoded.skipped)
        self._note(body, decoded, refusals)
        if len(undecoded) + len(decoded.events) > _REPORT_INLINE:
            return await asyncio.to_thread(_report, decoded, refusals)
        return _report(decoded, refusals)

    def _note(self, body: bytes, decoded: Decoded, refusals: list[Refusal]) -> None:
        if len(decoded.events) > len(refusals) or decoded.skipped:
            self._complaints.note_kept()
        elif bad := decoded.rejections or refusals:
            self._complaints.note_rejected(bad[0].reason, bad[0].detail, "a request", body)
        # A long body is not parsed again on the loop: its start serves as the example.
        self._complaints.note_times(
            decoded,
            lambda _: (
                self._decoder.untimed(body, lines=True)
                if len(body) <= _DECODE_INLINE_BYTES
                else f"{body[:200]!r}..."
            ),
        )

    def _decode(self, body: bytes) -> Decoded:
        return self._decoder.decode([body], [time.time()], lines=True)


def _report(decoded: Decoded, refusals: list[Refusal]) -> web.Response:
    found: list[tuple[int, Reason, str]] = [
        *((each.item or 0, each.reason, each.detail) for each in decoded.rejections),
        *((decoded.item(each.position) or 0, each.reason, each.detail) for each in refusals),
    ]
    # An item may feed several series. It is listed once for a reason, and accepted if any took it.
    details = {(index, reason): detail for index, reason, detail in reversed(found)}
    rejected = [
        {"index": index, "reason": reason, "detail": detail}
        for (index, reason), detail in sorted(details.items())
    ]
    refused = {each.position for each in refusals}
    taken = {item for at, item in enumerate(decoded.items) if at not in refused}
    accepted = len(taken) if decoded.items else len(decoded.events) - len(refusals)
    report: dict[str, Any] = {"accepted": accepted, "rejected": rejected}
    if decoded.skipped:
        report["skipped"] = decoded.skipped
    if rejected and not (report["accepted"] or decoded.skipped):
        report["error"] = f"no event was accepted: {rejected[0]['detail']}"
    response = answer(report)
    response.set_status(400 if "error" in report else 200)
    return response


def _too_large() -> web.Response:
    return refusal(413, f"a request can be {MAX_REQUEST_BYTES >> 20} MiB; send smaller batches")


def _too_slow() -> web.Response:
    why = f"the body took over {READ_WITHIN_S} s to arrive, or stalled while others waited"
    response = refusal(408, f"no event was taken: {why}; send it again")
    response.force_close()
    return response


def _digest(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=16).digest()
