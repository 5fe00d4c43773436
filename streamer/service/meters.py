"""The service's own metrics."""

import asyncio
import time

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from countcast.streamer.events.event import Reason

_BOUNDS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_REFIT_OUTCOMES = (
    *("adopted", "not_converged", "no_better", "too_little_data"),
    *("crashed", "timed_out", "discarded"),
)
_LOOP_PROBE_S = 0.05


class Meters:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(namespace="countcast", registry=self.registry)
        self.events = self._counter("events", "Events accepted.")
        self.rejected = self._counter("rejected", "Events rejected.", "reason")
        self.skipped = self._counter("skipped", "Messages that feed no series.")
        self.forecasts = self._counter("forecasts", "Forecasts committed.")
        self.alerts = self._counter("alerts", "Alerts committed.", "state")
        self.state_bytes = self._counter("state_written_bytes", "State written.")
        self.refits = self._counter("refits", "Refits run.", "outcome")
        self.reloads = self._counter("reloads", "Reloads of the settings.", "outcome")
        self.lag = self._gauge("consumer_lag_messages", "Messages unread.", "partition")
        self.seconds = self._histogram("stage_seconds", "Time in each stage.", "stage")
        self.loop_delay = self._histogram(
            "event_loop_delay_seconds", "How late the event loop ran a timer."
        )
        self.requests = self._counter(
            "outgoing_requests",
            "Requests to Alertmanager, receivers and Prometheus.",
            "target",
            "outcome",
        )
        self.undelivered = self._gauge(
            "undelivered_alerts", "Alerts that a target has yet to accept.", "target"
        )
        self.dropped = self._counter("dropped_alerts", "Alerts that a target refused.", "target")
        self.source_position = self._gauge(
            "source_position_timestamp_seconds", "The time up to which a source is read.", "source"
        )
        # increase() misses the first step of a counter that did not start at zero.
        for counter, values in (
            (self.rejected, tuple(Reason)),
            (self.alerts, ("firing", "resolved")),
            (self.refits, _REFIT_OUTCOMES),
            (self.reloads, ("applied", "refused")),
        ):
            for value in values:
                counter.labels(value)

    @property
    def events_so_far(self) -> float:
        return next(iter(self.events.collect())).samples[0].value

    async def watch_loop(self) -> None:
        """Measure the event loop's delay until cancelled."""
        while True:
            due = time.monotonic() + _LOOP_PROBE_S
            await asyncio.sleep(_LOOP_PROBE_S)
            self.loop_delay.observe(max(time.monotonic() - due, 0))

    def _counter(self, name: str, about: str, *labels: str) -> Counter:
        return Counter(name, about, labels, "countcast", registry=self.registry)

    def _gauge(self, name: str, about: str, *labels: str) -> Gauge:
        return Gauge(name, about, labels, "countcast", registry=self.registry)

    def _histogram(self, name: str, about: str, *labels: str) -> Histogram:
        return Histogram(
            name, about, labels, "countcast", registry=self.registry, buckets=_BOUNDS_S
        )
