"""What registries and producers do besides the plain frame. The registry here is a stand-in."""

import asyncio
import base64
import io
import json
import re
import struct
from urllib.parse import parse_qsl, unquote, urlsplit
from uuid import UUID

import fastavro
import pytest
from aiokafka import TopicPartition
from confluent_kafka.schema_registry import SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from countcast.streamer.events.framed import registry as registry_module
from countcast.streamer.events.framed.registry import Registry, Unavailable
from countcast.streamer.kafka.client.message import Message
from countcast.streamer.kafka.input.decoding import Decoding
from countcast.streamer.settings.kafka import SchemaRegistrySettings
from countcast.streamer.settings.schema import Settings
from tests.support.http_server import Server
from tests.support.schemas import head, message_classes, record

NO_SCHEMA = 404, {"error_code": 40403}
ORDER = """syntax = "proto3";
package shop;
message Order {
  string series = 1;
  map<string, string> labels = 2;
  message Line { string series = 1; int32 count = 2; }
  message Refund { int32 count = 1; string series = 2; }
}"""


class Scripted(Server):
    """`known` maps a path, or a path and its `subject` or `format`, to a schema's entry."""

    def __init__(self, known, otherwise=NO_SCHEMA):
        super().__init__()
        self.known, self.otherwise = known, otherwise

    def answer(self, request, _):
        url = urlsplit(request.path)
        path, query = unquote(url.path), dict(parse_qsl(url.query))
        choice = query.get("format") or query.get("subject")
        found = self.known.get((path, choice)) or self.known.get(path)
        return found if isinstance(found, tuple) else (200, found) if found else self.otherwise


@pytest.fixture(autouse=True)
def _brief_doubt(monkeypatch):
    monkeypatch.setattr(registry_module, "_ASK_AGAIN_S", 0)


@pytest.fixture(scope="module")
def order(tmp_path_factory):
    return message_classes(tmp_path_factory.mktemp("proto"), {"order.proto": ORDER})["shop.Order"]


def read(known, *values, key=None, headers=(), context=None, **mapping):
    """As a worker reads the topic `orders`. With `known` None, no registry is set."""

    async def decode(url):
        registry = Registry(SchemaRegistrySettings(url=url, context=context))
        decoding = Decoding(
            TopicPartition("orders", 0), registry, Settings(mapping=mapping).mapping
        )
        messages = [Message(0, 0, 1000, key, value, headers) for value in values]
        return await decoding.decode(await decoding.admit(None, messages))

    with Scripted(known) as server:
        return asyncio.run(decode(None if known is None else server.url))


def counts(decoded):
    assert decoded.rejections == []
    return [(event.series, event.count) for event in decoded.events]


def as_avro(schema, value):
    body = io.BytesIO()
    fastavro.schemaless_writer(body, schema, value)
    return body.getvalue()


def entry(schema, **more):
    return {"schema": json.dumps(schema), **more}


def proto(text, **more):
    return {"schemaType": "PROTOBUF", "schema": text, **more}


def serialised(message_class):
    return proto(base64.b64encode(message_class.DESCRIPTOR.file.serialized_pb).decode())


def nested(index, message):
    """Framed as the nested type at this index of the first message of schema 7."""
    return head(7) + bytes([4, 0, 2 * index]) + message.SerializeToString()


def test_text_with_a_maps_entry_written_out_is_compiled_and_the_entry_is_counted(order):
    text = """syntax = "proto3";
    message Order {
      string series = 1;
      repeated .Order.LabelsEntry labels = 2;
      message LabelsEntry {
        option map_entry = true;
        string key = 1;
        string value = 2;
      }
      message Line { string series = 1; int32 count = 2; }
    }"""
    whole = head(7) + b"\0" + order(series="a", labels={"site": "x"}).SerializeToString()
    line = nested(1, order.Line(series="b", count=3))
    decoded = read({"/schemas/ids/7": proto(text)}, whole, line)
    assert counts(decoded) == [("a", 1), ("b", 3)]
    assert decoded.events[0].labels == {"site": "x"}


