"""How far a partition's event time has come, and which stretches of it went unseen."""

import math

import msgspec

from countcast.streamer.clock.calendar import Bucket
from countcast.streamer.engine.time.pace import LEAP_S, SKEW_S, Lead, Leap
from countcast.streamer.settings.schema import StreamSettings

_IDLE_AFTER_S = 1.0
_LIVE_WITHIN_S = 300.0  # A stream this close behind the wall clock is taken to follow it.
_LONGEST_TICK_S = 2.0
_UNSEEN_SHARE = 0.1
_GAPS_KEPT = 256


class Gap(msgspec.Struct, array_like=True):
    """Event time for which input may have been lost."""

    start_s: float
    end_s: float
    outage: bool = False
    """Nothing was listening, so the wall clock tells where it ends."""
    open: bool = False
    """It ends at the next event."""


class Watermark:
    def __init__(self, stream: StreamSettings) -> None:
        self.stream = stream
        self.newest_s = -math.inf
        """The stream's time: that of its newest event, corrected for a fast clock."""
        self.lead: Lead | None = None
        self.leap: Leap | None = None
        self.skipped_s = (math.inf, -math.inf)
        """The last stretch that a live stream jumped over, to reach the present."""
        self.idle_s = 0.0
        self._ticked_s = math.inf
        self.gaps: list[Gap] = []

    @property
    def closing_s(self) -> float:
        """A bucket closes once this is past its end by its series' wait."""
        return self.leap.from_s if self.leap else self.newest_s

    @property
    def time_s(self) -> float:
        return self.closing_s - self.stream.lateness

    def advance(self, time_s: float, sent_s: float, now_s: float) -> None:
        """Take a live event's time."""
        believed_s, written_s = time_s, sent_s if sent_s < now_s else now_s
        if (ahead_s := time_s - written_s) > SKEW_S:
            self.lead = self.lead or Lead(ahead_s, written_s, time_s)
            self.lead.confirm(ahead_s, written_s)
            believed_s = written_s
        if lead := self.lead:
            lead.claimed_s = max(lead.claimed_s, time_s)
            believed_s = time_s - lead.seconds if lead.steady else believed_s
        before_s, stream = self.newest_s, self.stream
        self._move_to(believed_s)
        if (
            LEAP_S < believed_s - before_s <= stream.max_lateness
            and sent_s - time_s <= LEAP_S  # Old events that are loaded leap as a matter of course.
            and stream.idle_watermark  # Or a pause would hold it until the next event.
            and stream.learns
        ):
            self.leap = self.leap or Leap(before_s, believed_s + LEAP_S)
            if now_s - believed_s <= LEAP_S and abs(now_s - self._ticked_s) <= _LONGEST_TICK_S:
                self.skipped_s = before_s, believed_s

    def tick(self, elapsed_s: float, now_s: float) -> None:
        """Time has passed while the driver was caught up."""
        before_s = self.newest_s
        if self.stream.idle_watermark:
            self._idle(elapsed_s, now_s)
        if lead := self.lead:
            # Drivers leave out the time spent on input, but it has passed all the same.
            passed_s = max(elapsed_s, min(now_s - self._ticked_s, _LONGEST_TICK_S))
            self._move_to(min(before_s + passed_s, lead.claimed_s, now_s))
            if lead.has_lapsed(elapsed_s, now_s):
                self.lead = None
        self._ticked_s = now_s

    def _move_to(self, time_s: float) -> None:
        if time_s > self.newest_s:
            self.newest_s = time_s
        if self.leap and self.newest_s >= self.leap.believed_at_s:
            self.leap = None

    def _idle(self, elapsed_s: float, now_s: float) -> None:
        """Move on by the wall time that passes with no event, but never past the wall clock."""
        was_idle = self.idle_s >= _IDLE_AFTER_S
        self.idle_s += elapsed_s
        if self.idle_s < _IDLE_AFTER_S or self.newest_s == -math.inf:
            return
        moved_s = self.newest_s + (elapsed_s if was_idle else self.idle_s)
        for gap in self.gaps:
            # Waiting out the lateness first lets senders retry what they held back.
            if gap.outage and gap.start_s + self.stream.lateness <= moved_s < gap.end_s:
                moved_s = gap.end_s
        self._move_to(min(moved_s, now_s))

    def add_outage(self, stopped_s: float, now_s: float) -> None:
        if stopped_s - self.newest_s <= _LIVE_WITHIN_S:
            stopped_s = min(stopped_s, self.newest_s)
        self._add(Gap(stopped_s, now_s, outage=True))

    def add_loss(self) -> None:
        self._add(Gap(self.newest_s, math.inf, open=True))

    def _add(self, gap: Gap) -> None:
        if self.newest_s > -math.inf:
            self.gaps = [*self.gaps[1 - _GAPS_KEPT :], gap]

    def end_losses(self, time_s: float, for_good: bool) -> bool:
        """Input is known to be whole from this time on. Says whether that changed a gap."""
        changed = False
        for gap in self.gaps:
            if gap.open and (for_good or time_s < gap.end_s):
                gap.end_s, gap.open, changed = min(gap.end_s, time_s), not for_good, True
        return changed

    def unseen_until(self, bucket: Bucket) -> float | None:
        """If much of a bucket went unseen, the end of the last gap in it."""
        unseen_s, until_s = 0.0, -math.inf
        for gap in self.gaps:
            if gap.start_s < bucket.end_s and gap.end_s > bucket.start_s:
                unseen_s += min(gap.end_s, bucket.end_s) - max(gap.start_s, bucket.start_s)
                until_s = max(until_s, gap.end_s)
        return until_s if unseen_s > _UNSEEN_SHARE * (bucket.end_s - bucket.start_s) else None
