"""An export of many series that are over two weeks old, made by copying a few."""

from pathlib import Path

import msgpack
import msgspec
import numpy as np

from countcast.streamer.engine.series.model_group import seed_of
from countcast.streamer.events.event import Event
from countcast.streamer.state.format import Snapshot, decode, record
from countcast.streamer.state.portable import export_state
from tests.support.engine import Rig

KINDS, MINUTES = 20, 15 * 1440


def counts(series: int, time_s: int) -> list[int]:
    """Of series `s0` onward, in the minute that starts then."""
    wave = np.exp(0.5 * np.sin(time_s * 2 * np.pi / 86_400))
    means = (5 + 3 * (np.arange(series) % KINDS)) * wave
    return [max(count, 1) for count in np.random.default_rng(time_s).poisson(means).tolist()]


def export(path: Path, series: int, end_s: int) -> None:
    """Their last open minute is the one that ends then. All are due for a refit."""
    rig = Rig()
    for day_s in range(end_s - 60 * MINUTES, end_s, 86_400):
        rig.feed(
            [
                Event(f"s{n}", time_s + 20.0, float(count))
                for time_s in range(day_s, day_s + 86_400, 60)
                for n, count in enumerate(counts(KINDS, time_s))
            ]
        )
        rig.forecasts.clear()
    export_state(path, [rig.stored.items()], rig.settings)
    with path.open("rb") as file:
        title, *pairs, (last, summary) = msgpack.Unpacker(file)
    stored = dict(pairs)
    snapshots = [decode(f"model/s{n}", stored[f"model/s{n}"], Snapshot) for n in range(KINDS)]
    heads = [decode(f"series/s{n}", stored[f"series/s{n}"], object) for n in range(KINDS)]
    setups = [pair for pair in pairs if pair[0].startswith("setup/")]
    totals = decode(last, summary, dict) | {"series": series, "records": len(setups) + 2 * series}
    with path.open("wb") as file:
        file.writelines(map(msgpack.packb, (title, *setups)))
        for n in range(series):
            snapshot = snapshots[n % KINDS]
            snapshot.latest = msgspec.structs.replace(snapshot.latest, series=f"s{n}")
            # Its seed says when it learns its day.
            snapshot.model["stages"]["history"]["seed"][1] = seed_of(f"s{n}").to_bytes(8, "little")
            file.write(msgpack.packb(record(f"series/s{n}", heads[n % KINDS])))
            file.write(msgpack.packb(record(f"model/s{n}", snapshot)))
        file.write(msgpack.packb(record(last, totals)))