def test_custom_options_are_dropped_wherever_they_are_and_the_others_are_kept():
    text = """syntax = "proto2";
    import "confluent/meta.proto";
    import "confluent/type/variant.proto";
    option (confluent.file_meta) = { doc: "a ; b ] c } \\" d" };  // option (
    option java_package = "x";
    message Row {
      option (confluent.message_meta).doc = 'it [is]';
      optional string series = 1 [(confluent.field_meta).tags = "PII", json_name = "s"];
      required int32 count = 2 [default = 4, (confluent.field_meta) = {
        params: [{ key: "connect.type", value: "int16" }, { key: "a", value: "b" }], /* ] */
        tags: ["a", "b"]
      }];
      repeated int32 option = 3 [(undeclared.rule) = { min: 1 }, packed = true];
      optional confluent.type.Variant rest = 4;
      enum K { option (confluent.enum_meta).doc = "k"; A = 0 [(confluent.enum_value_meta) = {}]; }
    }"""
    known, message = {"/schemas/ids/7": proto(text)}, head(7) + b"\0\x0a\x01a\x10\x05\x18\x09"
    assert counts(read(known, message, series=["series", "option.0"])) == [("a:9", 5)]
    known = {"/schemas/ids/7": proto(text.replace("rest = 4", "rest 4"))}
    assert "line 14:" in read(known, message).rejections[0].detail


@pytest.mark.parametrize("also_serialised", [False, True])
def test_javas_indexes_skip_the_entry_of_a_map(order, also_serialised):
    known = {"/schemas/ids/7": proto(ORDER)}
    if also_serialised:
        known["/schemas/ids/7", "serialized"] = serialised(order)
    line, refund = order.Line(series="a", count=2), order.Refund(series="b", count=3)
    assert counts(read(known, nested(0, line), nested(1, refund))) == [("a", 2), ("b", 3)]
    # Python's index of the last type is past Java's last, so it can mean nothing else.
    assert counts(read(known, nested(2, refund))) == [("b", 3)]


def test_pythons_indexes_count_the_entry_in_the_descriptor_that_it_registers(order):
    known = {"/schemas/ids/7": serialised(order)}
    file = FileDescriptorProto.FromString(order.DESCRIPTOR.file.serialized_pb)
    assert file.message_type[0].nested_type[1].name == "Line"
    assert counts(read(known, nested(1, order.Line(series="a", count=2)))) == [("a", 2)]


def with_header(kind, order, field=MessageField.VALUE):
    """A body, its headers and its registry, from confluent-kafka's own serialiser."""
    client = SchemaRegistryClient.new_client({"url": "mock://"})
    conf, value = {"schema.id.serializer": header_schema_id_serializer}, {"series": "a", "count": 2}
    if kind == "AVRO":
        write = AvroSerializer(client, json.dumps(record(series="string", count="int")), conf=conf)
    elif kind == "JSON":
        write = JSONSerializer('{"title": "Anything"}', client, conf=conf)
    else:
        write, value = ProtobufSerializer(order.Line, client, conf), order.Line(**value)
    context = SerializationContext("orders", field, [("trace", b"1")])
    body, found = write(value, context), client.get_latest_version(f"orders-{field.value}")
    known = {
        f"/schemas/guids/{found.guid}": {"schemaType": kind, "schema": found.schema.schema_str}
    }
    return body, context.headers, known


@pytest.mark.parametrize("kind", ["AVRO", "PROTOBUF", "JSON"])
@pytest.mark.parametrize("mapping", [{}, {"where": {"series": "a"}}])
def test_a_value_with_its_schemas_guid_in_a_header_is_decoded(order, kind, mapping):
    body, headers, known = with_header(kind, order)
    assert counts(read(known, body, body, headers=headers, **mapping)) == [("a", 2)] * 2
    decoded = read(known, body, None, body[:-1], headers=headers, **mapping)
    assert (len(decoded.events), decoded.skipped, len(decoded.rejections)) == (1, 1, 1)


@pytest.mark.parametrize("kind", ["AVRO", "PROTOBUF", "JSON"])
def test_so_is_a_key(order, kind):
    key, headers, known = with_header(kind, order, MessageField.KEY)
    assert counts(read(known, b"{}", key=key, headers=headers, series="@key.series")) == [("a", 1)]


def test_with_no_registry_a_header_names_the_setting_unless_the_body_is_json(order):
    body, headers, _ = with_header("AVRO", order)
    (rejection,) = read(None, body, headers=headers).rejections
    assert rejection.reason == "no_registry"
    assert str(UUID(bytes=headers[-1][1][1:])) in rejection.detail
    body, headers, _ = with_header("JSON", order)
    assert counts(read(None, body, headers=headers)) == [("a", 2)]


def test_a_body_or_a_key_that_only_starts_like_a_guid_is_not_looked_up():
    odd, known = b"\1" * 20, {f"/schemas/guids/{UUID(bytes=bytes([1] * 16))}": (500, {})}
    decoded = read(known, odd, b"{}", key=odd, series="@key")
    assert [each.reason for each in decoded.rejections] == ["malformed"]
    assert [each.series for each in decoded.events] == [odd.decode()]


