"""What keeps a sender's fast clock from carrying a partition's time forward."""

import msgspec

SKEW_S = 1.0
"""A clock this little ahead is taken to be right."""
LEAP_S = 10.0
_STEADY_S = 10.0
_LIVE_WITHIN_S = 30.0
_FORGOTTEN_AFTER_S = 60.0


class Lead(msgspec.Struct, array_like=True):
    """How far the fastest clock is ahead. In a backlog nothing else would show it."""

    seconds: float
    since_s: float
    claimed_s: float
    """The newest time that any event has given."""
    steady: bool = False
    """It is a clock, and not one stray event."""
    quiet_s: float = 0.0

    def confirm(self, seconds: float, written_s: float) -> None:
        self.seconds, self.quiet_s = max(self.seconds, seconds), 0.0
        self.steady |= written_s >= self.since_s + _STEADY_S

    def has_lapsed(self, elapsed_s: float, now_s: float) -> bool:
        """Let time pass. It tells only at the live end of the stream."""
        if self.claimed_s >= now_s - _LIVE_WITHIN_S:
            self.quiet_s += elapsed_s
        return self.quiet_s > _FORGOTTEN_AFTER_S and self.claimed_s <= now_s


class Leap(msgspec.Struct, array_like=True):
    """A jump in time that closes nothing yet, so that series left behind can show their lag."""

    from_s: float
    believed_at_s: float
