"""A deployment on the real broker, under names of its own. Mark users `xdist_group("kafka")`."""

import asyncio
import json
import time
import tomllib
import uuid
from collections import defaultdict
from datetime import datetime

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from countcast.streamer.kafka.client.clients import patiently, running
from countcast.streamer.settings.kafka import KafkaSettings
from tests.support.daemon import Daemon, countcast
from tests.support.kafka_broker import bootstrap as shared_bootstrap

START_S = 1_700_000_400
"""An instant long past, on the edge of a ten-minute bucket."""
TOPICS = ("events", "forecasts", "alerts", "rejected", "state")
EXACT = {"refit.enabled": False, "stream.idle_watermark": False}
"""Settings under which the output depends on the events alone."""


class Site:
    """`settings` maps dotted keys to values, and can be changed between workers."""

    def __init__(self, folder, settings=None, partitions=None, bootstrap=None):
        self.folder = folder
        self.bootstrap = bootstrap or shared_bootstrap()
        self.name = f"test-{uuid.uuid4().hex[:8]}"
        self.settings = {
            **EXACT,
            "kafka.bootstrap": self.bootstrap,
            "kafka.group": self.name,
            **{f"kafka.topics.{kind}": self.topic(kind) for kind in TOPICS},
            **(settings or {}),
        }
        self.rules = ""
        self.replicas = self.bootstrap.count(",") + 1
        # A frozen node of several should not hold a test up.
        self.patience_ms = 3000 if self.replicas > 1 else 40_000
        if partitions:
            self.create("events", partitions)

    def topic(self, kind):
        return f"{self.name}.{kind}"

    @property
    def config(self):
        lines = [f"{key} = {json.dumps(value)}\n" for key, value in self.settings.items()]
        return "".join(lines) + self.rules

    @property
    def kafka(self):
        return KafkaSettings(**tomllib.loads(self.config)["kafka"])

    def worker(self, *flags, **options):
        return Daemon(self.folder, *flags, config=self.config, **options)

    def command(self, *arguments, **options):
        path = self.folder / f"{self.name}.toml"
        path.write_text(self.config)
        return countcast(*arguments, "--config", path, **options)

    def admin(self, call):
        """The result of `await call(admin_client)`."""

        async def run():
            admin = AIOKafkaAdminClient(
                bootstrap_servers=self.bootstrap, request_timeout_ms=self.patience_ms
            )
            await admin.start()
            try:
                return await call(admin)
            finally:
                await admin.close()

        return asyncio.run(run())

    def create(self, kind, partitions, configuration=None):
        topic = NewTopic(self.topic(kind), partitions, self.replicas, topic_configs=configuration)
        [(_, code, message)] = self.admin(lambda admin: admin.create_topics([topic])).topic_errors
        assert not code, message

    def send(self, events, kind="events", key=None, partition=None, headers=None, **options):
        """Events are JSON values or bytes. `key` and `partition` are functions of an event."""

        async def run():
            producer = AIOKafkaProducer(
                bootstrap_servers=self.bootstrap,
                enable_idempotence=True,
                max_batch_size=1 << 18,
                **options,
            )
            async with running(producer):
                deliveries = [
                    await producer.send(
                        self.topic(kind),
                        each if isinstance(each, bytes | None) else json.dumps(each).encode(),
                        key=(key or _series_key)(each),
                        partition=partition and partition(each),
                        headers=headers,
                    )
                    for each in events
                ]
                return await asyncio.gather(*deliveries)

        return asyncio.run(run())

    def read(self, kind, until=lambda records: True, seconds=120):
        """Every committed record of a topic, once there are no more and `until` holds of them."""
        return asyncio.run(self._read(self.topic(kind), until, time.monotonic() + seconds))

    def values(self, kind, count=0):
        records = self.read(kind, lambda records: len(records) >= count)
        return [json.loads(record.value) for record in records]

    def counts(self, count=0):
        """For each series, the (start, count) of its closed buckets in the order published."""
        closed = defaultdict(list)
        for forecast in self.values("forecasts", count):
            previous = forecast["previous"]
            closed[forecast["series"]].append((_seconds(previous["timestamp"]), previous["count"]))
        return dict(closed)

    def committed(self):
        """The group's offset in each partition of the events topic."""
        offsets = self.admin(
            lambda admin: patiently(lambda: admin.list_consumer_group_offsets(self.name))
        )
        events = self.settings["kafka.topics.events"]
        return {tp.partition: at.offset for tp, at in offsets.items() if tp.topic == events}

    async def _read(self, topic, until, deadline):
        consumer = AIOKafkaConsumer(
            bootstrap_servers=self.bootstrap,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
            fetch_max_wait_ms=50,
        )
        records = []
        async with consumer:
            while topic not in await consumer.topics():
                assert time.monotonic() < deadline, f"{topic} does not exist"
                await asyncio.sleep(0.1)
            await consumer.beginning_offsets([TopicPartition(topic, 0)])  # Loads its metadata.
            numbers = consumer.partitions_for_topic(topic)
            partitions = [TopicPartition(topic, number) for number in numbers]
            consumer.assign(partitions)
            while True:
                for fetched in (await consumer.getmany(timeout_ms=50)).values():
                    records += fetched
                at_end = [
                    await consumer.position(tp) == consumer.highwater(tp) for tp in partitions
                ]
                if all(at_end) and until(records):
                    return records
                assert time.monotonic() < deadline, f"{topic} has only {len(records)} records"


def _series_key(event):
    return event["series"].encode() if isinstance(event, dict) else b"key"


def headers(record):
    return {name: value.decode() for name, value in record.headers}


def event(series, time_s, count=1, **more):
    return {"series": series, "timestamp": time_s, "count": count, **more}


def _seconds(timestamp):
    return datetime.fromisoformat(timestamp).timestamp()


def refusal(worker):
    """The message of a worker that exits as it does for what the user must cure."""
    assert worker.process.wait(200) == 2
    assert "Traceback" not in worker.log
    return worker.log.splitlines()[-1]
