"""Debezium's rows, as Kafka Connect's converters write them."""

import io
import json
import random
from datetime import UTC, datetime

import fastavro
import pytest

from countcast.streamer.events.decoder import Decoder
from countcast.streamer.events.framed.avro import Avro
from countcast.streamer.events.framed.frames import Source
from countcast.streamer.kafka.client.message import Message
from countcast.streamer.settings.schema import Settings
from tests.support.schemas import head, record

SENT_S = 1_800_000_000.0
DAY_S = datetime(2026, 3, 2, tzinfo=UTC).timestamp()
DAY = 20_514
DECIMAL = "org.apache.kafka.connect.data.Decimal"
VARIABLE = "io.debezium.data.VariableScaleDecimal"


def struct(**fields):
    listed = [{"field": name, **kind} for name, kind in fields.items()]
    return {"type": "struct", "fields": listed}


TEXT = {"type": "string"}
DATE = {"type": "int32", "name": "io.debezium.time.Date"}
ROW = struct(
    shop=TEXT,
    day=DATE,
    due={"type": "int32", "name": "org.apache.kafka.connect.data.Date"},
    days={"type": "array", "items": DATE},
    named={"type": "map", "keys": TEXT, "values": DATE},
    items={"type": "bytes", "name": DECIMAL, "parameters": {"scale": "2"}},
    size=struct(scale={"type": "int32"}, value={"type": "bytes"}) | {"name": VARIABLE},
)
AFTER = {
    "shop": "eu",
    "day": DAY,
    "due": DAY,
    "days": [DAY],
    "named": {"a": DAY},
    "items": "ASw=",  # 300
    "size": {"scale": 1, "value": "GQ=="},  # 25
}
CHANGE = {
    "schema": struct(before=ROW, after=ROW, op=TEXT),
    "payload": {"before": None, "after": AFTER, "op": "c"},
}


def decode(*values, key=None, views=(), **mapping):
    settings = Settings(mapping=mapping, views=views)
    bodies = [json.dumps(value).encode() for value in values]
    carriers = [Message(0, 0, 0, key and json.dumps(key).encode(), body) for body in bodies]
    decoder = Decoder(settings.mapping, settings.views)
    return decoder.decode(bodies, [SENT_S] * len(bodies), False, carriers)


@pytest.mark.parametrize("start", ["", "payload."])
@pytest.mark.parametrize("day", ["day", "due", "days.0", "named.a"])
def test_paths_reach_a_rows_dates_and_decimals_with_or_without_naming_the_payload(start, day):
    paths = {"series": "shop", "timestamp": day, "count": "items", "exposure": "size"}
    mapping = {field: f"{start}after.{path}" for field, path in paths.items()}
    (event,) = decode(CHANGE, **mapping, where={f"{start}op": "c"}).events
    assert (event.series, event.count, event.exposure) == ("eu", 3, 2.5)
    assert (event.time_s, event.naive) == (DAY_S, True)


def test_a_flattened_row_feeds_the_views_of_its_own_fields():
    row = {"schema": struct(shop=TEXT, day=DATE), "payload": {"shop": "eu", "day": DAY}}
    views = [{"name": "all"}, {"name": "shop", "by": ["shop"]}]
    decoded = decode(row, {"schema": None, "payload": None}, views=views, timestamp="day")
    assert [(each.series, each.time_s) for each in decoded.events] == [
        ("all", DAY_S),
        ("shop:eu", DAY_S),
    ]
    assert (decoded.skipped, decoded.rejections) == (1, [])


@pytest.mark.parametrize(
    ("key", "path"),
    [
        ({"schema": struct(id=TEXT), "payload": {"id": "eu"}}, "@key.id"),
        ({"schema": struct(id=TEXT), "payload": {"id": "eu"}}, "@key.payload.id"),
        ({"schema": TEXT, "payload": "eu"}, "@key"),
    ],
)
def test_a_key_is_opened_too(key, path):
    assert [each.series for each in decode(CHANGE, key=key, series=path).events] == ["eu"]


@pytest.mark.parametrize(
    "message", [{"schema": "v1", "payload": {}}, {"schema": None, "payload": {}, "more": 1}]
)
def test_a_message_that_only_has_fields_of_those_names_is_left_whole(message):
    assert len(decode(message, views=[{"name": "all"}]).events) == 1
    assert decode(message | {"payload": {"series": "a"}}).rejections[0].reason == "missing_series"


def test_a_damaged_schema_or_payload_gives_an_event_a_skip_or_a_reason():
    rng, junk = random.Random(3), [None, [], {}, [[]], "é", "1e9", -1, 10**30, 0.5, True]

    def damaged(value):
        if rng.random() < 0.04:
            return rng.choice(junk)
        if isinstance(value, dict):
            return {key: damaged(item) for key, item in value.items()}
        return list(map(damaged, value)) if isinstance(value, list) else value

    mapping = {"series": "after.shop", "timestamp": "after.day", "count": "after.items"}
    changes = [{part: damaged(CHANGE[part]) for part in CHANGE} for _ in range(500)]
    decoded = decode(*changes, **mapping)
    assert len(decoded.events) + len(decoded.rejections) + decoded.skipped == 500
    assert min(len(decoded.events), len(decoded.rejections)) > 50
    deep = {"schema": TEXT, "payload": 1}
    for _ in range(600):
        deep = {"schema": {"type": "array", "items": deep["schema"]}, "payload": [deep["payload"]]}
    assert decode({}, key=deep, series="@key.id").rejections[0].reason == "missing_series"


def test_the_avro_converters_dates_and_unscaled_decimals_are_read():
    day = {"type": "int", "connect.version": 1, "connect.name": "io.debezium.time.Date"}
    number = record(VARIABLE, scale="int", value="bytes")
    schema = record(series="string", timestamp=["null", day], count=number, exposure=VARIABLE)
    tenths = {"scale": 1, "value": bytes([30])}
    body = io.BytesIO()
    row = {"series": "a", "timestamp": DAY, "count": tenths, "exposure": tenths}
    fastavro.schemaless_writer(body, schema, row)
    known = {head(7): Avro([Source("", json.dumps(schema))])}
    decoder = Decoder(Settings().mapping)
    (event,) = decoder.decode([head(7) + body.getvalue()], [SENT_S], schemas=known).events
    assert (event.time_s, event.naive, event.count, event.exposure) == (DAY_S, True, 3, 3)


@pytest.mark.parametrize("views", [[], [{"name": "all"}]])
@pytest.mark.parametrize("day", [DAY, "2026-03-02"])
def test_a_date_with_no_schema_is_read_as_days_where_the_mapping_says_so(day, views):
    mapping = {"timestamp": "day", "timestamp_in_days": True} | (
        {} if views else {"series": "shop"}
    )
    rows = [{"shop": "eu", "day": day}, {"shop": "eu", "day": int(DAY_S)}]
    decoded = decode(*rows, {"series": "sent", "timestamp": int(DAY_S)}, views=views, **mapping)
    dated, *_, standard = decoded.events
    assert (dated.time_s, dated.naive, standard.time_s) == (DAY_S, True, DAY_S)
    assert [each.reason for each in decoded.rejections] == ["bad_timestamp"]


def test_days_need_a_path_of_their_own():
    with pytest.raises(ValueError, match="set timestamp to the path of your date"):
        Settings(mapping={"timestamp_in_days": True})
