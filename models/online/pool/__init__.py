"""What the series of a pool have in common, learned by Gibbs sampling and lent to each of them.

member      what a refit reads of one series
evidence    the members' records, as the sampler takes them
refit       the hierarchical refit, and when it is due
courses     the forecast of each type's days
prior       the result, which `normal.kinship` and `normal.loans` read
wire        members and priors as bytes
"""

from countcast.models.online.pool.member import Member
from countcast.models.online.pool.prior import Prior
from countcast.models.online.pool.refit import MOST_MEMBERS, is_due, refit_pool

__all__ = ["MOST_MEMBERS", "Member", "Prior", "is_due", "refit_pool"]
