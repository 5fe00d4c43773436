import json
import time

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from aiokafka.partitioner import DefaultPartitioner

from countcast.streamer.common.errors import UserError
from countcast.streamer.sending import client, to_http
from countcast.streamer.sending.batches import BATCH_EVENTS, batches
from countcast.streamer.sending.order import in_sending_order
from countcast.streamer.settings.schema import Settings
from tests.support.daemon import Daemon, countcast
from tests.support.kafka import Site
from tests.support.needs import free_port
from tests.support.tables import read, rows

SHUFFLED = """series,timestamp,count
007,1969-01-01T00:10:00,3
sales,1969-01-01T00:05:00,5
007,1969-01-01T00:00:00,1
web,1969-01-01T00:00:00,4
007,1969-01-01T00:05:00,2
"""


@pytest.mark.xdist_group("kafka")
def test_events_reach_kafka_keyed_by_series_and_oldest_first(tmp_path):
    site, path = Site(tmp_path, partitions=3), tmp_path / "calls.csv"
    path.write_text(SHUFFLED)
    started_ms = 1000 * time.time()
    done = site.command("send", path, "--history")
    assert done.returncode == 0, done.stderr
    records = site.read("events", lambda records: len(records) == 5)
    assert [json.loads(record.value) for record in records if record.key == b"007"] == [
        {
            "series": "007",
            "timestamp": f"1969-01-01T00:{5 * n:02}:00",
            "count": n + 1,
            "history": True,
        }
        for n in range(3)
    ]
    for record in records:
        assert record.partition == DefaultPartitioner()(record.key, [0, 1, 2], [0, 1, 2])
        assert record.timestamp >= started_ms


def test_a_daemon_counts_what_is_sent_and_rejections_are_told_by_line(tmp_path):
    path, token = tmp_path / "calls.csv", {"COUNTCAST_TOKEN": "hunter2"}
    path.write_text(SHUFFLED + "web,1969-01-01T00:05:00,2.5\n")
    config = 'kind = "totals"\ninterval = "5m"\nrefit.enabled = false'
    with Daemon(tmp_path, config=config, env=token) as daemon:
        done = countcast("send", path, env=token | {"COUNTCAST_LISTEN": f":{daemon.port}"})
        daemon.headers["Authorization"] = "Bearer hunter2"
        assert "1969-01-01T00:15:00" in daemon.text("/v1/series/007")
    assert done.returncode == 1
    assert "5 accepted, 1 rejected (1 fractional_count)" in done.stdout
    assert f"{path}:7: rejected as fractional_count" in done.stderr


async def post_to(handler, table):
    app, rejected = web.Application(), []
    app.router.add_post("/v1/events", handler)
    async with TestServer(app, host="127.0.0.1") as server:
        url = client.daemon_url(f"127.0.0.1:{server.port}/")
        chunks = batches(table, False, lambda share: None)
        async with client.connected(url, Settings()) as daemon:
            await to_http.post(chunks, daemon, lambda row, _: rejected.append(row))
    return rejected


async def test_a_retry_repeats_its_key_and_each_batch_has_its_own(tmp_path):
    keys = []

    async def flaky(request):
        events = await request.json()
        keys.append(request.headers["Idempotency-Key"])
        if len(keys) == 1:
            request.transport.close()
        if len(keys) < 3:
            return web.Response(status=503)
        rejected = [{"index": 0, "reason": "late", "detail": ""}]
        report = {"accepted": len(events) - 1, "rejected": rejected}
        return web.json_response(report, status=200 if report["accepted"] else 400)

    table = read(tmp_path, "timestamp\n" + "2026-03-02\n" * (BATCH_EVENTS + 1))
    assert await post_to(flaky, table) == [0, BATCH_EVENTS]
    assert keys[0] == keys[1] == keys[2] != keys[3]


@pytest.mark.parametrize(("status", "cure"), [(401, "COUNTCAST_TOKEN"), (200, "check --url")])
async def test_an_answer_that_is_no_report_is_an_error(tmp_path, status, cure):
    async def stranger(_):
        return web.Response(status=status, text="hello")

    with pytest.raises(UserError, match=cure):
        await post_to(stranger, read(tmp_path, SHUFFLED))


async def test_an_address_that_never_answers_is_named_without_its_password(tmp_path, monkeypatch):
    monkeypatch.setattr(client, "_FIRST_CONTACT_S", 0)
    url = client.daemon_url(f"http://me:hunter2@127.0.0.1:{free_port()}")
    async with client.connected(url, Settings()) as daemon:
        with pytest.raises(UserError, match="cannot be reached") as caught:
            await to_http.post(batches(read(tmp_path, SHUFFLED), False, print), daemon, print)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("zone", ["UTC", "America/New_York"])
def test_the_hour_that_autumn_repeats_keeps_its_order_and_its_wall_times(tmp_path, zone):
    clocks = ["00:30", "01:00", "01:30", "01:00", "01:30", "02:00"]
    lines = [f"2026-11-01 {clock},{count}\n" for count, clock in enumerate(clocks)]
    table = read(tmp_path, "timestamp,count\n" + "".join(lines))
    assert rows(in_sending_order(table, Settings(timezone=zone, kind="totals"))) == rows(table)


@pytest.mark.xdist_group("kafka")
def test_on_kafka_the_interval_is_a_flag_and_wall_times_stay_wall_times(tmp_path):
    site, path = Site(tmp_path, partitions=1), tmp_path / "calls.csv"
    lines = [f"2026-03-02 {hour:02}:{m:02},2\n" for hour in (9, 11) for m in range(0, 60, 5)]
    path.write_text("timestamp,count\n" + "".join(lines))
    refused = site.command("send", path, "--history", "--interval", "8m")
    assert (refused.returncode, "5m or 10m or 15m" in refused.stderr) == (2, True)
    done = site.command("send", path, "--history", "--interval", "1h")
    assert "Sent 2 events" in done.stdout, done.stderr
    events = [json.loads(r.value) for r in site.read("events", lambda records: len(records) == 5)]
    assert [(event["timestamp"][11:], event["count"]) for event in events] == [
        ("09:00:00", None),
        ("09:00:00", 24),
        ("11:00:00", None),
        ("11:00:00", 24),
        ("12:00:00", None),
    ]
