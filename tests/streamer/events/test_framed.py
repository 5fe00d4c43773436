"""Messages from confluent-kafka's serialisers, with their schemas in Apicurio Registry."""

import asyncio
import base64
import json
import random
import ssl
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from threading import get_ident

import fastavro
import pytest
from aiokafka import TopicPartition
from confluent_kafka.schema_registry import SchemaReference
from confluent_kafka.schema_registry.confluent.types import decimal_pb2
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from countcast.streamer.common import limits
from countcast.streamer.common.errors import UserError
from countcast.streamer.events.decoder import Decoder
from countcast.streamer.events.event import Event
from countcast.streamer.events.framed import registry as registry_module
from countcast.streamer.events.framed.frames import Frames, heads, schema_id
from countcast.streamer.events.framed.registry import Registry, Unavailable
from countcast.streamer.kafka.client.message import Message
from countcast.streamer.kafka.input.decoding import Decoding
from countcast.streamer.settings.kafka import SchemaRegistrySettings
from countcast.streamer.settings.schema import Settings
from tests.support import schemas
from tests.support.needs import program
from tests.support.schemas import Front, avro, head, json_schema, protobuf, record, registered

pytestmark = pytest.mark.xdist_group("kafka")
SENT_S = 1_800_000_000.0
NINE = datetime(2026, 3, 2, 9, 0, 7, 250_000, tzinfo=UTC)
NINE_S = NINE.timestamp()
PLACE = 'syntax = "proto3"; package geo; message Place { string region = 1; }'
CALLS = """
syntax = "proto3";
package calls;
import "place.proto";
import "google/protobuf/duration.proto";
import "google/protobuf/struct.proto";
import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto";
import "google/type/date.proto";
message Event {
  string series = 1;
  google.protobuf.Timestamp timestamp = 2;
  optional int64 count = 3;
  map<string, string> labels = 4;
  Weather covariates = 5;
  message Weather { double rain = 1; }
}
message Call {
  enum Outcome { ANSWERED = 0; ABANDONED = 1; }
  message Leg { string series = 1; int32 count = 2; }
  string queue = 1;
  Outcome outcome = 2;
  geo.Place place = 3;
  repeated Leg legs = 4;
  google.protobuf.Duration talk = 5;
  google.protobuf.Int32Value lines = 6;
  google.protobuf.Struct extra = 7;
  map<string, Leg> named = 8;
  google.type.Date day = 9;
  Call next = 10;
}
"""


@pytest.fixture(scope="module")
def proto(tmp_path_factory):
    files = {"place.proto": PLACE, "calls.proto": CALLS}
    return schemas.message_classes(tmp_path_factory.mktemp("proto"), files)


@pytest.fixture(autouse=True)
def _brief_doubt(monkeypatch):
    monkeypatch.setattr(registry_module, "_ASK_AGAIN_S", 0.01)


def registry(url=None, **settings):
    return Registry(SchemaRegistrySettings(url=url or schemas.registry_url(), **settings))


def decode(*values, key=None, headers=(), views=(), url=None, **mapping):
    settings = Settings(mapping=mapping, views=views)
    known = asyncio.run(registry(url).schemas(heads([*values, key])))
    carriers = [Message(0, 0, 0, key, value, headers) for value in values]
    decoder = Decoder(settings.mapping, settings.views)
    return decoder.decode(values, [SENT_S] * len(values), False, carriers, known)


def counts(decoded):
    assert decoded.rejections == []
    return [(event.series, event.count) for event in decoded.events]


def reasons(decoded):
    return [rejection.reason for rejection in decoded.rejections]


def logical(kind, name, **more):
    return {"type": kind, "logicalType": name, **more}


@pytest.fixture(params=["avro", "protobuf", "json"])
def write(request, proto):
    """From a queue and an outcome to a message."""
    if request.param == "protobuf":
        return lambda **fields: protobuf(proto["calls.Call"](**fields))
    outcome = {"type": "enum", "name": "Outcome", "symbols": ["ANSWERED", "ABANDONED"]}
    schema = record(queue="string", outcome=outcome)
    writer = avro(schema) if request.param == "avro" else json_schema()
    return lambda **fields: writer(fields)


