"""The records' own checks, which hold in SQLite, in Kafka and in an export alike."""

import numpy as np
import pytest
from aiokafka import TopicPartition

from countcast.streamer.common.errors import StateError
from countcast.streamer.events.event import Event
from countcast.streamer.kafka.layout import Layout
from countcast.streamer.kafka.state.stored import POSITION, check_positions, encode_position
from countcast.streamer.settings.kafka import KafkaSettings
from countcast.streamer.state.portable import export_state, import_state
from tests.support.engine import T0, Rig, minutes

SETTINGS = {"kind": "totals", "notify": {"webhook": "http://127.0.0.1:9/unused"}}


@pytest.fixture(scope="module")
def rig():
    """It has most kinds of record, and a series too young for a snapshot."""
    rig = Rig(**SETTINGS)
    rig.feed(minutes([20] * 500 + [200] * 12))
    rig.engine.lose_input()
    rig.feed([*minutes([3], "young"), Event("a", T0 + 60.0 * 600, None, exposure=2.0)])
    kinds = {key.partition("/")[0] for key in rig.stored}
    assert kinds >= {"gaps", "incidents", "journal", "meta", "model", "outbox", "plan", "series"}
    return rig


def flips(key):
    for at in range(len(key)):
        for bit in range(7):
            yield key[:at] + chr(ord(key[at]) ^ 1 << bit) + key[at + 1 :]


def renamed(records, key, other):
    return {other if each == key else each: value for each, value in records.items()}


def test_a_flipped_bit_in_any_key_is_refused(rig):
    for key in rig.stored:
        for other in list(flips(key))[::-3]:
            with pytest.raises(StateError, match="damaged at"):
                Rig(renamed(rig.stored, key, other), **SETTINGS)


def test_a_renamed_series_is_named_in_the_refusal(rig):
    with pytest.raises(StateError, match="'series/youne': its checksum is wrong, so its key"):
        Rig(renamed(rig.stored, "series/young", "series/youne"), **SETTINGS)


def test_the_loss_of_any_record_is_refused(rig):
    for key in rig.stored:
        with pytest.raises(StateError, match="damaged at"):
            Rig({each: value for each, value in rig.stored.items() if each != key}, **SETTINGS)


def test_an_older_version_of_a_record_is_refused():
    rig = Rig()
    rig.feed([Event("a", T0)])
    older = rig.stored["series/a"]
    rig.feed([Event("a", T0 + 1)])
    with pytest.raises(StateError, match="out of date"):
        Rig(rig.stored | {"series/a": older})


def test_a_flipped_format_is_not_taken_for_a_newer_release(rig):
    value = bytearray(rig.stored["meta"])
    value[1] ^= 4
    with pytest.raises(StateError, match="damaged at 'meta'"):
        Rig(rig.stored | {"meta": bytes(value)}, **SETTINGS)


def test_any_flip_or_cut_of_an_export_is_refused(rig, tmp_path):
    path, random = tmp_path / "export", np.random.default_rng(0)
    export_state(path, [rig.stored.items()], rig.settings)
    whole = path.read_bytes()
    keys = [whole.index(key) for key in (b"series/", b"model/", b"plan/", b"outbox/", b"summary")]
    near_keys = [at + past for at in keys for past in range(-2, 18)]
    for at in [*near_keys, *random.integers(len(whole), size=50).tolist()]:
        flipped = whole[:at] + bytes([whole[at] ^ 1 << random.integers(8)]) + whole[at + 1 :]
        for content in (flipped, whole[:at]):
            path.write_bytes(content)
            with pytest.raises(StateError):
                import_state(path, rig.settings, 1, lambda _: 0)


def test_a_flipped_bit_in_a_kafka_position_or_its_key_is_refused():
    kafka = KafkaSettings(bootstrap="127.0.0.1:9")
    layout = Layout(kafka, 1, {kafka.topics.events: 1}, 0, {})
    value = encode_position(layout, {TopicPartition(kafka.topics.events, 0): 0x4141})
    records = {"meta": b"", POSITION: value}
    check_positions(records, "state")
    spoiled = [renamed(records, POSITION, other) for other in flips(POSITION)]
    spoiled.append(records | {POSITION: value.replace(b"\x41\x41", b"\x41\x40")})
    for each in spoiled:
        with pytest.raises(StateError, match="damaged position"):
            check_positions(each, "state")
