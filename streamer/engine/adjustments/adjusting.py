"""Adjustments on the way through the models: into each bucket's exposure, and out as evidence.

A closed bucket carries its exposure into the journal, so a restore needs none of this.
"""

import math
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from countcast.models.online.bank import Step
from countcast.models.online.spec import Buckets
from countcast.streamer.clock.calendar import Bucket
from countcast.streamer.clock.interval import DAY_S, HOUR_S, WEEK_S
from countcast.streamer.clock.usual import usual_hours
from countcast.streamer.engine.adjustments.adjustments import Adjustments
from countcast.streamer.engine.adjustments.factors import QUICKLY, Spreader, Term, factors
from countcast.streamer.engine.adjustments.occasions import Occasion
from countcast.streamer.engine.changes import Changes
from countcast.streamer.engine.commands.exclusions import Span
from countcast.streamer.engine.series.closes import Close, Closes
from countcast.streamer.engine.series.inputs import Inputs
from countcast.streamer.engine.series.model_group import as_arrays
from countcast.streamer.engine.series.series import Series

Steps = list[tuple[Closes, Step]]
_OPEN_ENDED = ("total", "learned")
_FEWEST_NEIGHBOURS = 4


class Adjuster:
    def __init__(self, changes: Changes) -> None:
        self._changes, self._adjustments = changes, changes.adjustments
        self._known = changes.registry.series
        self._watched: dict[tuple[str, int], list[Term]] = {}
        """The buckets on their way that are evidence, by series and number."""

    def screen(self, closes: Closes, steps: Steps) -> Iterator[Closes]:
        """The same buckets in runs, each to be stepped into `steps` before the next is asked for.

        A run ends where a factor is to be worked out from what the run would have taught.
        """
        start, done = 0, len(steps)
        waiting: set[str] = set()
        counting: set[str] = set()
        for position, close in enumerate(closes if self._adjustments.held else ()):
            series = self._known[close.series]
            following = series.calendar.open_from(close.index + 1)
            now, then = (self._adjustments.spans(series, at) for at in (close.index, following))
            unsettled = [span.of for span in now + then if _is_unsettled(series, span)]
            lessons = (counting & self._adjustments.earlier(each) for each in unsettled)
            if unsettled and (series.name in waiting or any(lessons)):
                yield closes[start:position]
                self._count(steps[done:])
                start, done, waiting, counting = position, len(steps), set(), set()
            waiting.add(series.name)
            if now:
                counting.update(self._adjust(series, close, now))
            if then:
                terms = self._terms(series, then, following, close.next_inputs)
                close.next_inputs = close.next_inputs.times(_product(terms, following))
            if now or then:
                closes.put(position, close)
        yield closes[start:]
        self._count(steps[done:])

    def _adjust(self, series: Series, close: Close, spans: list[Span]) -> list[str]:
        """Gives the ids of the adjustments that the bucket is evidence of."""
        terms = self._terms(series, spans, close.index, close.inputs)
        for term in terms:
            if _is_unsettled(series, term.span):
                self._occasion(series, term.span, close.index).factor = term.factor
        watched = [term for term in terms if _is_event(term.span) and not close.excluded]
        if watched:
            self._watched[series.name, close.index] = watched
        close.excluded |= any(term.factor is None for term in terms)
        if close.factor == 1:  # Or else it is a group's, which has its members' adjustments.
            close.factor = _product(terms, close.index)
            close.inputs = close.inputs.times(close.factor)
        return [term.span.of.id for term in watched]

    def _terms(self, series: Series, spans: list[Span], index: int, inputs: Inputs) -> list[Term]:
        terms = [self._term(series, span, index) for span in spans]
        totals = [t.span for t in terms if t.factor is None and t.span.of.kind == "total"]
        if not totals:
            return terms
        coming = _coming(series, index, max(span.buckets.stop for span in totals), inputs)
        found = {term.span.of.id: term for term in coming}
        return [found[term.span.of.id] if term.span in totals else term for term in terms]

    def _term(self, series: Series, span: Span, index: int) -> Term:
        """An event that is new is only watched for a day. What that day showed then holds."""
        occasion, start_s = series.occasions.get(span.of.id), series.calendar.start_s
        watched_s = start_s(index) - start_s(occasion.since) if occasion else 0
        long_enough = watched_s >= DAY_S - HOUR_S  # As when the clocks go forward.
        term = self._adjustments.term(series, span, from_itself=long_enough)
        unseen = long_enough and term.factor is None and span.of.kind == "learned"
        return term._replace(factor=1.0) if unseen else term

    def _occasion(self, series: Series, span: Span, index: int) -> Occasion:
        if span.of.id not in series.occasions:
            held = self._changes.exclusions.held
            kept = {id: each for id, each in series.occasions.items() if id in held}
            series.occasions = kept | {span.of.id: Occasion(index)}
        self._changes.changed(series)
        return series.occasions[span.of.id]

    def _count(self, steps: Steps) -> None:
        watched, self._watched = self._watched, {}
        for closes, step in steps if watched else ():
            for at, close in enumerate(closes):
                for term in watched.get((close.series, close.index), ()):
                    occasion = self._occasion(self._known[close.series], term.span, close.index)
                    if not math.isnan((reading := step.readings[at])["least"]):
                        normal = float(reading["normal"]) / term.on(close.index)
                        share, doubt = term.span.share(close.index), reading["offset_variance"]
                        occasion.add(close.count, normal, share, float(doubt))
        self._adjustments.seen_again(t.span.of.id for terms in watched.values() for t in terms)


