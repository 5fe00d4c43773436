"""Questions that a worker puts to all the workers, itself included.

A question changes nothing, so one that is lost or repeated does no harm. What the asker makes of
the answers enters its engines as input, and is committed with their state.
"""

import asyncio
from typing import Any, Protocol, TypeVar

import msgspec
from aiohttp import web

from countcast.streamer.service.service import Service
from countcast.streamer.web import peers
from countcast.streamer.web.answers import answer, refusal
from countcast.streamer.web.questions import QUESTIONS

PATH = "/v1/exchange"
_TIMEOUT_S = 10.0
_MOST_BYTES = 1 << 18
Answer = TypeVar("Answer")
Answer_co = TypeVar("Answer_co", covariant=True)


class Question(Protocol[Answer_co]):
    async def answer(self, service: Service) -> Answer_co:
        """From this worker's own engines."""


async def ask(
    service: Service, question: Question[Answer], form: type[Answer]
) -> tuple[list[Answer], list[peers.Silence]]:
    """The answers, this worker's first, and the workers that gave none."""
    answers, silences = [await question.answer(service)], []
    if service.peers:
        body = msgspec.json.encode(question)
        async for reply in peers.repeat(service, "POST", PATH, body, form, _TIMEOUT_S):
            if isinstance(reply, peers.Silence):
                silences.append(reply)
            else:
                answers.append(reply)
    return answers, silences


def routes(service: Service) -> list[web.RouteDef]:
    async def reply(request: web.Request) -> web.Response:
        if not 0 < (request.content_length or 0) <= _MOST_BYTES:
            return refusal(400, f"a question needs a Content-Length of up to {_MOST_BYTES} bytes")
        try:
            async with asyncio.timeout(_TIMEOUT_S):
                body = await request.read()
            question: Question[Any] = msgspec.json.decode(body, type=QUESTIONS)
        except (web.RequestPayloadError, ConnectionError, TimeoutError):
            return refusal(400, "the body did not arrive whole")
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            return refusal(400, f"this route is for workers' questions to each other: {error}")
        return answer(await question.answer(service))

    return [web.post(PATH, reply)]
