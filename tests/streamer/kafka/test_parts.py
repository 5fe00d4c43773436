"""The parts of the Kafka driver that need no broker."""

import math
import random
from itertools import chain

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from countcast.streamer.kafka.assignor import share
from countcast.streamer.kafka.group import own_url
from countcast.streamer.kafka.input.rejects import as_ranges
from countcast.streamer.kafka.routing.keys import partition_of
from countcast.streamer.kafka.routing.merge import SETTLE_S, Held, Merge
from countcast.streamer.settings.kafka import KafkaSettings
from countcast.streamer.settings.schema import Settings


@settings(derandomize=True, deadline=None)
@given(
    st.integers(1, 12),
    st.dictionaries(st.sampled_from("abcde"), st.lists(st.integers(0, 14)), min_size=1),
)
def test_each_partition_gets_one_owner_and_shares_are_even_whatever_is_claimed(partitions, owned):
    shares = share(partitions, owned).values()
    assert sorted(chain(*shares)) == list(range(partitions))
    assert max(map(len, shares)) - min(map(len, shares)) <= 1


def test_a_worker_that_joins_or_leaves_moves_only_its_own_share():
    before = {"b": [1, 3, 5], "c": [0, 2, 4]}
    joined = share(6, {"a": [], **before})
    assert all(set(joined[member]) < set(before[member]) for member in before)
    left = share(6, {"a": joined["a"], "c": joined["c"]})
    assert all(set(left[member]) > set(joined[member]) for member in left)


def test_the_hashes_match_published_check_values():
    # Kafka's own test of murmur2, and the standard check value of CRC-32.
    assert partition_of("foobar", 1 << 31) == -790332482 & 0x7FFFFFFF
    assert partition_of("123456789", 1 << 32, "crc32") == 0xCBF43926


@pytest.mark.parametrize("seed", range(5))
def test_sources_that_are_read_out_of_step_are_merged_in_time_order(seed):
    rng = random.Random(seed)
    unread = {source: sorted(rng.random() for _ in range(200)) for source in range(4)}
    everything, merge, merged = sorted(chain(*unread.values())), Merge(unread), []
    while any(unread.values()):
        source, size = rng.randrange(4), rng.randrange(60)
        merge.queues[source] += [Held(time_s, 0.0, time_s) for time_s in unread[source][:size]]
        del unread[source][:size]
        merged += merge.release({s: -math.inf if rest else 100.0 for s, rest in unread.items()})
    assert merged == everything


def test_a_message_waits_for_an_empty_source_only_until_that_has_settled():
    merge = Merge([0, 1])
    merge.queues[0].append(Held(time_s=5.0, written_s=100.0, item="held"))
    assert list(merge.release({0: math.inf, 1: 100.0})) == []
    assert list(merge.release({0: math.inf, 1: 100.0 + SETTLE_S})) == ["held"]


def test_the_list_of_rejected_items_is_short_or_says_that_it_was_cut():
    assert as_ranges([0, 1, 2, 5, 7, 8]) == "0-2,5,7-8"
    cut = as_ranges(range(0, 200_000, 2))
    assert cut.endswith(",...")
    assert len(cut) < 70_000


@pytest.mark.parametrize(
    ("listen", "advertise", "url"),
    [
        ("0.0.0.0:80", None, "http://127.0.0.1:80"),
        ("[::1]:80", None, "http://[::1]:80"),
        ("0.0.0.0:80", "https://worker-0/", "https://worker-0"),
    ],
)
def test_a_worker_gives_its_peers_an_address_that_they_can_dial(listen, advertise, url):
    kafka = {"bootstrap": "127.0.0.1:9092", "advertise": advertise}
    assert own_url(Settings(listen=listen, kafka=kafka)) == url


@pytest.mark.parametrize(
    ("values", "cure"),
    [
        ({"bootstrap": "kafka://broker:9092"}, "HOST:PORT"),
        ({"bootstrap": "broker:99999"}, "HOST:PORT"),
        ({"topics": {"alerts": "countcast.events"}}, "a name of its own"),
        ({"topics": {"events": "my events"}}, "not a topic name"),
        ({"sasl": {"username": "me"}}, "set both"),
        ({"tls": {"key_file": "key.pem"}}, "set both"),
        ({"advertise": "worker-0:8470"}, "a URL is wanted"),
    ],
)
def test_a_bad_setting_names_its_cure(values, cure):
    with pytest.raises(ValidationError, match=cure):
        KafkaSettings(**values)
