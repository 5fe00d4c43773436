"""An event once decoded, and the reasons for which one can be refused."""

from enum import StrEnum
from typing import NamedTuple

import msgspec


class Event(msgspec.Struct, gc=False, omit_defaults=True):
    """Valid on its own. What depends on the series or the stream is checked by the engine."""

    series: str
    time_s: float
    """Seconds since 1970 in UTC or, when `naive`, on the series' wall clock."""
    count: float | None = 1.0
    """Finite and not negative. None is no observation."""
    implied: bool = False
    """The event gave no count, which only arrivals may do."""
    sent_s: float = float("inf")
    """When the message was written, if known. The future is reckoned from then."""
    naive: bool = False
    history: bool = False
    exposure: float | None = None
    covariates: dict[str, float] | None = None
    labels: dict[str, str] | None = None
    counter: bool = False
    """Its source knows it for a counter's reading, whatever kind the settings give."""
    forget: bool = False
    """It deletes its series, and does nothing else. Its count is None."""
    handling_s: float | None = None
    """The mean length of the calls that it counts. Zero says that they were not handled."""
    share: bool = False
    """Its count is out of its exposure, which arrivals add up. With none, it observes nothing."""
    view: str | None = None
    """The view that made it. Empty if views have seen its message, and this is its own series."""


FORGET = "countcast_forget"
"""The field that marks such an event. No producer's own field is likely to have this name."""
VIEW = "countcast_view"
"""The field of an event that the sender has put through the views already."""


def forgetting(series: str, sent_s: float = 0.0) -> Event:
    """The event that deletes a series, in order with the events around it."""
    return Event(series, sent_s, count=None, forget=True)


class Reason(StrEnum):
    """The `reason` of a rejected record and of the rejection metric."""

    # Found by the decoder.
    TOMBSTONE = "tombstone"  # Never given, as they are skipped. Dashboards may name its sample.
    TOO_LARGE = "too_large"
    TOO_MANY_EVENTS = "too_many_events"
    TOO_DEEP = "too_deep"
    BAD_UTF8 = "bad_utf8"
    MALFORMED = "malformed"
    NO_REGISTRY = "no_registry"
    UNKNOWN_SCHEMA = "unknown_schema"
    BAD_SCHEMA = "bad_schema"
    CORRUPT_BODY = "corrupt_body"
    NOT_AN_EVENT = "not_an_event"
    MISSING_SERIES = "missing_series"
    BAD_SERIES = "bad_series"
    NAME_TOO_LONG = "name_too_long"
    BAD_TIMESTAMP = "bad_timestamp"
    NONPOSITIVE_TIMESTAMP = "nonpositive_timestamp"
    NAN = "nan"
    INFINITY = "infinity"
    BOOLEAN = "boolean"
    NEGATIVE_COUNT = "negative_count"
    BAD_COUNT = "bad_count"
    BAD_EXPOSURE = "bad_exposure"
    BAD_COVARIATE = "bad_covariate"
    BAD_LABELS = "bad_labels"
    BAD_HISTORY = "bad_history"
    BAD_HANDLING_TIME = "bad_handling_time"
    UNKNOWN_VIEW = "unknown_view"

    # Found by the engine.
    LATE = "late"
    FUTURE = "future"
    MISSING_COUNT = "missing_count"
    FRACTIONAL_COUNT = "fractional_count"
    COUNT_TOO_LARGE = "count_too_large"
    CLOSED = "closed"
    SERIES_IS_LIVE = "series_is_live"
    TOO_MANY_SERIES = "too_many_series"
    VIEW_IS_FULL = "view_is_full"
    TOO_MANY_COVARIATES = "too_many_covariates"
    TOO_MANY_ANNOUNCEMENTS = "too_many_announcements"


class Refusal(NamedTuple):
    """Why the event at a position of a batch was not counted."""

    position: int
    reason: Reason
    detail: str


class Fault(Exception):
    """Why a message, or one event of it, cannot be read."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason
        self.detail = detail
