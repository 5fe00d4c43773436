"""The settings of a series, which rules can vary by name."""

from datetime import date
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import BeforeValidator, Field, field_validator, model_validator

from countcast.models.online.spec import Spec
from countcast.streamer.clock.holidays import public_holidays
from countcast.streamer.clock.hours import parse_hours
from countcast.streamer.clock.interval import Interval
from countcast.streamer.common.limits import MAX_COVARIATES
from countcast.streamer.settings.alerts import AlertSettings
from countcast.streamer.settings.base import PositiveSeconds, Seconds, Section

Kind = Literal["arrivals", "totals", "counter"]
Texts = Annotated[tuple[str, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]
_DEFAULT = Spec(interval_s=60)


class StaffingSettings(Section):
    handling_time: PositiveSeconds | None = None
    answer_within: Seconds = 20
    service_level: float = Field(0.8, gt=0, lt=1)
    patience: PositiveSeconds | None = None
    shrinkage: float = Field(0.0, ge=0, lt=1)
    concurrency: float = Field(1.0, ge=1, le=100)
    max_occupancy: float | None = Field(None, gt=0, le=1)
    fte_hours: float = Field(40.0, ge=1, le=168)


class ModelSettings(Section):
    seasonal: bool = _DEFAULT.seasonal
    trend_order: int = _DEFAULT.trend_order
    cycles: tuple[float, ...] = _DEFAULT.cycles
    particles: int = Field(_DEFAULT.particles, le=4096)
    estimator: str = _DEFAULT.estimator


class SeriesSettings(Section):
    interval: Annotated[str, BeforeValidator(lambda v: str(Interval.parse(str(v))))] = "1m"
    kind: Kind = "arrivals"
    timezone: str = "UTC"
    offset: Seconds = 0
    opening_hours: Texts = ()
    maintenance: Texts = ()
    holidays: Texts = ()
    holiday_dates: tuple[date, ...] = ()
    closed_on_holidays: bool = False
    covariates: Texts | None = Field(None, max_length=MAX_COVARIATES)
    filters: Texts = _DEFAULT.filters
    model: ModelSettings = ModelSettings()
    alerts: AlertSettings = AlertSettings()
    staffing: StaffingSettings | None = None
    pool: str | Literal[False] | None = None
    like: str | None = Field(None, min_length=1)

    @field_validator("pool", mode="before")
    @classmethod
    def _name_or_false(cls, given: object) -> object:
        if given is None:
            return None
        if str(given).lower() == "false":  # A variable can only give text.
            return False
        if not isinstance(given, str) or given.lower() in ("", "true"):
            raise ValueError('write a name, such as "queues", or false to keep a series alone')
        return given

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(
                f"{name!r} is not a time zone; write one such as America/New_York"
            ) from None
        return name

    @field_validator("opening_hours")
    @classmethod
    def _readable_hours(cls, lines: tuple[str, ...]) -> tuple[str, ...]:
        parse_hours(lines)
        return lines

    @field_validator("maintenance")
    @classmethod
    def _readable_windows(cls, lines: tuple[str, ...]) -> tuple[str, ...]:
        parse_hours(lines, "a weekly window")
        return lines

    @field_validator("holidays")
    @classmethod
    def _known_countries(cls, codes: tuple[str, ...]) -> tuple[str, ...]:
        for code in codes:
            public_holidays(code)
        return codes

    @model_validator(mode="after")
    def _valid_model(self) -> Self:
        self.spec(covariates=0)
        return self

    def spec(self, covariates: int) -> Spec:
        return Spec(
            interval_s=Interval.parse(self.interval).seconds,
            filters=self.filters,
            covariates=covariates,
            **self.model.model_dump(),
        )


class Rule(SeriesSettings):
    """The keys that it sets replace the top-level ones, for series that match its glob."""

    match: str
    lateness: Seconds | None = None

    def over(self, defaults: SeriesSettings) -> SeriesSettings:
        top = defaults.model_dump(include=set(SeriesSettings.model_fields))
        own = self.model_dump(exclude_unset=True, exclude={"match", "lateness"})
        return SeriesSettings.model_validate(_merged(top, own))


def _merged(under: object, over: object) -> object:
    if not (isinstance(under, dict) and isinstance(over, dict)):
        return over
    return under | {key: _merged(under.get(key), value) for key, value in over.items()}
