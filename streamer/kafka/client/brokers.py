"""What this process knows of a cluster's brokers, for all its clients to share."""

import functools
from collections.abc import Mapping

from countcast.streamer.kafka.client.internals import Connections


class Brokers:
    """A worker's `Link` keeps it current. In a command it holds only the bootstrap addresses."""

    def __init__(self, bootstrap: str) -> None:
        self.clients: set[Connections] = set()
        self._bootstrap = bootstrap.split(",")
        self._live: Mapping[int, str] = {}
        self._answering: list[str] = []

    @property
    def addresses(self) -> list[str]:
        """Where a new client can start, the likeliest to answer first."""
        return list(dict.fromkeys([*self._answering, *self._live.values(), *self._bootstrap]))

    def heard(self, address: str, live: Mapping[int, str]) -> set[int]:
        """Take in one broker's list of those alive. Returns those that have just left it."""
        gone = self._live.keys() - live.keys()
        self._answering, self._live = [address], live
        if gone:
            for client in self.clients:
                client.cut(gone)
        return gone


@functools.cache
def brokers_at(bootstrap: str) -> Brokers:
    return Brokers(bootstrap)