def test_one_batch_may_mix_the_three_formats_with_plain_json(proto):
    fields = {"series": "a", "count": 4, "labels": {"site": "x"}, "covariates": {"rain": 0.5}}
    schema = record(
        series="string",
        timestamp=logical("long", "timestamp-millis"),
        count=["null", "long"],
        labels={"type": "map", "values": "string"},
        covariates=record("Weather", rain="double"),
    )
    as_json = fields | {"timestamp": NINE.isoformat()}
    messages = [
        avro(schema)(fields | {"timestamp": NINE}),
        protobuf(proto["calls.Event"](**fields, timestamp=NINE)),
        json_schema()(as_json),
        json.dumps(as_json).encode(),
    ]
    expected = Event(time_s=NINE_S, sent_s=SENT_S, **fields)
    assert decode(*messages).events == [expected] * 4
    assert [decode(message).events for message in messages] == [[expected]] * 4


def test_views_and_where_apply_to_each_format(write):
    calls = [("sales", "ABANDONED"), ("sales", "ANSWERED"), ("test", "ABANDONED")]
    decoded = decode(
        *(write(queue=queue, outcome=outcome) for queue, outcome in calls),
        where={"queue": "s*"},
        views=[{"name": "kept", "by": ["queue"], "where": {"outcome": "ANSWERED"}, "share": True}],
    )
    assert (counts(decoded), decoded.skipped) == ([("kept:sales", 0), ("kept:sales", 1)], 1)


def test_each_format_takes_its_series_from_a_key_and_a_header(write):
    message = write(queue="sales", outcome="ANSWERED")
    decoded = decode(message, key=b"eu", headers=[("via", b"web")], series=["@key", "@headers.via"])
    assert counts(decoded) == [("eu:web", 1)]


def test_a_field_of_a_framed_key_names_the_series(write):
    key = write(queue="sales", outcome="ANSWERED")
    (event,) = decode(b'{"n": 1}', key=key, series=["@key.queue", "n"]).events
    assert (event.series, event.labels) == ("sales:1", {"key_queue": "sales", "n": "1"})


def test_a_key_may_be_a_framed_string_or_plain_json():
    assert counts(decode(b"{}", key=avro({"type": "string"})("eu"), series="@key")) == [("eu", 1)]
    assert counts(decode(b"{}", key=b'{"id": 7}', series="@key.id")) == [("7", 1)]
    (rejection,) = decode(b"{}", key=head(999_999), series="@key").rejections
    assert rejection.detail == "in the key, the schema registry has no schema 999999"


@pytest.mark.parametrize(
    ("kind", "value", "time_s", "naive"),
    [
        (logical("long", "timestamp-micros"), NINE, NINE_S, False),
        (logical("long", "timestamp-nanos"), int(NINE_S) * 10**9, int(NINE_S), False),
        # By its size alone, this would be taken for seconds.
        (["null", logical("long", "timestamp-millis")], 86_400_000, 86_400, False),
        (logical("long", "timestamp-millis"), 2 * 10**14, 2e11, False),
        (logical("long", "local-timestamp-millis"), int(NINE_S * 1000), NINE_S, True),
        (logical("long", "local-timestamp-micros"), int(NINE_S * 10**6), NINE_S, True),
        (logical("int", "date"), date(1970, 1, 3), 2 * 86_400, True),
    ],
)
def test_avro_logical_times_keep_their_unit_and_zone(kind, value, time_s, naive):
    message = avro(record(series="string", timestamp=kind))({"series": "a", "timestamp": value})
    (event,) = decode(message).events
    assert (event.time_s, event.naive) == (time_s, naive)


def test_an_impossible_time_spoils_a_message_only_if_it_is_read():
    schema = record(series="string", expires=logical("long", "timestamp-millis"))
    message = avro(schema)({"series": "a", "expires": 2**63 - 1})
    assert counts(decode(message)) == [("a", 1)]
    assert reasons(decode(message, timestamp="expires")) == ["bad_timestamp"]


def test_an_avro_decimal_is_a_number():
    schema = record(series="string", count=logical("bytes", "decimal", precision=6, scale=2))
    assert counts(decode(avro(schema)({"series": "a", "count": Decimal("300.00")}))) == [("a", 300)]


def test_an_avro_array_is_a_list_whose_bad_item_spoils_no_other():
    write = avro({"type": "array", "items": record(series="string", count="int")})
    decoded = decode(write([{"series": "a", "count": count} for count in (1, -1, 3)]))
    assert [each[1:3] for each in decoded.rejections] == [(1, "negative_count")]
    assert [event.count for event in decoded.events] == [1, 3]


def test_each_message_is_read_with_the_version_that_wrote_it():
    old = avro(record(series="string", agent="string"))({"series": "a", "agent": "x"})
    new = avro(record(count="long", series="string"))({"series": "a", "count": 5})
    assert counts(decode(old, new, old)) == [("a", 1), ("a", 5), ("a", 1)]


