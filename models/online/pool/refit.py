"""A pool's refit."""

from collections.abc import Sequence

from countcast.models.online.pool import prior
from countcast.models.online.pool.member import Member
from countcast.models.online.pool.prior import Prior
from countcast.models.online.spec import DAY_S

MOST_MEMBERS = 64
_LONGEST_WAIT = 7  # Days, where buckets are no longer. Longer ones are refitted at each.


def is_due(interval_s: float, days: int, size: int, last: tuple[int, int] | None) -> bool:
    """`days` are those of the pool's oldest member, and `last` has the same two at its last refit.

    The wait doubles up to a week. A pool that has doubled in size does not wait.
    """
    if last is None or days < last[0]:
        return days >= 1
    wait = min(last[0], _LONGEST_WAIT if interval_s <= DAY_S else 1)
    return days >= last[0] + wait or min(size, MOST_MEMBERS) >= 2 * last[1]


def refit_pool(members: Sequence[Member], seed: int) -> Prior | None:
    """None if no member has finished a day. The same arguments always give the same prior."""
    if len({member.interval_s for member in members}) > 1:
        raise ValueError("the members of a pool must have one interval")
    members = [member for member in members if member.days][:MOST_MEMBERS]
    if not members:
        return None
    arrays = prior.blank(members[0].interval_s)
    arrays["members"][0], arrays["days"][0] = len(members), max(each.days for each in members)
    return Prior.of(members[0].interval_s, arrays)
