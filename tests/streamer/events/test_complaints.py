"""What the log says of a stream that is being misread."""

import asyncio
import json

import pytest
from aiokafka import TopicPartition

from countcast.streamer.events import complaints
from countcast.streamer.events.decoder import Rejection
from countcast.streamer.events.event import Event, Reason, Refusal
from countcast.streamer.files.formats.sample import Sample
from countcast.streamer.kafka.client.message import Message
from countcast.streamer.kafka.input.decoding import Decoding
from countcast.streamer.kafka.routing.envelope import Part
from countcast.streamer.service.service import Service
from countcast.streamer.settings.schema import Settings

SENT_MS = 1_800_000_000_000


@pytest.fixture(autouse=True)
def _no_patience(monkeypatch):
    """The minute passes at the next await that sleeps."""
    monkeypatch.setattr(complaints, "PATIENCE_S", 0)


def decoding(**settings):
    chosen = Settings(**settings)
    registry = Service(chosen).schema_registry
    return Decoding(TopicPartition("orders", 3), registry, chosen.mapping, chosen.views)


async def feed(reader, *values, refused=()):
    for offset, value in enumerate(values, start=40):
        messages = [Message(3, offset, SENT_MS, None, value and json.dumps(value).encode())]
        decoded = await reader.decode(messages)
        reader.note(messages, decoded, [*decoded.rejections, *refused])
    await asyncio.sleep(0.001)


async def test_a_minute_of_rejections_is_logged_once_with_the_reason_and_an_example(caplog):
    reader = decoding()
    for _ in range(2):
        await feed(reader, {"shop": "eu"}, {"shop": "us"})
    (line,) = caplog.messages
    assert line.startswith("Topic orders, partition 3: every message has been rejected")
    assert all(part in line for part in ("offset 40", "missing_series", '{"shop": "eu"}'))


@pytest.mark.parametrize("kept", [{"series": "a"}, None])
async def test_one_message_that_is_counted_or_skipped_ends_the_minute(caplog, kept):
    await feed(decoding(), {"shop": "eu"}, kept)
    assert caplog.messages == []


@pytest.mark.parametrize(
    "settings", [{"mapping": {"where": {"op": "c"}}}, {"views": [{"name": "a", "by": ["shop"]}]}]
)
async def test_a_minute_of_skipping_is_logged_once_with_an_example(caplog, settings):
    reader = decoding(**settings)
    for _ in range(2):
        await feed(reader, None, {"schema": None, "payload": {"kind": "c"}}, {"kind": "u"})
    (line,) = caplog.messages
    assert line.startswith("Topic orders, partition 3: every message has been skipped")
    assert line.endswith("the message at offset 41 is {'kind': 'c'}")


async def test_one_message_that_feeds_a_series_ends_the_minute_of_skipping(caplog):
    await feed(decoding(mapping={"where": {"op": "c"}}), {"op": "u"}, {"op": "c", "series": "a"})
    assert caplog.messages == []


async def test_the_engines_refusals_count_with_or_without_a_router(caplog):
    await feed(decoding(), {"series": "a"}, refused=[Rejection(0, None, Reason.FUTURE, "ahead")])
    parts = [Part(Event("b", 5.0), 5.0, events, []) for events in (2, 0)]
    decoding().note_parts(parts, [Refusal(0, Reason.LATE, "closed")])
    await asyncio.sleep(0.001)
    assert ["as future: ahead" in caplog.messages[0], "as late" in caplog.messages[1]] == [True] * 2


@pytest.mark.parametrize("views", [[], [{"name": "all"}]])
async def test_a_timestamp_path_that_matches_nothing_is_logged_with_an_example(caplog, views):
    await feed(decoding(mapping={"timestamp": "at"}, views=views), {"series": "a", "time": 5})
    (line,) = caplog.messages
    assert "no message has had at, which mapping.timestamp names" in line
    assert line.endswith("{'series': 'a', 'time': 5}")


@pytest.mark.parametrize("at", [SENT_MS, SENT_MS - 1])
async def test_a_time_that_is_found_is_no_complaint_even_if_it_is_the_messages_own(caplog, at):
    await feed(decoding(mapping={"timestamp": "at"}), {"series": "a"}, {"series": "a", "at": at})
    assert caplog.messages == []


def test_check_doubts_a_timestamp_path_that_the_sample_lacks(tmp_path):
    (sample := tmp_path / "sample.jsonl").write_text('{"series": "a", "time": 5}\n')
    doubts = [
        list(Sample(sample, Settings(mapping={"timestamp": p})).doubts()) for p in ("at", "time")
    ]
    assert doubts == [["no message of the sample has at, which mapping.timestamp names"], []]


async def test_other_tasks_run_while_a_long_bad_list_is_decoded():
    message = Message(3, 0, SENT_MS, None, json.dumps([{}] * 20_000).encode())
    task, turns = asyncio.create_task(decoding().decode([message])), 0
    while not task.done():
        turns += 1
        await asyncio.sleep(0)
    assert len(task.result().rejections) == 20_000
    assert turns >= 20
