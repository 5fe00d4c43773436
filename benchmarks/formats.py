"""Each format's decoder, from a batch of messages to checked events, beside its bare library."""

import io
import tempfile
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import fastavro
import msgspec

from benchmarks.harness import Row, best_seconds
from benchmarks.kafka.throughput import per_second
from countcast.streamer.daemon.run import calm_the_collector
from countcast.streamer.events.decoder import Decoder
from countcast.streamer.events.framed.compile import compile_schema
from countcast.streamer.events.framed.frames import Source
from countcast.streamer.settings.mapping import MappingSettings
from tests.support.schemas import head, message_classes, record

BATCH = 5000
"""The most that a worker takes in one poll."""
AVRO = record(
    "Event",
    series="string",
    timestamp={"type": "long", "logicalType": "timestamp-millis"},
    count="long",
)
PROTO = """
syntax = "proto3";
import "google/protobuf/timestamp.proto";
message Event { string series = 1; google.protobuf.Timestamp timestamp = 2; int64 count = 3; }
"""


class Format(NamedTuple):
    name: str
    kind: str
    """As a registry names it. Empty if there is no frame."""
    schema: str
    body: Callable[[str, int], bytes]
    """An arrival of a series, at a time in milliseconds."""
    library: str
    bare: Callable[[list[bytes]], object]

    def message(self, series: str, time_ms: int) -> bytes:
        indexes = b"\0" if self.kind == "PROTOBUF" else b""
        return (head(1) if self.kind else b"") + indexes + self.body(series, time_ms)


def formats() -> list[Format]:
    with tempfile.TemporaryDirectory() as folder:
        event: Any = message_classes(folder, {"event.proto": PROTO})["Event"]
    avro, parse_json = fastavro.parse_schema(AVRO), msgspec.json.Decoder().decode
    parse_avro, parse_protobuf = fastavro.schemaless_reader, event.FromString

    def as_json(series: str, time_ms: int) -> bytes:
        return msgspec.json.encode({"series": series, "timestamp": time_ms, "count": 1})

    def as_avro(series: str, time_ms: int) -> bytes:
        body = io.BytesIO()
        fastavro.schemaless_writer(body, avro, {"series": series, "timestamp": time_ms, "count": 1})
        return body.getvalue()

    def as_protobuf(series: str, time_ms: int) -> bytes:
        stamp = {"seconds": time_ms // 1000, "nanos": time_ms % 1000 * 10**6}
        return bytes(event(series=series, timestamp=stamp, count=1).SerializeToString())

    def from_json(bodies: list[bytes]) -> object:
        return [parse_json(body) for body in bodies]

    def from_avro(bodies: list[bytes]) -> object:
        return [parse_avro(io.BytesIO(body), avro) for body in bodies]

    def from_protobuf(bodies: list[bytes]) -> object:
        return [parse_protobuf(body) for body in bodies]

    def fields_from_protobuf(bodies: list[bytes]) -> object:
        return [
            (each.series, (at := each.timestamp).seconds, at.nanos, each.count)
            for each in map(parse_protobuf, bodies)
        ]

    avro_text = msgspec.json.encode(AVRO).decode()
    return [
        Format("JSON", "", "", as_json, "msgspec", from_json),
        Format("JSON Schema", "JSON", '{"type": "object"}', as_json, "msgspec", from_json),
        Format("Avro", "AVRO", avro_text, as_avro, "fastavro", from_avro),
        Format("Protobuf", "PROTOBUF", PROTO, as_protobuf, "protobuf", from_protobuf),
        # Unlike the others, that library makes no Python value until a field is asked for.
        Format(
            "Protobuf",
            "PROTOBUF",
            PROTO,
            as_protobuf,
            "protobuf, with the fields read",
            fields_from_protobuf,
        ),
    ]


def run(quick: bool) -> Iterator[Row]:
    calm_the_collector()
    for each in formats():
        ours, bare = _rates(each, turns=2 if quick else 40)
        work, beside = f"Decoding {each.name}", f"bare {each.library}: {per_second(bare)}"
        target = ("0.5", ours >= 0.5 * bare) if each.kind else ()
        yield Row(work, per_second(ours), beside, ours / bare, *target)


def _rates(form: Format, turns: int) -> tuple[float, float]:
    """The two take turns, so that a drift in the machine's speed falls on both."""
    arrivals = [(f"queue-{n % 1000}", 1_772_442_000_000 + 7 * n) for n in range(BATCH)]
    bodies = [form.body(*each) for each in arrivals]
    messages = [form.message(*each) for each in arrivals]
    schemas = (
        {head(1): compile_schema(1, form.kind, [Source("", form.schema)])} if form.kind else {}
    )
    decoder, sent_s = Decoder(MappingSettings()), [1.8e9] * BATCH

    def decode() -> Any:
        return decoder.decode(messages, sent_s, schemas=schemas)

    if [(each.series, round(1000 * each.time_s)) for each in decode().events] != arrivals:
        raise AssertionError(f"{form.name} was misread")
    times = [(best_seconds(decode), best_seconds(lambda: form.bare(bodies))) for _ in range(turns)]
    ours_s, bare_s = map(min, zip(*times, strict=True))
    return BATCH / ours_s, BATCH / bare_s
