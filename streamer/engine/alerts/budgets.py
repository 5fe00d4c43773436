"""How many series share each pool's budget of false alerts."""

from collections import defaultdict

from countcast.streamer.engine.series.registry import SeriesRegistry
from countcast.streamer.engine.series.series import Peers, Series
from countcast.streamer.settings.pools import pool_of


class Budgets:
    def __init__(self, registry: SeriesRegistry) -> None:
        self.partitions = 1
        """Each is taken to hold as many as this one, so that no alert depends on timing."""
        self._registry = registry
        self._peers: defaultdict[tuple[str, bool], Peers] = defaultdict(Peers)

    def place(self, series: Series) -> None:
        """A group shares the budget of the pool that its name would be in, though not its prior."""
        self.leave(series)
        key = series.pool.key if series.pool else pool_of(self._registry.settings, series.name)
        if key and series.settings.alerts.enabled:
            series.peers = self._peers[key.id, series.is_group]
            series.peers.count += self._weight(series)

    def leave(self, series: Series) -> None:
        if series.peers:
            series.peers.count -= self._weight(series)
            series.peers = None

    def _weight(self, series: Series) -> int:
        """Groups have half of the budget, however many members there are to share the rest."""
        if series.is_group:
            return 2
        return self.partitions * (2 if self._registry.settings.table_for(series.name) else 1)