def test_avro_references_are_followed_through_others():
    registered(json.dumps(record("geo.Place", region="string")), "AVRO", subject="avro-place")
    place = SchemaReference("geo.Place", "avro-place", 1)
    registered(json.dumps(record("Shop", place="geo.Place")), "AVRO", [place], "avro-shop")
    shop = SchemaReference("Shop", "avro-shop", 1)
    write = avro(record("Order", shop="Shop", to="geo.Place"), [shop, place])
    message = write({"shop": {"place": {"region": "eu"}}, "to": {"region": "us"}})
    assert counts(decode(message, series=["shop.place.region", "to.region"])) == [("eu:us", 1)]


def test_protobuf_paths_reach_imports_lists_maps_and_well_known_types(proto):
    call = proto["calls.Call"](
        place={"region": "eu"},
        legs=[{"count": 2}, {"count": 3}, {"count": 4}],
        talk=timedelta(seconds=90.5),
        lines={"value": 7},
        extra={"tier": {"name": "gold"}},
        named={"a.b": {"series": "x"}},
        day={"year": 1970, "month": 1, "day": 2},
    )
    (event,) = decode(
        protobuf(call),
        series=["place.region", "outcome", "extra.tier.name", "named.a.b.series"],
        count="legs.1.count",
        exposure="lines",
        handling_seconds="talk",
        timestamp="day",
    ).events
    assert (event.series, event.count, event.exposure) == ("eu:ANSWERED:gold:x", 3, 7)
    assert (event.handling_s, event.time_s, event.naive) == (90.5, 86_400, True)


def test_message_indexes_choose_the_type_and_an_unset_field_is_absent_only_if_optional(proto):
    first, nested = proto["calls.Event"](series="a"), proto["calls.Call"]().legs.add(series="b")
    messages = protobuf(first), protobuf(nested)
    assert (messages[0][5:6], messages[1][5:8]) == (b"\0", b"\x04\x02\x00")
    assert counts(decode(*messages)) == [("a", 1), ("b", 0)]
    wrong = [messages[0][:5] + indexes for indexes in (b"", b"\x02\x7e", b"\x01", b"\xff" * 99)]
    assert reasons(decode(*wrong)) == ["corrupt_body"] * 4
    assert reasons(decode(messages[0][:5] + b"\x04\x00\x00")) == ["corrupt_body"]  # A map's entry.


def test_a_batch_of_one_protobuf_type_is_read_at_once(proto, monkeypatch):
    monkeypatch.delattr(Frames, "open")
    event, long = proto["calls.Event"], "x" * 300
    decoded = decode(
        protobuf(event(series="a", timestamp=NINE, count=0, covariates={"rain": 2})),
        protobuf(event(series=long, labels={"k": "v"})),
    )
    assert decoded.events == [
        Event("a", NINE_S, 0, sent_s=SENT_S, covariates={"rain": 2}),
        Event(long, SENT_S, implied=True, sent_s=SENT_S, labels={"k": "v"}),
    ]


def test_json_bodies_that_are_whole_only_when_joined_are_each_malformed():
    framed = json_schema()({})[:5]
    two, halves = b'{"series":"a"},{"series":"b"}', (b'{"series":"c', b'{d"}')
    for bodies in ([two], [two, *halves], [b'{"series":"%b"}' % framed]):
        decoded = decode(*(framed + body for body in bodies))
        assert (decoded.events, len(decoded.rejections)) == ([], len(bodies))


def test_a_protobuf_schema_that_comes_as_text_is_compiled_with_its_imports(proto):
    registered(PLACE, "PROTOBUF", subject="geo-place")
    framed = registered(CALLS, "PROTOBUF", [SchemaReference("place.proto", "geo-place", 1)])
    message = framed + b"\x02\x02" + proto["calls.Call"](place={"region": "eu"}).SerializeToString()
    with Front() as front:
        # As Karapace does for a schema with references.
        front.instead[f"/schemas/ids/{schema_id(framed)}?format=serialized"] = 500, {}
        assert counts(decode(message, url=front.url, series="place.region")) == [("eu", 1)]