async def test_a_registry_without_guids_rejects_and_a_wrong_address_waits():
    guid, no_route = b"\1" + bytes(16), (404, {"error_code": 0})
    with Scripted({"/schemas/ids/0": NO_SCHEMA}, no_route) as server:
        found = await Registry(SchemaRegistrySettings(url=server.url)).schemas({guid})
        assert "cannot look up a GUID" in found[guid].detail
        with pytest.raises(Unavailable, match=r"check kafka\.schema_registry\.url"):
            await Registry(SchemaRegistrySettings(url=f"{server.url}/x")).schemas({guid})


PLACE = record("Place", series="string")
SALE = record("Sale", place=PLACE, count="int")
REFERS = {
    "schema": json.dumps(record("Sale", place="Place", count="int")),
    "references": [{"name": "Place", "subject": "place", "version": 1}],
}
DEFAULT_CONTEXT = {
    "/schemas/ids/7": entry(record("Other", agent="string", count="int")),
    "/subjects/place/versions/1": entry(record("Place", city="string")),
    "/subjects/:.eu:place/versions/1": entry(PLACE),
}
A_SALE = head(7) + as_avro(SALE, {"place": {"series": "a"}, "count": 2})


def test_the_topics_subject_finds_the_context_of_a_schema_and_of_its_references():
    found = {("/schemas/ids/7", "orders-value"): REFERS | {"subject": ":.eu:orders-value"}}
    assert counts(read(DEFAULT_CONTEXT | found, A_SALE, series="place.series")) == [("a", 2)]


@pytest.mark.parametrize("context", ["eu", ".eu"])
def test_a_context_that_is_set_is_the_only_one_asked(context):
    known = DEFAULT_CONTEXT | {("/schemas/ids/7", ":.eu:"): REFERS}
    assert counts(read(known, A_SALE, context=context, series="place.series")) == [("a", 2)]
    known = DEFAULT_CONTEXT | {("/schemas/ids/7", ":.eu:"): NO_SCHEMA}
    (rejection,) = read(known, A_SALE, context=context).rejections
    assert rejection.detail == "the schema registry has no schema 7 in the context .eu"


def test_a_key_and_a_value_of_one_id_are_each_looked_up_under_their_own_subject():
    known = {
        ("/schemas/ids/7", "orders-key"): entry("string"),
        ("/schemas/ids/7", "orders-value"): entry(SALE),
    }
    assert counts(read(known, A_SALE, key=head(7) + b"\x02k", series="@key")) == [("k", 2)]


@pytest.mark.parametrize("answer", [NO_SCHEMA, (403, {"error_code": 40301})])
def test_a_schema_that_is_not_under_the_topics_subject_is_asked_for_by_its_id_alone(answer):
    known = {("/schemas/ids/7", "orders-value"): answer, "/schemas/ids/7": entry(SALE)}
    assert counts(read(known, A_SALE, series="place.series")) == [("a", 2)]


def test_a_context_must_be_a_name_and_needs_a_registry():
    with pytest.raises(ValueError, match="a context is a name"):
        SchemaRegistrySettings(url="http://127.0.0.1:8081", context=":.eu:")
    with pytest.raises(ValueError, match="url is not set"):
        SchemaRegistrySettings(context="eu")


@pytest.mark.parametrize("known", [{}, None])
@pytest.mark.parametrize(
    ("value", "headers", "cause"),
    [
        (struct.pack(">bq", 0, 300) + b"\x02a", [], "Apicurio's 8-byte schema id 300; .*as-confl"),
        (b"\x02a\xff", [("apicurio.value.globalId", bytes(8))], "Apicurio's header .*globalId"),
        (b"\x02a", [("__value_schema_id", b"7")], "__value_schema_id holds no schema id"),
        (b"\3\0" + bytes(range(120, 140)), [], "AWS Glue"),
        (b"Obj\1\x04", [], "Avro container file"),
    ],
)
def test_a_framing_that_is_not_read_is_named(known, value, headers, cause):
    (rejection,) = read(known, value, headers=headers).rejections
    assert re.search(cause, rejection.detail)


@pytest.mark.parametrize("known", [{"/schemas/ids/7": entry(SALE)}, None])
@pytest.mark.parametrize(
    ("key", "cause"),
    [
        (struct.pack(">q", 42), "the binary Long 42"),
        (struct.pack(">q", 7 << 24 | 0xFFFFFF), "the binary Long 134217727"),
        (struct.pack(">i", 42), "the binary Integer 42"),
        (struct.pack(">bq", 0, 300) + b"\x02a", "Apicurio's 8-byte schema id 300"),
    ],
)
def test_a_key_that_only_looks_framed_is_named(known, key, cause):
    (rejection,) = read(known, b"{}", key=key, series="@key").rejections
    assert cause in rejection.detail
