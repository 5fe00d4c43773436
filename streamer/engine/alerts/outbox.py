"""Alerts that await delivery to a webhook or Alertmanager. They are stored with the state."""

import logging
from collections.abc import Iterable

from countcast.streamer.common.records import Alert

_log = logging.getLogger("countcast.engine")
MAX_WAITING = 250_000


class Outbox:
    def __init__(self) -> None:
        self.waiting: dict[int, Alert] = {}
        self.unsaved: set[int] = set()
        self.next_number = 0
        self._released = 0

    def add(self, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            self.waiting[self.next_number] = alert
            self.unsaved.add(self.next_number)
            self.next_number += 1
        if (excess := len(self.waiting) - MAX_WAITING) > 0:
            _log.warning("Too many alerts await delivery, so the oldest %d are dropped.", excess)
            self.delivered(list(self.waiting)[:excess])

    def release(self) -> None:
        """Let out those that have been committed."""
        uncommitted = (number for number in self.unsaved if number in self.waiting)
        self._released = min(uncommitted, default=self.next_number)

    def ready(self) -> list[tuple[int, Alert]]:
        return [entry for entry in self.waiting.items() if entry[0] < self._released]

    def delivered(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            if self.waiting.pop(number, None):
                self.unsaved.add(number)