def test_a_serialised_schema_is_preferred_and_may_import_confluents_own_files():
    file = FileDescriptorProto(
        syntax="proto3", dependency=["confluent/meta.proto", "confluent/type/decimal.proto"]
    )
    file.message_type.add(name="Row").field.add(
        name="count", number=1, label=1, type=11, type_name=".confluent.type.Decimal"
    )
    number = decimal_pb2.Decimal(value=(1200).to_bytes(2, "big"), precision=4, scale=2)
    message = head(7) + b"\0\x0a" + bytes([number.ByteSize()]) + number.SerializeToString()
    serialised = base64.b64encode(file.SerializeToString()).decode()
    with Front() as front:
        front.instead = {
            "/schemas/ids/7": (200, {"schemaType": "PROTOBUF", "schema": "not compiled"}),
            "*": (200, {"schemaType": "PROTOBUF", "schema": serialised}),
        }
        assert counts(decode(message, url=front.url, series=[], name="a")) == [("a", 12)]


def test_framed_avro_with_no_registry_set_names_the_setting():
    message = avro(record(series="string", count="long"))({"series": "a", "count": 200})
    (rejection,) = Decoder(Settings().mapping).decode([message], [SENT_S]).rejections
    assert rejection.reason == "no_registry"
    assert "set kafka.schema_registry.url" in rejection.detail


def test_each_bad_frame_has_its_reason_and_spoils_no_neighbour(proto):
    good = avro(record(series="string"))({"series": "good"})
    bad = [
        (head(999_999) + good[5:], "unknown_schema"),
        (head(2**32 - 1), "unknown_schema"),
        (good[:-1], "corrupt_body"),
        (good + b"!", "corrupt_body"),
        (good[:5] + b"\xfe" * 8 + b"\x01", "corrupt_body"),
        (good[:5] + b"\x02\xff", "bad_utf8"),
        (good[:3], "malformed"),
        (protobuf(proto["calls.Event"](series="abc"))[:-1], "corrupt_body"),
        (json_schema()({"series": "a"})[:-1], "malformed"),
        (avro({"type": "int"})(0), "not_an_event"),
        (avro(record(series="string"))({"series": "x" * limits.MAX_MESSAGE_BYTES}), "too_large"),
    ]
    for some in (bad, bad[:-1]):  # A large message turns the fast path off.
        decoded = decode(good, *(message for message, _ in some), good)
        assert reasons(decoded) == [reason for _, reason in some]
        assert list(decoded.origins) == [0, len(some) + 1]


def test_recursion_is_read_to_the_limit_and_refused_past_it(proto):
    framed = avro(record("Node", series="string", next=["null", "Node"]))({"series": "a"})[:5]

    def chain(levels):
        return framed + b"\x02a\x02" * (levels - 1) + b"\x02a\x00"

    assert counts(decode(chain(limits.MAX_NESTING))) == [("a", 1)]
    call = last = proto["calls.Call"]()
    for _ in range(150):
        last = last.next
        last.queue = "x"
    too_deep = chain(limits.MAX_NESTING + 1), chain(300_000), protobuf(call)
    assert reasons(decode(*too_deep)) == ["too_deep"] * 3


@pytest.mark.parametrize(
    "item", ["null", record("Empty"), {"type": "fixed", "name": "Nothing", "size": 0}]
)
def test_a_few_bytes_cannot_claim_a_trillion_values(item):
    """A later fastavro refuses such a claim before we can, and any schema with a size of 0."""
    is_later = fastavro.__version_info__ >= (1, 15)
    if is_later and "size" in item:
        pytest.skip("this fastavro cannot write that schema")
    write = avro(record(series="string", many={"type": "array", "items": item}))
    empty = write({"series": "a", "many": []})
    decoded = decode(empty[:-1] + b"\x80\x80\x80\x80\x80\x40\x00", empty[:-1] + b"\x06\x00")
    assert reasons(decoded) == ["too_large"] or (is_later and reasons(decoded) == ["corrupt_body"])
    assert list(decoded.origins) == [1]


