"""A pool's prior as stored state."""

import random

import pytest

from countcast.streamer.common.errors import StateError
from countcast.streamer.engine.commands.commands import Forget
from countcast.streamer.engine.pools.pools import standing
from countcast.streamer.state.portable import export_state, import_state
from tests.support.engine import Rig
from tests.support.pools import HOURLY, refit, siblings

NAMES = ["a", "b", "c"]


def pooled(**settings):
    rig = Rig(**HOURLY, **settings)
    rig.feed(siblings(NAMES, 0, 50))
    refit(rig.engine)
    rig.feed(siblings(NAMES, 50, 52))
    return rig


def models(rig):
    return {name: s.model_group.bank.dump(s.row) for name, s in sorted(rig.engine.series.items())}


def stored(rig, kind):
    return [key for key in rig.stored if key.startswith(f"{kind}/")]


def test_restores_switch_each_prior_at_the_bucket_where_the_first_run_did():
    def run(restarts):
        rig = Rig(**HOURLY)
        for hour in range(0, 150, 5):
            events = siblings(NAMES + ["late"] * (hour >= 70), hour, hour + 5)
            for event in events if hour >= 100 else ():
                event.covariates = {"rain": float(hour % 2)}
            rig.engine.ingest(events[:7], float("inf"))
            rig.advance(4)
            if hour % 25 == 0:
                refit(rig.engine)  # It lands among closed buckets, and within one commit.
            rig.feed(events[7:])
            if restarts.random() < 0.6:
                rig.restart()
        return rig

    class Never:
        def random(self):
            return 1

    unbroken, broken = run(Never()), run(random.Random(1))
    assert standing(unbroken.engine.series["late"]).version == 5
    assert broken.records() == unbroken.records()
    assert models(broken) == models(unbroken)


def test_an_old_prior_is_stored_until_no_restore_needs_it():
    rig = pooled()
    rig.feed(siblings(NAMES, 52, 80))
    (first,) = stored(rig, "prior")
    refit(rig.engine)
    rig.feed([])
    assert len(stored(rig, "prior")) == 2
    assert len(rig.engine.pools.priors) == 1
    for hour in range(80, 480, 20):
        rig.feed(siblings(NAMES, hour, hour + 20))
        rig.restart()
    assert len(stored(rig, "prior")) == 1
    assert first not in rig.stored


def test_a_pool_goes_with_its_last_series():
    rig = pooled()
    for name in NAMES:
        rig.tell(Forget(name))
    assert stored(rig, "pool") == stored(rig, "prior") == []
    rig.restart()
    rig.feed(siblings(["a"], 52, 53))
    assert standing(rig.engine.series["a"]).leaning == 0


@pytest.mark.parametrize("change", [Rig.reload, Rig.restart])
def test_a_series_follows_its_settings_out_of_a_pool_and_back(change):
    rig = pooled()
    for rules, pool, size in [([{"match": "a", "pool": False}], None, 2), ([], "default", 3)]:
        change(rig, **HOURLY, rules=rules)
        before = models(rig)
        rig.restart()
        a, b = (standing(rig.engine.series[name]) for name in "ab")
        assert (a.name, a.leaning > 0, b.size, b.version) == (pool, bool(pool), size, 1)
        assert models(rig) == before


def test_another_interval_leaves_the_prior_behind():
    rig = pooled()
    rig.restart(interval="1d", kind="totals")
    rig.restart()
    assert standing(rig.engine.series["a"]).leaning == 0
    assert stored(rig, "pool") == []


def test_an_import_gives_the_prior_to_each_partition_that_needs_it(tmp_path):
    rig = pooled()
    export_state(tmp_path / "all.state", [rig.stored.items()], rig.settings)
    shares = import_state(tmp_path / "all.state", rig.settings, 3, lambda name: int(name == "c"))
    parts = [Rig(share, **HOURLY) for share in shares]
    assert [len(stored(each, "prior")) for each in parts] == [1, 1, 0]
    for each in (rig, parts[1]):
        each.feed(siblings(["c"], 52, 60))
    assert standing(parts[1].engine.series["c"]).leaning > 0
    assert parts[1].of("c") == rig.of("c")[-8:]


def test_a_missing_prior_is_named():
    rig = pooled()
    (key,) = stored(rig, "prior")
    del rig.stored[key]
    with pytest.raises(StateError, match=f"{key}.*missing"):
        rig.restart()
