"""Alerts on real series: labelled incidents, and faults put into unlabelled sets. Prints tables.

    python -m benchmarks.incidents [FOLDER]

`anomaly_windows.csv` has the labels, and `incidents.csv` the peers' F1 on each labelled set.
`fleets/` has the same for the periods of web_fleet, whose files have a column for each series.
"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import sets
from benchmarks.alerts import fired_in
from countcast.models.alerting.policy import Policy
from countcast.models.arrays import Ints
from countcast.models.online.spec import DAY_S, HOUR_S, WEEK_S
from countcast.streamer.engine.series.model_group import seed_of

UNLABELLED = ("bank_calls", "technion_calls", "bike_share", "uk_ed", "dodgers")
FAULTS = {"outage": 0.0, "halving": 0.5, "tripling": 3.0}
PERIODS = {"chosen on": ("apr", "jun", "aug"), "held out": ("may", "jul")}


class Labelled(NamedTuple):
    policy: Policy
    readings: np.ndarray
    windows: Ints
    """The first and the last position at which an alert belongs to each incident."""


def read_columns(path: Path) -> dict[str, sets.Counts]:
    rows, found = sets.read_rows(path), {}
    time, *names = rows[0]
    for name in names:
        local_s = sets.seconds(row[time] for row in rows if row[name])
        counts = np.array([row[name] for row in rows if row[name]], np.float64)
        found[name] = sets.Counts(60, sets.plain_buckets(local_s // 60, local_s), counts)
    return found


def labelled_set(folder: Path, members: dict[str, sets.Counts]) -> list[Labelled]:
    """Windows under 30 buckets apart are one incident. Alerts may be 3 early or 6 late."""
    labels, found = defaultdict(list), []
    for row in sets.read_rows(folder / "anomaly_windows.csv"):
        labels[row["series"]].append(sets.seconds([row["start"], row["end"]]).tolist())
    for key, series in members.items():
        windows: list[list[int]] = []
        for start_s, end_s in sorted(labels[key]):
            first, stop = np.searchsorted(series.buckets.local_s, [start_s, end_s + 1]).tolist()
            if not windows or first - windows[-1][1] >= 30:
                windows.append([first, stop - 1])
            windows[-1][1] = max(windows[-1][1], stop - 1)
        edges = np.array(windows, np.int64).reshape(-1, 2) + np.array([-3, 6])
        readings = sets.stepped(series, seed=seed_of(key)).readings
        pool = sum(each.interval_s == series.interval_s for each in members.values())
        policy = Policy(series.interval_s, max(pool * WEEK_S, Policy.budget_s))
        found.append(Labelled(policy, readings, edges))
    return found


def tally(labelled: list[Labelled]) -> Ints:
    """Incidents, those found, and false alerts. Two repeats within incidents make a false one."""
    totals = np.zeros(3, np.int64)
    for policy, readings, windows in labelled:
        warmed_up, fired = int(0.15 * len(readings)), fired_in(readings, policy)
        fired = fired[fired >= warmed_up]
        inside = (windows[:, :1] <= fired) & (fired <= windows[:, 1:])
        hits = inside[windows[:, 0] >= warmed_up].sum(axis=1)
        found = np.count_nonzero(hits)
        totals += len(hits), found, (~inside.any(axis=0)).sum() + (hits.sum() - found) // 2
    return totals


def f1(totals: Ints) -> float:
    return float(2 * totals[1] / totals.sum())


def inject(series: sets.Counts, factor: float) -> tuple[list[float], float]:
    """Put a fault into a random busy hour of every fourth day, after three weeks.

    At a fixed hour or weekday it would be a recurring job, which rightly goes quiet.
    Gives the minutes until each paged, infinite if it did not, and the other alerts a month.
    """
    local_s, counts, rng = series.buckets.local_s, series.counts.copy(), np.random.default_rng(0)
    hour, day = local_s % DAY_S // HOUR_S, local_s // DAY_S
    usual = np.bincount(hour, counts) / np.maximum(np.bincount(hour), 1)
    busy, ready = np.flatnonzero(usual > 0.75 * usual.max()), local_s >= local_s[0] + 3 * WEEK_S
    days = np.unique(day[ready])[::4]
    faults = [np.flatnonzero((hour == rng.choice(busy)) & (day == each)) for each in days]
    whole = HOUR_S // series.interval_s
    faults = [at for at in faults if len(at) >= whole and counts[at].mean() > usual.max() / 2]
    for at in faults:
        had = counts[at].astype(np.int64)
        counts[at] = (
            rng.binomial(had, factor) if factor < 1 else had + rng.poisson((factor - 1) * had)
        )
    readings = sets.stepped(series._replace(counts=counts)).readings
    fired = fired_in(readings, Policy(series.interval_s))
    fired, delays = fired[ready[fired]], []
    for at in faults:
        during = fired[np.isin(fired, at)]
        delays.append((during[0] - at[0] + 1) * series.interval_s / 60 if len(during) else np.inf)
    others = np.count_nonzero(~np.isin(fired, np.concatenate(faults)))
    return delays, others * 30 / len(np.unique(day[ready]))


def injections(folder: Path) -> Iterator[tuple[str, list[object]]]:
    for name in UNLABELLED:
        members = sets.read_set(folder / f"{name}.csv").values()
        for fault, factor in FAULTS.items():
            runs = [inject(series, factor) for series in members]
            delays = np.concatenate([each for each, _ in runs])
            found = delays[np.isfinite(delays)]
            minutes = f"{np.median(found):.0f}, {found.max():.0f}" if len(found) else ""
            others = float(np.mean([rate for _, rate in runs]))
            yield f"{name}, {fault}", [f"{len(found)} of {len(delays)}", minutes, others]


def tables(folder: Path) -> Iterator[str]:
    peers = {row.pop("set"): row for row in sets.read_rows(folder / "incidents.csv")}
    rows: dict[str, list[object]] = {}
    for name, theirs in peers.items():
        totals = tally(labelled_set(folder, sets.read_set(folder / f"{name}.csv")))
        rows[name] = [*totals.tolist(), f1(totals), *map(float, theirs.values())]
    rows["Mean"] = ["", "", "", *np.mean([row[3:] for row in rows.values()], axis=0).tolist()]
    header = ["Set", "Incidents", "Found", "False", "F1"]
    yield sets.table("Labelled incidents", [*header, *peers[name]], rows, 2)
    fleets, parts = folder / "fleets", {}
    for use, periods in PERIODS.items():
        files = (read_columns(fleets / f"web_{period}.csv") for period in periods)
        parts[f"{', '.join(periods)}: {use}"] = sum(tally(labelled_set(fleets, f)) for f in files)
    parts["All"] = sum(parts.values())
    rows = {name: [*totals.tolist(), f1(totals)] for name, totals in parts.items()}
    yield sets.table("web_fleet", header, rows, 3)
    header = ["An hour's fault", "Paged", "Minutes: median, most", "Other alerts a month"]
    yield sets.table("Injected faults", header, dict(injections(folder)), 1)


if __name__ == "__main__":
    for text in tables(sets.data_folder()):
        print(text, flush=True)
