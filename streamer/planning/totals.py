"""TEMPORARY: stands in for `Bank.totals`, and goes when the model has that."""

import numpy as np

from countcast.models import nbinom
from countcast.models.arrays import Ints
from countcast.models.online.bank import Bank, Fan
from countcast.models.online.spec import Buckets

_CORRELATION = 0.5  # Of any two buckets' rates. It is assumed, not measured.


def totals(bank: Bank, row: int, ahead: Buckets, starts: Ints) -> Fan:
    """A negative binomial for each period. `starts` are the positions at which they begin."""
    fan = bank.forecast(row, ahead)
    rate_sd = fan.mean / np.sqrt(fan.size)
    mean = np.add.reduceat(fan.mean, starts)
    apart, together = np.add.reduceat(rate_sd**2, starts), np.add.reduceat(rate_sd, starts) ** 2
    size = mean**2 / ((1 - _CORRELATION) * apart + _CORRELATION * together)
    return Fan(mean, size, nbinom.quantiles(mean, size), size)
