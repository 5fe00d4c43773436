"""Which series a message feeds, given the few fields that views and `mapping.where` look at."""

import fnmatch
import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from countcast.streamer.common.limits import MAX_NAME_CHARS
from countcast.streamer.events.event import Event, Fault, Reason
from countcast.streamer.events.naming import join_name
from countcast.streamer.settings.views import View

Fields = tuple[str | None, ...]
"""A message's text at each of `Views.paths`. None is absent or empty."""
_Conditions = list[tuple[int, re.Pattern[str]]]
_REMEMBERED = 4096


class Target(NamedTuple):
    series: str
    view: str
    labels: dict[str, str] | None
    share: bool
    matched: bool
    """False if the message only adds to a share's exposure."""

    def event(self, source: Event) -> Event:
        """A view takes a message's time, count and handling time, but not its other inputs."""
        return Event(
            self.series,
            source.time_s,
            source.count if self.matched else 0.0,
            sent_s=source.sent_s,
            naive=source.naive,
            history=source.history,
            exposure=source.count if self.share else None,
            labels=self.labels,
            handling_s=None if self.share else source.handling_s,
            share=self.share,
            view=self.view,
        )


@dataclass(frozen=True, eq=False)
class Feeds:
    """What messages with the same fields feed. It hashes by identity, which is quick."""

    targets: tuple[Target, ...] = ()
    wanted: bool = True
    """False if `mapping.where` leaves the message out."""
    fault: Fault | None = None
    """Why a view that it matches cannot count it."""

    def own(self, event: Event) -> bool:
        """Whether the event counts for its own series too. A view of that name counts it once."""
        return bool(event.series) and all(each.series != event.series for each in self.targets)

    def events(self, source: Event) -> list[Event]:
        own = [source] if self.own(source) else []
        return own + [target.event(source) for target in self.targets]


NO_VIEWS = Feeds()
_UNWANTED = Feeds(wanted=False)


class Views:
    def __init__(self, views: Sequence[View], where: Mapping[str, Sequence[str]]) -> None:
        named = [*where, *(path for view in views for path in (*view.by, *view.where))]
        self.paths = list(dict.fromkeys(named))
        self.by_name = {view.name: view for view in views}
        self._where = self._conditions(where)
        self._views = [
            (view, [self.paths.index(path) for path in view.by], self._conditions(view.where))
            for view in views
        ]
        self.feeds = functools.lru_cache(_REMEMBERED)(self._feeds)

    def _conditions(self, where: Mapping[str, Sequence[str]]) -> _Conditions:
        return [
            (self.paths.index(path), re.compile("|".join(map(fnmatch.translate, globs))))
            for path, globs in where.items()
        ]

    def _feeds(self, fields: Fields) -> Feeds:
        if not _hold(self._where, fields):
            return _UNWANTED
        targets, fault = [], None
        for view, places, conditions in self._views:
            parts = [part for place in places if (part := fields[place])]
            matched = _hold(conditions, fields)
            if len(parts) < len(places) or not (matched or view.share):
                continue
            if len(name := join_name(parts, view.name)) > MAX_NAME_CHARS:
                fault = Fault(
                    Reason.NAME_TOO_LONG,
                    f"its series in the view {view.name!r} would have a name of {len(name)} "
                    f"characters; the limit is {MAX_NAME_CHARS}",
                )
            else:
                labels = dict(zip(view.labels, parts, strict=True)) or None
                targets.append(Target(name, view.name, labels, view.share, matched))
        return Feeds(tuple(targets), fault=fault)


def _hold(conditions: _Conditions, fields: Fields) -> bool:
    return all((text := fields[place]) and globs.match(text) for place, globs in conditions)
