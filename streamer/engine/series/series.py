"""All that the engine holds for one series."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import msgspec

from countcast.models.online.pool import Prior
from countcast.streamer.clock.calendar import Calendar
from countcast.streamer.common.records import Alert, Forecast
from countcast.streamer.engine.adjustments.occasions import Occasion
from countcast.streamer.engine.series.closes import Close
from countcast.streamer.engine.series.counter import Counter
from countcast.streamer.engine.series.handling import Handling
from countcast.streamer.engine.series.inputs import PLAIN, Announcement, Plan
from countcast.streamer.engine.series.model_group import ModelGroup
from countcast.streamer.engine.series.shares import Exposures
from countcast.streamer.engine.time.delay import PUNCTUAL_S, Delay, Trail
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


# Past 30 attributes, Python gives each instance a dictionary of its own, which is large and slow.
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

    open: dict[int, float] = field(default_factory=dict)
    """The arrivals so far in each open bucket that has had an event."""
    history_to: int | None = None
    missing_to: int | None = None
    """Its history has said that empty buckets before this one are missing."""
    opening: Opening | None = None
    whole_from_s: float = -math.inf
    """A change of interval split the buckets that start before this, so they are missing."""
    own_clock_s: float = -math.inf
    """Buckets that end by this time close, wherever the watermark is."""
    lateness_s: float = PUNCTUAL_S
    learns_wait: bool = False
    delay: Delay | None = None
    due_s: float = math.inf
    # The open bucket that the last event fell in, since the next one likely will too.
    hot_index: int = 0
    hot_start_s: float = math.inf
    hot_end_s: float = -math.inf
    trail: Trail | None = None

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
        return bool(self.open) or self.closed is not None or self.counter is not None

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
        index = min(self.open, default=0) if self.closed is None else self.closed + 1
        end_s = self.calendar.bucket(index).end_s if self.delay else 0
        return self.closes_at_s(end_s) - end_s

    @property
    def incomplete(self) -> bool:
        return self.delay is not None and self.delay.incomplete

    def closes_at_s(self, end_s: float) -> float:
        least_s = end_s + self.lateness_s
        return max(least_s, self.delay.due_s(end_s)) if self.delay else least_s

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

    def widen(self, covariates: int) -> None:
        """Give the model room for more covariates."""
        had, model_group = (
            self.model_group.covariates,
            self.model_group.setup.model_group(covariates),
        )
        if self.seen:
            self.move_to(
                model_group, [column if column < had else None for column in range(covariates)]
            )
        else:  # Much quicker, which tells when thousands of series start at once.
            self.start_in(model_group)

    def start_in(self, model_group: ModelGroup) -> None:
        """Take a new model in a model group whose calendar is like its own."""
        self.model_group.bank.remove(self.row)
        self.model_group, self.row, self.calendar = (
            model_group,
            model_group.add(self.name),
            model_group.setup.calendar,
        )
        if self.prior:
            self.lean(self.prior)

    def move_to(self, model_group: ModelGroup, columns: Sequence[int | None]) -> list[str]:
        """Carry the model over to another model group, and name the parts that had to restart."""
        row, restarted = model_group.load(self.model_group.bank.dump(self.row), columns)
        model_group.detector.load(row, self.model_group.detector.dump(self.row))
        self.model_group.bank.remove(self.row)
        self.model_group, self.row, self.calendar = model_group, row, model_group.setup.calendar
        self.keep_leaning(self.prior)
        return restarted
