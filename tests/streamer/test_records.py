"""A forecast reads the same in Kafka's topic, the API and a replay's file."""

import csv
import json
from datetime import UTC, datetime

import msgspec
import numpy as np
import pytest

from countcast.streamer.files.options import FileOptions
from countcast.streamer.replay.command import Destinations, replay_file
from countcast.streamer.web import answers, documents
from tests.support.engine import Rig, minutes


def counts(seed):
    """A level from under one to a million, with spikes and zeros."""
    random = np.random.default_rng(seed)
    factors = random.choice([1, 0, 30], 80, p=[0.9, 0.05, 0.05]) * random.gamma(8, 1 / 8, 80)
    return random.poisson(0.3 * 20**seed * factors).tolist()


def on_the_wire(forecast):
    return json.loads(msgspec.json.encode(forecast))


@pytest.mark.parametrize("seed", range(6))
def test_the_api_gives_every_field_of_the_published_record_even_after_a_restart(seed):
    staffed = seed in (1, 2)
    rig = Rig(kind="totals", **{"staffing": {"handling_time": 180}} if staffed else {})
    for minute, event in enumerate(minutes(counts(seed), 'é"\n', labels={"k": f"\\{seed}"})):
        rig.feed([event])
        if minute % 20 == 19:
            rig.restart()
        published = on_the_wire(rig.forecasts[-1])
        summary = documents.summary(rig.engine.series[event.series], False, False)
        served = json.loads(answers.encode(summary))
        assert ("agents" in published) == staffed
        assert served.keys() - published.keys() == {"stale", "warming_up", "excluded", "incident"}
        assert {key: served[key] for key in published} == published


@pytest.mark.parametrize("seed", range(6))
def test_a_replays_rows_are_the_published_records(seed, tmp_path):
    rig, events = Rig(kind="totals", refit={"enabled": False}), minutes(counts(seed))
    rig.feed(events)
    source, out = tmp_path / "in.csv", tmp_path / "out.csv"
    lines = [f"a,{datetime.fromtimestamp(e.time_s, UTC).isoformat()},{e.count:.0f}" for e in events]
    source.write_text("\n".join(["series,timestamp,count", *lines]))
    replay_file(source, FileOptions(), rig.settings, 1, Destinations(out, None, None))
    rows = list(csv.DictReader(out.read_text().splitlines()))
    records = [on_the_wire(forecast) for forecast in rig.forecasts]
    assert len(rows) == len(events)
    for row, record in zip(rows, records, strict=True):
        closed = record["previous"]
        assert {key: type(value)(row[key]) for key, value in closed.items()} == closed
    for row, record in zip(rows[1:], records, strict=False):
        quantiles = [int(row[column]) for column in ("lower", "median", "upper")]
        assert quantiles == list(record["quantiles"].values())