def test_damaged_bodies_give_events_or_reasons(proto):
    schema = record(
        series="string",
        timestamp=["null", logical("long", "local-timestamp-micros"), logical("int", "date")],
        count=logical("bytes", "decimal", precision=4, scale=0),
        labels={"type": "map", "values": {"type": "enum", "name": "E", "symbols": ["x"]}},
        rest={"type": "array", "items": ["float", "boolean", "double"]},
    )
    fields = {"series": "a", "labels": {"k": "x"}}
    whole = [
        avro(schema)(fields | {"timestamp": 5, "count": Decimal(3), "rest": [1.5, True]}),
        protobuf(proto["calls.Event"](**fields, timestamp=NINE, covariates={"rain": 1})),
        json_schema()(fields),
    ]
    rng, messages = random.Random(1), []
    for message in map(bytearray, whole * 2000):
        at = rng.randrange(5, len(message))
        message[at : at + rng.randrange(3)] = rng.choice([rng.randbytes(2), b"\xff" * 9, b"\x80"])
        messages.append(bytes(message))
    decoded = decode(*messages)
    assert {*decoded.origins, *(each.message for each in decoded.rejections)} == {*range(6000)}
    assert decoded.events == decode(*messages, where={"series": "*"}).events
    # Beside only its own kind, each meets the paths that read a batch at once.
    known, decoder = asyncio.run(registry().schemas(heads(whole))), Decoder(Settings().mapping)
    found = []
    for message, good in zip(messages, whole * 2000, strict=True):
        own = {good[:5]: known[good[:5]]}
        three = decoder.decode([good, message, good], [SENT_S] * 3, schemas=own)
        assert three.events[0] == three.events[-1]
        found += three.events[1:-1]
    assert found == decoded.events


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"schema": '{"type": "Missing"}'}, "Missing"),
        ({"schemaType": "PROTOBUF", "schema": "message {"}, "line 1"),
        ({"schemaType": "XML", "schema": "<a/>"}, "its type is XML"),
        ({"schema": " " * (limits.MAX_SCHEMA_BYTES + 1)}, "over 4 MiB"),
    ],
)
def test_a_schema_that_cannot_be_used_is_the_reason(entry, cause):
    with Front() as front:
        front.instead["*"] = 200, entry
        (rejection,) = decode(head(7) + b"\0", url=front.url).rejections
    assert rejection.reason == "bad_schema"
    assert cause in rejection.detail


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((503, b"busy"), "status 503"),
        ((403, {"error_code": 40301}), "check kafka.schema_registry.username"),
        ((404, {"error_code": 404}), "check kafka.schema_registry.url"),
        ((200, b"<html>"), "check kafka.schema_registry.url"),
    ],
)
async def test_an_answer_that_is_not_about_the_schema_is_a_wait_and_no_rejection(answer, cause):
    wanted = heads([avro({"type": "string"})("a")])
    with Front() as front:
        front.instead["*"], cache = answer, registry(front.url)
        with pytest.raises(Unavailable):
            await cache.schemas(wanted)
        assert cause in cache.trouble
        front.instead.clear()
        found = await cache.schemas(wanted)
    assert cache.trouble is None
    assert await cache.schemas(wanted) == found  # Which needs no registry.


async def test_an_unknown_id_is_asked_for_twice_and_again_later(monkeypatch):
    with Front() as front:
        cache = registry(front.url)
        for _ in range(3):
            await cache.schemas({head(999_999)})
        assert len(front.asked) == 2
        monkeypatch.setattr(registry_module, "_UNKNOWN_FOR_S", 0)
        for _ in range(2):
            await cache.schemas({head(999_998)})
        assert len(front.asked) == 6


async def test_a_registry_is_reached_over_tls_with_a_password(tmp_path):
    pem, wanted = tmp_path / "registry.pem", heads([avro({"type": "string"})("a")])
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=registry"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", tmp_path / "key", "-out", pem]
    subprocess.run([program("openssl"), *request.split(), *names], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(pem, tmp_path / "key")
    login = {"username": "Aladdin", "password": "open sesame"}
    with Front("Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==", tls) as front:  # The example of RFC 7617.
        assert (await registry(front.url, ca_file=pem, **login).schemas(wanted)).keys() == wanted
        with pytest.raises(Unavailable, match=r"not trusted; set kafka\.schema_registry\.ca_file"):
            await registry(front.url, **login).schemas(wanted)


def test_a_missing_extra_is_an_error_with_its_cure_and_no_rejection(monkeypatch):
    message = avro({"type": "string"})("a")
    monkeypatch.delitem(sys.modules, "countcast.streamer.events.framed.avro", raising=False)
    monkeypatch.setitem(sys.modules, "fastavro", None)
    with pytest.raises(UserError, match=r"fastavro is not installed.*'\.\[avro\]'"):
        decode(message)


async def test_other_tasks_run_while_a_long_avro_body_is_read(monkeypatch):
    write = avro({"type": "array", "items": record(series="string")})
    message = Message(0, 0, 1000, None, write([{"series": "x" * 500}] * 400))
    decoding = Decoding(TopicPartition("t", 0), registry(), Settings().mapping)
    admitted, threads, read = await decoding.admit(None, [message]), [], fastavro.schemaless_reader
    monkeypatch.setattr(
        fastavro, "schemaless_reader", lambda *given: threads.append(get_ident()) or read(*given)
    )
    assert len((await decoding.decode(admitted)).events) == 400
    assert [each == get_ident() for each in threads] == [False]
