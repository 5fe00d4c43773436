"""Writes examples/calls.csv: eight simulated weeks of a small call centre.

python -m tools.make_sample
"""

from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

PATH = Path(__file__).resolve().parents[1] / "examples" / "calls.csv"
FIRST_DAY = datetime(2026, 1, 5)
DAYS = 56
WEEKDAYS = (1.25, 1.05, 1.0, 0.95, 0.9)  # From Monday. The weekend is closed.
HOURS = np.arange(8, 18, 0.5)
QUEUES = {"support": (60, 240), "sales": (22, 170)}  # Calls in half an hour, and seconds a call.
OUTAGE = datetime(2026, 2, 18, 14), datetime(2026, 2, 18, 15, 30)  # Support has thrice the calls.


def lines() -> Iterator[str]:
    random = np.random.default_rng(0)
    shape = 0.45 + 0.8 * np.exp(-(((HOURS - 10.5) / 1.8) ** 2))
    shape += 0.6 * np.exp(-(((HOURS - 14.5) / 2) ** 2))
    yield "timestamp,queue,calls,aht"
    for day in (FIRST_DAY + timedelta(days=number) for number in range(DAYS)):
        if day.weekday() >= len(WEEKDAYS):
            continue
        level = WEEKDAYS[day.weekday()] * random.lognormal(0, 0.05)
        for hour, height in zip(HOURS.tolist(), shape.tolist(), strict=True):
            start = day + timedelta(hours=hour)
            for queue, (rate, length_s) in QUEUES.items():
                surge = 3 if queue == "support" and OUTAGE[0] <= start < OUTAGE[1] else 1
                calls = random.poisson(rate * level * height * surge)
                mean_s = length_s * (1 + 0.025 * (hour - 13))  # Calls lengthen through the day.
                aht = f"{random.gamma(2 * calls, mean_s / (2 * calls)):.0f}" if calls else ""
                yield f"{start:%Y-%m-%d %H:%M},{queue},{calls},{aht}"


if __name__ == "__main__":
    PATH.write_text("\n".join(lines()) + "\n")
