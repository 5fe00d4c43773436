"""Series of several intervals, and their models as a release stores them.

Run as a module under a release, it writes each model and its forecast to the file that is named.
"""

import gzip
import sys
from pathlib import Path

import msgpack
import numpy as np

from countcast.models.online.bank import Bank
from countcast.models.online.spec import Buckets, Spec

MONDAY_S, YEAR_S = 1_767_571_200, 31_556_952
# The interval, the buckets seen and to come, and the exposure.
CASES = {
    "minutes": (60, 20 * 1440 + 700, 1440, 1.0),
    "shares": (1800, 60 * 48 + 20, 336, 5e5),
    "days": (86_400, 1200, 120, 1.0),
    "days with exposure": (86_400, 500, 28, 300.0),
    "months": (YEAR_S // 12, 70, 12, 1.0),
    "first day": (3600, 10, 6, 1.0),
}


def case(name):
    """Its buckets, their true rates, and how many have been seen."""
    interval_s, seen, ahead, exposure = CASES[name]
    index = np.arange(seen + ahead)
    time_s = index * interval_s
    holiday = 77 * (time_s // 86_400 % 100 == 20) * (interval_s == 86_400)
    rate = 400 * np.exp(0.3 * np.sin(2 * np.pi * time_s / YEAR_S)) * np.where(holiday, 0.3, 1)
    if interval_s <= 86_400 and name != "first day":
        rate *= np.exp(0.5 * np.sin(time_s * np.pi / 43_200)) * np.where(
            time_s // 86_400 % 7 > 4, 0.6, 1
        )
    inputs = np.full(len(index), exposure), np.zeros((len(index), 0))
    return Buckets(index, MONDAY_S + time_s, holiday, *inputs), rate, seen


def part(buckets, start, stop):
    return Buckets._make(column[start:stop] for column in buckets)


def stored(name):
    (buckets, rate, seen), bank = case(name), Bank(Spec(CASES[name][0]))
    counts, row = np.random.default_rng(0).poisson(rate[:seen]).astype(float), bank.add(1)
    bank.step(np.full(seen, row), part(buckets, 0, seen), counts, part(buckets, 1, seen + 1))
    return bank.dump(row), bank.forecast(row, part(buckets, seen, None)).mean.round(1).tolist()


if __name__ == "__main__":
    packed = msgpack.packb({name: stored(name) for name in CASES})
    Path(sys.argv[1]).write_bytes(gzip.compress(packed, mtime=0))
