"""All that the engine holds for one series: who it is, its row of a model, and its closed buckets.

Its other concerns have a module each: `arrivals`, `counter`, `inputs`, `shares`, `handling`, and
`time/lateness`. `rehousing` moves its model to another model group.
"""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import msgspec

from countcast.models.online.pool import Prior
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.common.records import Alert, Forecast
from countcast.streamer.engine.adjustments.occasions import Occasion
from countcast.streamer.engine.series.arrivals import Arrivals
from countcast.streamer.engine.series.closes import Close
from countcast.streamer.engine.series.counter import Counter
from countcast.streamer.engine.series.handling import Handling
from countcast.streamer.engine.series.inputs import PLAIN, Announcement, Plan
from countcast.streamer.engine.series.model_group import ModelGroup
from countcast.streamer.engine.series.shares import Exposures
from countcast.streamer.engine.time.lateness import Wait
from countcast.streamer.settings.series import Kind, SeriesSettings

if TYPE_CHECKING:
    from countcast.streamer.engine.adjustments.adjustments import Adjustments
    from countcast.streamer.engine.pools.pools import Pool

WARM_UP_BUCKETS = 12


@dataclass(slots=True)
class Peers:
    count: int = 0


class RefitRecord(msgspec.Struct, array_like=True):
    outcome: str
    at_s: float
    seen: int
    """How many buckets the series had when the refit began."""
    summary: dict[str, float]


class Opening(msgspec.Struct, array_like=True):
    """A first count from long ago, while no other bucket has had one. Its time may be stray."""

    time_s: float
    again: bool
    """It came in the place of one that was."""


@dataclass(slots=True, eq=False, repr=False)
class Series:
    name: str
    model_group: ModelGroup
    row: int
    is_counter: bool = False
    """Its source said so, which overrides the settings."""
    calendar: Calendar = field(init=False)
    labels: dict[str, str] = field(default_factory=dict)
    view: str | None = None
    is_group: bool = False
    peers: Peers | None = None
    share: bool = False
    """Its count is out of its exposure, and is spoken of in per cent."""
    open_exposure: dict[int, float] = field(default_factory=dict)
    exposures: Exposures | None = None
    heard_s: float = 0.0
    """The engine's uptime at its last event."""
    pause_s: float = 0.0
    """The longest that it has lately gone between events."""
    live_from: int | None = None
    """Its first bucket that is not history. None until it is live."""
    plan: Plan | None = None
    counter: Counter | None = None
    handling: Handling | None = None

    arrivals: Arrivals = field(default_factory=Arrivals)
    wait: Wait = field(default_factory=Wait)
    opening: Opening | None = None

    closed: int | None = None
    last_count: int = 0
    zeros: int = 0
    """How many zeros in a row it has closed."""
    latest: Forecast | None = None
    morning: bytes = b""
    """The forecast of a day, as `mornings` keeps it."""
    incidents: list[Alert] = field(default_factory=list)
    verdicts: dict[str, bool] = field(default_factory=dict)
    """Whether each incident that an operator has judged was real, by its id."""
    corrections: int = 0
    """It rises when buckets are unlearned, which outdates a refit that is running."""
    refit: RefitRecord | None = None
    passed_over: int = 0
    """How many buckets it had when a refit last fell due and was not worth running."""
    adjustments: "Adjustments | None" = None
    """Its engine's."""
    occasions: dict[str, Occasion] = field(default_factory=dict)
    """By the id of their adjustments."""
    pool: "Pool | None" = None
    prior: Prior | None = None
    born: int = 0
    """Journal entries before this one were of an earlier series with the same name."""

    def __post_init__(self) -> None:
        self.calendar = self.model_group.setup.calendar
        if names := self.settings.covariates:
            self.plan = Plan(names)

    @property
    def settings(self) -> SeriesSettings:
        return self.model_group.setup.settings

    @property
    def kind(self) -> Kind:
        if self.is_group:
            return "totals"
        return "counter" if self.is_counter else self.model_group.setup.kind

    @property
    def live(self) -> bool:
        return self.live_from is not None

    @property
    def has_counts(self) -> bool:
        return bool(self.arrivals.open) or self.closed is not None or self.counter is not None

    @property
    def last_reading_s(self) -> float:
        return self.counter.read_s if self.counter else -math.inf

    @property
    def seen(self) -> int:
        return self.model_group.bank.seen(self.row)

    @property
    def seen_at_last_refit(self) -> int:
        return max(self.refit.seen if self.refit else 0, self.passed_over)

    @property
    def warming_up(self) -> bool:
        """Its forecast is still mostly the prior, so no count can be called expected."""
        return self.seen < WARM_UP_BUCKETS

    @property
    def incident(self) -> Alert | None:
        firing = self.incidents and self.incidents[-1].state == "firing"
        return self.incidents[-1] if firing else None

    @property
    def wait_s(self) -> float:
        """How long past its end its next bucket of arrivals stays open."""
        index = min(self.arrivals.open, default=0) if self.closed is None else self.closed + 1
        end_s = self.calendar.bucket(index).end_s if self.wait.delay else 0
        return self.wait.closes_at_s(end_s) - end_s

    @property
    def incomplete(self) -> bool:
        return self.wait.delay is not None and self.wait.delay.incomplete

    def close(self, index: int, count: int, muted: bool, share: float = 1.0) -> Close:
        """Close a bucket, of which `share` was observed."""
        inputs = next_inputs = PLAIN
        if index in self.open_exposure:  # Only now is it whole, and fit to carry forward.
            self.plan = self.plan or Plan()
            self.plan.announce(index, Announcement(self.open_exposure.pop(index), {}))
        if self.plan is not None:
            inputs, next_inputs = self.plan.close(index, self.calendar.open_from(index + 1))
        inputs = inputs.times(share)
        self.move_past(index, count, inputs.exposure)
        peers = self.peers.count if self.peers else 0
        return Close(self.name, index, count, muted, inputs, next_inputs, False, peers)

    def move_past(self, index: int, count: int, exposure: float) -> None:
        self.closed, self.last_count = index, count
        self.zeros = 0 if count or self.share else self.zeros + 1
        if self.share:
            self.exposures = self.exposures or Exposures()
            self.exposures.add(self.calendar.start_s(index), exposure)

    def lean(self, prior: Prior | None) -> None:
        self.prior = prior
        self.model_group.lean([self.row], prior)

    def keep_leaning(self, prior: Prior | None) -> None:
        """For a model that was loaded, and had that prior when it was dumped."""
        self.prior = prior
        if not (prior and self.model_group.hold(prior)):
            self.lean(None)
