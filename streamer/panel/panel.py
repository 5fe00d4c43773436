"""Many series, from data frames and into them."""

import contextlib
import datetime as dt
import os
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Self

from countcast.streamer.clock.interval import Interval
from countcast.streamer.files.reading import Reading
from countcast.streamer.files.sheet import listed
from countcast.streamer.files.table import Table
from countcast.streamer.panel import adjustments as adjusting
from countcast.streamer.panel import ahead, intake, options, stored
from countcast.streamer.panel.answers import Answer, Style, as_frame
from countcast.streamer.panel.arguments import levels, whole_number
from countcast.streamer.panel.backtest import backtest
from countcast.streamer.panel.frames import Frame
from countcast.streamer.panel.future import announced, read_future
from countcast.streamer.panel.incidents import incidents
from countcast.streamer.panel.learner import Learner
from countcast.streamer.panel.times import interval_of
from countcast.streamer.planning.question import Question

_MOST = 2**63 - 1


class Panel:
    """Learns many series from data frames, on the engine of the command line and the daemon.

    A frame is pandas', Polars' or Arrow's, with the columns `series`, `timestamp` and `count`, or
    `unique_id`, `ds` and `y`. Each answer is a frame of the same kind. Bad input raises ValueError
    and changes nothing, and rows that are passed over give a warning. See docs/python.md.

    With no `interval`, it is inferred from the rows, and so is the `timezone` if they have one.
    `covariates` names columns. Further arguments are settings, and outrank those in `config`.
    """

    def __init__(
        self,
        interval: str | dt.timedelta | None = None,
        *,
        timezone: str | None = None,
        holidays: str | Sequence[str] | None = None,
        covariates: str | Sequence[str] | None = None,
        config: str | os.PathLike[str] | None = None,
        **settings: Any,
    ) -> None:
        named = {"timezone": timezone, "holidays": holidays, "covariates": covariates}
        self._keys = options.chosen(config, {"interval": interval, **named, **settings})
        self._state: Learner | None = Learner(self._keys)
        self._style: Style | None = None

    def update(self, frame: Any, *, adjustments: Any = None) -> Self:
        """Learn these rows, which may be in any order, and of new series or known ones.

        `adjustments` is a frame or a file of campaigns and closures. It holds until another does.
        """
        rows, learner = Frame(frame, "the frame"), self._learner
        table = adjusting.read(adjustments)
        if not learner.pinned:
            learner = self._new_learner(rows)
        elif self._style:
            intake.check_zone(rows, self._style, "timezone" in self._keys)
        reading = _pinned(rows, learner)
        if learner is self._state:
            self._state = None  # Until it is whole again, should Ctrl-C come.
        if table:
            adjusting.keep(table, learner)
        notes = learner.learn(reading.table) + adjusting.doubts(table, learner)
        for name in reading.table.names:
            learner.past.trim(name, Interval.parse(learner.pinned[name].interval))
        self._state, self._style = learner, rows.style
        _warn([*reading.doubts, *notes])
        return self

    def forecast(
        self,
        horizon: int | str | dt.timedelta | None = None,
        *,
        quantiles: Sequence[float] = (),
        every: str | dt.timedelta | None = None,
        total: bool = False,
        future: Any = None,
        adjustments: Any = None,
        explain: bool = False,
    ) -> Any:
        """What follows each series: `horizon` buckets, or a duration such as "4w".

        `every` gives a row for each "1d", "1w" or the like, or with "all" one row. `total` adds
        the series "total". `future` is a frame of coming covariates and exposure, and
        `adjustments` hold for this call, beside those given to `update`. `explain` adds the factors
        whose product is the mean.
        """
        wanted, learner = levels(quantiles), self._learner
        in_one_row = every is None or (isinstance(every, str) and every.lower() == "all")
        period: Any = every if in_one_row else str(interval_of(every, "every"))
        question = Question(_ahead(horizon), period, total=bool(total), explain=bool(explain))
        with self._supposing(future, adjustments):
            found, is_adjusted = (
                ahead.forecasts(learner, question),
                bool(learner.engine.adjustments.held),
            )
            return self._answer(ahead.tabled(found, wanted, is_adjusted))

    def sample(
        self,
        horizon: int | str | dt.timedelta | None = None,
        *,
        paths: int = 1000,
        future: Any = None,
        seed: int = 0,
        adjustments: Any = None,
    ) -> Any:
        """Possible courses of each series. Their sums agree with `forecast`'s `every`."""
        asked = (
            whole_number("paths", paths, 1, ahead.MAX_ROWS),
            whole_number("seed", seed, 0, _MOST),
        )
        with self._supposing(future, adjustments):
            return self._answer(ahead.sample(self._learner, Question(_ahead(horizon)), *asked))

    def backtest(
        self,
        frame: Any,
        horizon: int,
        windows: int = 1,
        *,
        quantiles: Sequence[float] = (),
        adjustments: Any = None,
    ) -> Any:
        """Forecast each of the frame's last `windows` runs of `horizon` buckets from those before.

        It uses this panel's settings, and neither uses nor changes what the panel has learned.
        """
        asked = (
            whole_number("horizon", horizon, 1, _MOST),
            whole_number("windows", windows, 1, _MOST),
        )
        wanted, rows = levels(quantiles), Frame(frame, "the frame")
        reading = _pinned(rows, learner := self._new_learner(rows))
        if table := adjusting.read(adjustments):
            adjusting.keep(table, learner)
        with options.as_value_errors():
            answer, notes = backtest(learner, reading, *asked, wanted)
        _warn([*reading.doubts, *notes, *adjusting.doubts(table, learner)])
        columns = dict(answer.columns)
        columns[rows.style.columns[2]] = columns.pop("count")
        return as_frame(answer._replace(columns=columns), rows.style)

    def incidents(self) -> Any:
        """A row for each spike, drop or silence in the rows so far, in the order they fired."""
        return self._answer(incidents(self._learner.replay.alerts))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that it has learned, in the form that `countcast state import` takes."""
        with options.as_value_errors():
            stored.save(Path(path), self._learner, self._keys, self._style)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open what `save` or `countcast state export` wrote."""
        panel = cls.__new__(cls)
        with options.as_value_errors():
            panel._state, panel._keys, panel._style = stored.load(Path(path))
        return panel

    def __getstate__(self) -> bytes:
        """So that it can be copied, and sent to another process."""
        with tempfile.TemporaryDirectory() as folder:
            self.save(path := Path(folder, "panel"))
            return path.read_bytes()

    def __setstate__(self, saved: bytes) -> None:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "panel")).write_bytes(saved)
            self._state, self._keys, self._style = stored.load(path)

    def __repr__(self) -> str:
        pinned = self._state.pinned if self._state else {}
        intervals = sorted({each.interval for each in pinned.values()})
        return f"<Panel of {len(pinned):,} series{''.join(f', {each}' for each in intervals)}>"

    @property
    def _learner(self) -> Learner:
        if self._state is None:
            raise RuntimeError("an update was cut short, so load a saved panel or make a new one")
        return self._state

    def _new_learner(self, rows: Frame) -> Learner:
        zone = {"timezone": rows.times.zone} if rows.times.zone else {}
        return Learner(zone | self._keys)

    @contextlib.contextmanager
    def _supposing(self, future: Any, adjustments: Any) -> Iterator[None]:
        learner, table = self._learner, adjusting.read(adjustments)
        with (
            options.as_value_errors(),
            announced(self._future(future), learner),
            adjusting.supposed(table, learner),
        ):
            _warn(adjusting.doubts(table, learner), 2)
            yield

    def _future(self, future: Any) -> Table | None:
        learner = self._learner
        members = learner.ready()
        if future is None or not members:
            if any(each.plan and each.plan.names and not each.plan.announced for each in members):
                _warn([f"with no future, {listed(learner.covariates)} keep their last values"], 3)
            return None
        rows = Frame(future, "future", [series.name for series in members])
        table, notes = read_future(rows, learner)
        _warn(notes, 3)
        return table

    def _answer(self, answer: Answer) -> Any:
        return as_frame(answer, self._style or Style())


def _pinned(rows: Frame, learner: Learner) -> Reading:
    with options.as_value_errors():
        reading = intake.read(rows, learner)
    for name in reading.table.names:
        learner.pinned.setdefault(name, reading.settings.for_series(name))
    return reading


def _ahead(horizon: object) -> str | None:
    if horizon is None or isinstance(horizon, str):
        return horizon
    if isinstance(horizon, dt.timedelta):
        return f"{horizon.total_seconds():f}s"
    return str(whole_number("horizon", horizon, 1, _MOST))


def _warn(notes: Iterable[str], deeper: int = 0) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=3 + deeper)
