"""Which partition a series' name hashes to."""

import functools
import zlib

from countcast.streamer.kafka.client.internals import java_hash
from countcast.streamer.settings.kafka import Partitioner


def partition_of(series: str, partitions: int, partitioner: Partitioner = "murmur2") -> int:
    """Java's and aiokafka's producers hash a key by murmur2, and librdkafka's by CRC-32."""
    if partitions == 1:
        return 0
    return (_murmur2(series) if partitioner == "murmur2" else _crc32(series)) % partitions


# The hash is pure Python, and costs as much as a series' whole update.
@functools.lru_cache(maxsize=1 << 18)
def _murmur2(series: str) -> int:
    return java_hash(series.encode())


def _crc32(series: str) -> int:
    return zlib.crc32(series.encode())