def adjusted(series: Series, first: int, indices: list[int], inputs: list[Inputs]) -> list[Inputs]:
    """The inputs of buckets that ascend. `first` is the first that the model has yet to see."""
    if not (terms := _coming(series, first, indices[-1] + 1, inputs[0])):
        return inputs
    return list(map(Inputs.times, inputs, factors(terms, np.array(indices)).tolist()))


def _coming(series: Series, first: int, stop: int, inputs: Inputs) -> list[Term]:
    """The terms of a range of buckets, with their totals spread."""
    every = series.adjustments.coming(series, first) if series.adjustments else []
    terms = [term for term in every if term.span.buckets.start < stop]
    if all(term.factor is not None for term in terms):
        return terms
    bank, covariates = series.model_group.bank, series.model_group.covariates

    def arrays(buckets: Sequence[Bucket]) -> Buckets:
        return as_arrays(buckets, [inputs] * len(buckets), covariates)

    hours = usual_hours(bank.history(series.row).index, series.calendar)
    return Spreader(bank, series.row, series.calendar, first, arrays, hours, QUICKLY).spread(terms)


def recall(series: Series, span: Span) -> None:
    """Take in an adjustment that was given, or changed, only after some of its counts."""
    id, adjustments = span.of.id, series.adjustments
    assert adjustments
    if known := series.occasions.get(id):
        series.occasions = series.occasions | {id: msgspec.structs.replace(known, factor=None)}
    elif found := _from_history(series, span, adjustments):
        series.occasions = series.occasions | {id: found}
        adjustments.seen_again([id])


def _from_history(series: Series, span: Span, adjustments: Adjustments) -> Occasion | None:
    """As far as the series' history has the span's counts.

    Its forecasts had followed those counts. So normal is the season at the level of the week
    before, or failing that, of the time after.
    """
    bank, calendar = series.model_group.bank, series.calendar
    past = bank.history(series.row)
    inside = (span.buckets.start <= past.index) & (past.index < span.buckets.stop)
    if not (_is_event(span) and inside.any()):
        return None
    free = np.array([not adjustments.spans(series, index) for index in past.index.tolist()])
    before = free & (past.index < span.buckets.start)
    reach = max(WEEK_S // calendar.interval.seconds, _FEWEST_NEIGHBOURS)
    near = np.flatnonzero(before)[-reach:] if before.any() else np.flatnonzero(free)[:reach]
    if not past.count[near].any():
        return None
    local_s = np.array([calendar.bucket(index).local_s for index in past.index.tolist()])
    season = bank.season(series.row, local_s)
    normal = season * past.count[near].sum() / season[near].sum()
    occasion = Occasion(int(past.index[inside][0]))
    for at in np.flatnonzero(inside).tolist():
        share, doubt = span.share(int(past.index[at])), 1 / float(past.count[near].sum())
        occasion.add(float(past.count[at]), float(normal[at]), share, doubt)
    return occasion


def _is_event(span: Span) -> bool:
    """Later spans of its name can learn from it."""
    return bool(span.of.reason and span.of.effect and span.of.effect.multiplies)


def _is_unsettled(series: Series, span: Span) -> bool:
    occasion = series.occasions.get(span.of.id)
    return span.of.kind in _OPEN_ENDED and (occasion is None or occasion.factor is None)


def _product(terms: list[Term], index: int) -> float:
    return math.prod(term.on(index) for term in terms)
