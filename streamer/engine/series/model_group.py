"""Series that share their settings, and so a calendar and the arrays of one model."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from countcast.models.alerting.detector import Detector
from countcast.models.arrays import Floats, Ints
from countcast.models.online.bank import Bank
from countcast.models.online.pool import Prior
from countcast.models.online.spec import Buckets
from countcast.streamer.clock.calendar import Bucket, Calendar
from countcast.streamer.engine.series.inputs import PLAIN, Inputs
from countcast.streamer.settings.series import SeriesSettings

_NOT_IN_THE_STATE = {"staffing", "maintenance", "pool", "like"}


class Setup:
    """One rule's settings."""

    def __init__(self, settings: SeriesSettings) -> None:
        self.settings = settings
        self.kind = settings.kind
        """Asked for each event, and a pydantic model's fields are slow to read."""
        self.calendar = Calendar(settings)
        self.described = settings.model_dump(mode="json", exclude=_NOT_IN_THE_STATE)
        """What the stored state depends on."""
        text = json.dumps(self.described, sort_keys=True)
        self.id = hashlib.blake2b(text.encode(), digest_size=6).hexdigest()
        self.model_groups: dict[int, ModelGroup] = {}

    def model_group(self, covariates: int) -> "ModelGroup":
        if covariates not in self.model_groups:
            self.model_groups[covariates] = ModelGroup(self, covariates)
        return self.model_groups[covariates]


class ModelGroup:
    """The series of one setup that have the same number of covariates."""

    def __init__(self, setup: Setup, covariates: int) -> None:
        self.setup = setup
        self.covariates = covariates
        self.bank = Bank(setup.settings.spec(covariates))
        self.detector = Detector(setup.settings.alerts.policy(setup.calendar.interval.seconds))
        self.spare: dict[Prior | None, Bank] = {}
        """An empty bank that a snapshot has done with, by its prior. A new one is slow to make."""
        self._held: set[int] = set()

    def add(self, name: str) -> int:
        row = self.bank.add(seed_of(name))
        self.detector.reset(row)
        return row

    def load(
        self, model: dict[str, Any], columns: Sequence[int | None] | None = None
    ) -> tuple[int, list[str]]:
        """Add a dumped model. Its holidays may have had other names when it was dumped."""
        row, restarted = self.bank.load(model, columns)
        self.follow_holidays(row)
        return row, restarted

    def follow_holidays(self, row: int) -> None:
        if self.setup.calendar.has_holidays:
            self.bank.rename_holidays(row, self.setup.calendar.holiday_keys)

    def hold(self, prior: Prior) -> bool:
        """Says whether it could: a prior of another interval is of no use."""
        if prior.id not in self._held and prior.interval_s == self.bank.spec.interval_s:
            self.bank.hold(prior)
            self._held.add(prior.id)
        return prior.id in self._held

    def lean(self, rows: Sequence[int], prior: Prior | None) -> None:
        if prior:
            self.hold(prior)
        self.bank.lean(np.array(rows, np.int64), prior.id if prior else 0)

    def release(self, prior_id: int) -> None:
        if prior_id in self._held:
            self._held.remove(prior_id)
            self.bank.release(prior_id)

    def buckets(self, indices: Ints, inputs: Sequence[Inputs]) -> Buckets:
        """For the model, by their numbers."""
        calendar = self.setup.calendar
        local_s = calendar.each_local_s(indices)
        holiday = calendar.each_holiday(local_s)
        return Buckets(indices, local_s, holiday, *_input_columns(inputs, self.covariates))

    def agents(self, mean: Floats, size: Floats) -> Sequence[int | None]:
        """The agents that each forecast calls for, if staffing is set."""
        staffing = self.setup.settings.staffing
        if staffing is None or staffing.handling_time is None:
            return [None] * len(mean)
        from countcast.models.staffing import agents_needed

        needed: list[int] = agents_needed(
            mean,
            size,
            interval_s=self.setup.calendar.interval.seconds,
            handling_s=staffing.handling_time,
            answer_within_s=staffing.answer_within,
            service_level=staffing.service_level,
            patience_s=staffing.patience,
            concurrency=staffing.concurrency,
            max_occupancy=staffing.max_occupancy,
        ).tolist()
        return needed


def seed_of(name: str) -> int:
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest()) >> 1


def as_arrays(buckets: Sequence[Bucket], inputs: Sequence[Inputs], covariates: int) -> Buckets:
    return Buckets(
        np.array([bucket.index for bucket in buckets], np.int64),
        np.array([bucket.local_s for bucket in buckets], np.int64),
        np.array([bucket.holiday for bucket in buckets], np.int64),
        *_input_columns(inputs, covariates),
    )


def _input_columns(inputs: Sequence[Inputs], covariates: int) -> tuple[Floats, Floats]:
    exposure, values = np.ones(len(inputs)), np.zeros((len(inputs), covariates))
    for position, given in enumerate(inputs if inputs.count(PLAIN) < len(inputs) else ()):
        if given is not PLAIN:
            exposure[position] = given.exposure
            values[position, : len(given.covariates)] = given.covariates[:covariates]
    return exposure, values
