"""State as a release stores it: `python -m tests.support.state_fixture FOLDER` freezes one."""

import gzip
import json
import sys
import tempfile
from pathlib import Path

import msgspec
import numpy as np

from countcast.models.online.refit import refit
from countcast.streamer.embedded.store import Store
from countcast.streamer.engine.forecasts.multistep import MultiStepForecast
from countcast.streamer.engine.series import views
from countcast.streamer.engine.series.series import RefitRecord
from countcast.streamer.events.event import Event
from countcast.streamer.state.portable import export_state
from tests.support.engine import T0, Rig

HOURS = 400
SETTINGS = {
    "interval": "1h",
    "timezone": "Europe/Berlin",
    "notify": {"webhook": "http://127.0.0.1:9/unused"},
    "rules": [{"match": "sales", "kind": "totals"}, {"match": "requests", "kind": "counter"}],
}


def events_of(hour):
    """One series of each kind. Sales have a covariate, and calls end in an incident."""
    random, start = np.random.default_rng(hour), T0 + 3600.0 * hour
    wave, promo = 1 + 0.5 * np.sin(hour * np.pi / 12), float(hour % 5 == 0)
    calls = random.poisson(60 * wave * (8 if hour > HOURS - 5 else 1))
    sales = random.poisson(200 * wave * (1 + promo))
    return [
        Event("requests", start + 1, 500.0 * hour, labels={"job": "web"}),
        Event("sales", start, float(sales), covariates={"promo": promo}),
        Event("sales", start + 3 * 3600, None, exposure=1.0),
        Event("calls", start + 1800, float(calls)),
    ]


def shown(engine):
    """What the engine holds: `kept` must come back exactly, and `learned` closely."""
    kept, learned = {"undelivered": list(engine.outbox.waiting.values())}, {}
    for name, series in engine.series.items():
        past, described = views.past(series), views.describe(series)
        kept[name] = {
            "labels": series.labels,
            "open": series.arrivals.open,
            "closed": series.closed,
            "seen": series.seen,
            "reading_s": max(series.last_reading_s, 0),
            "announced": sorted(series.plan.announced) if series.plan else [],
            "incidents": series.incidents,
            "refit": series.refit,
            "past": [past.start_s.tolist(), past.count.tolist()],
        }
        learned[name] = {
            "ahead": [bucket.mean for bucket in MultiStepForecast(series, 24).compute()],
            "effects": list(described["effects"].values()),
            "threshold": [described["alerting"]["threshold"]],
        }
    return json.loads(msgspec.json.encode({"kept": kept, "learned": learned}))


def freeze(folder):
    rig = Rig(**SETTINGS)
    for hour in range(HOURS):
        rig.feed(events_of(hour))
        if hour == HOURS // 2:
            series = rig.engine.series["sales"]
            result = refit(series.model_group.bank.refit_job(series.row))
            record = RefitRecord(result.outcome, T0, series.seen, result.summary)
            rig.engine.refitted(series, record, result)
    folder.mkdir(parents=True)
    (folder / "shown.json").write_text(json.dumps(shown(rig.engine)) + "\n")
    with tempfile.TemporaryDirectory() as scratch:
        with Store(Path(scratch)) as store:
            store.write(rig.stored.items())
        export_state(Path(scratch, "export"), [rig.stored.items()], rig.settings)
        for name in ("state.db", "export"):
            packed = gzip.compress(Path(scratch, name).read_bytes(), mtime=0)
            (folder / f"{name}.gz").write_bytes(packed)


if __name__ == "__main__":
    freeze(Path(sys.argv[1]))
