"""A client that stalls holds up no other."""

import asyncio
import contextlib
import json
import socket

import pytest
from aiohttp.test_utils import TestClient, TestServer

from countcast.streamer.common.limits import MAX_REQUEST_BYTES
from countcast.streamer.embedded.driver import Driver
from countcast.streamer.embedded.store import Store
from countcast.streamer.service.service import Service
from countcast.streamer.settings.schema import Settings
from countcast.streamer.web import turns, uploads
from countcast.streamer.web.app import application
from tests.support.in_process import running
from tests.support.workers import serving

EVENT = json.dumps({"series": "a"}).encode()
LARGE = 1 << 19


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(turns, "PATIENCE_S", 0.3)


@pytest.fixture
async def client(tmp_path):
    service = Service(Settings())
    with Store(tmp_path) as store:
        driver = Driver(service, store)
        await driver.restore()
        server = TestServer(application(service, driver))
        async with running(driver.run(asyncio.Event())), TestClient(server) as client:
            yield client


@contextlib.asynccontextmanager
async def stalled(client, number, sent):
    """The first line of the answer to each upload, as a task."""
    head = f"POST /v1/events HTTP/1.1\r\nHost: x\r\nContent-Length: {2 * LARGE}\r\n\r\n".encode()
    streams = [await asyncio.open_connection(client.host, client.port) for _ in range(number)]
    for _, writer in streams:
        writer.write(head + b" " * sent)
        await writer.drain()
    for _ in range(10):  # Each round trip lets the server read more of them.
        await client.get("/healthz")
    answers = [asyncio.create_task(reader.readline()) for reader, _ in streams]
    yield answers
    for answer, (_, writer) in zip(answers, streams, strict=True):
        answer.cancel()
        writer.close()


async def accepted(client, body):
    async with client.post("/v1/events", data=body) as reply:
        return (await reply.json())["accepted"]


async def test_posts_go_on_while_uploads_stall(client):
    async with stalled(client, 40, sent=10) as answers:
        assert await accepted(client, EVENT) == 1
        assert await accepted(client, EVENT + b" " * LARGE) == 1
        assert not any(answer.done() for answer in answers)


async def test_a_large_upload_that_stalls_gives_way_to_one_that_waits(client, monkeypatch):
    monkeypatch.setattr(uploads, "READ_WITHIN_S", 3600)
    async with stalled(client, 32, sent=LARGE) as answers:
        assert await accepted(client, EVENT) == 1
        assert not any(answer.done() for answer in answers)
        assert await accepted(client, EVENT + b" " * LARGE) == 1
        assert b" 408 " in await next(asyncio.as_completed(answers))


@pytest.mark.parametrize("sent", [10, LARGE])
async def test_an_upload_that_stalls_times_out(client, monkeypatch, sent):
    monkeypatch.setattr(uploads, "READ_WITHIN_S", 0.2)
    async with stalled(client, 1, sent) as [answer]:
        assert b" 408 " in await answer


async def test_a_body_of_no_stated_length_is_held_to_the_limit(client):
    async def chunks(size):
        yield EVENT
        yield b" " * (size - len(EVENT))

    assert await accepted(client, chunks(MAX_REQUEST_BYTES)) == 1
    assert (await client.post("/v1/events", data=chunks(MAX_REQUEST_BYTES + 1))).status == 413


async def test_a_client_that_stops_reading_a_far_forecast_gives_way():
    async with serving(interval="1s") as worker:
        worker.totals(["a"], [5])
        loop = asyncio.get_running_loop()
        with socket.socket() as slow:
            slow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            slow.setblocking(False)
            await loop.sock_connect(slow, (worker.client.host, worker.client.port))
            request = b"GET /v1/series/a/forecast?horizon=200000 HTTP/1.1\r\nHost: x\r\n\r\n"
            await loop.sock_sendall(slow, request)
            assert b" 200 " in await loop.sock_recv(slow, 100)
            answer = await worker.get("/v1/series/a/forecast", horizon=10_081)
            assert len(answer["forecasts"]) == 10_081
