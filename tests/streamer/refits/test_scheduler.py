"""Live refits, in real worker processes."""

import asyncio
import os
import signal

import numpy as np
import pytest

from countcast.streamer.engine.commands.commands import Exclude
from countcast.streamer.engine.commands.exclusions import Exclusion
from countcast.streamer.refits.process import RefitProcess
from countcast.streamer.refits.scheduler import DueQueue, refit_one
from countcast.streamer.service.service import Service
from tests.support.daemon import Daemon, until
from tests.support.engine import T0, Rig, minutes

pytestmark = pytest.mark.xdist_group("refits")


def wandering(buckets, seed=0):
    random, level = np.random.default_rng(seed), [0.0]
    for shock in random.normal(0, 0.2, buckets - 1):
        level.append(0.9 * level[-1] + shock)
    return random.poisson(40 * np.exp(level)).tolist()


def serving(**settings):
    rig = Rig(kind="totals", **settings)
    rig.feed(minutes(wandering(300)))
    service = Service(rig.settings)
    service.engines[0] = rig.engine
    return rig, service


def outcomes(service):
    samples = next(iter(service.meters.refits.collect())).samples
    return {s.labels["outcome"] for s in samples if s.name.endswith("_total") and s.value}


@pytest.fixture
async def process():
    started = RefitProcess()
    await started.start()
    yield started
    await started.stop()


async def test_the_worst_calibrated_series_goes_first_and_those_not_due_or_not_worth_it_wait():
    rig = Rig(kind="totals")
    calm = np.random.default_rng(0).poisson(40, 300).tolist()
    rig.feed(minutes(calm, "calm") + minutes([9] * 3, "new"))
    # The model adapts to erratic counts, but no negative binomial is as narrow as these.
    narrow = np.random.default_rng(0).binomial(80, 0.5, 300).tolist()
    rig.feed(minutes(narrow, "broken") + minutes(calm, "calm too"))
    rig.feed(minutes([39, 41] * 150, "past mending"))
    service = Service(rig.settings)
    service.engines[0] = rig.engine
    queue = DueQueue(service)
    names = [(await queue.take())[1].name for _ in range(3)]
    assert names[0] == "broken"
    assert sorted(names[1:]) == ["calm", "calm too"]
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(queue.take(), 0.1)


async def test_a_refit_of_buckets_that_are_excluded_meanwhile_is_discarded(process):
    rig, service = serving()
    os.kill(process.pid, signal.SIGSTOP)
    running = asyncio.create_task(refit_one(service, process, rig.engine, rig.engine.series["a"]))
    await asyncio.sleep(0.05)
    rig.tell(Exclude(Exclusion("x", "a", T0, T0 + 600, False, "")))
    os.kill(process.pid, signal.SIGCONT)
    await running
    assert outcomes(service) == {"discarded"}


@pytest.mark.parametrize(
    ("fault", "timeout_s", "outcome"),
    [(signal.SIGSTOP, 0.2, "timed_out"), (signal.SIGKILL, 60, "crashed")],
)
async def test_a_stuck_or_killed_refit_changes_nothing(process, fault, timeout_s, outcome):
    rig, service = serving(refit={"timeout": timeout_s})
    series, pid = rig.engine.series["a"], process.pid
    before = series.model_group.bank.dump(series.row)
    os.kill(pid, signal.SIGSTOP)
    running = asyncio.create_task(refit_one(service, process, rig.engine, series))
    await asyncio.sleep(0.05)
    os.kill(pid, fault)
    await running
    rig.idle(1, from_s=T0)
    assert outcomes(service) == {outcome} == {series.refit.outcome}
    assert series.model_group.bank.dump(series.row) == before
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)


async def test_a_result_for_a_partition_since_lost_is_discarded(process):
    rig, service = serving()
    running = asyncio.create_task(refit_one(service, process, rig.engine, rig.engine.series["a"]))
    await asyncio.sleep(0)
    service.engines[0] = Rig(rig.stored, kind="totals").engine
    await running
    rig.idle(1, from_s=T0)
    assert outcomes(service) == {"discarded"}
    assert rig.engine.series["a"].refit is service.engines[0].series["a"].refit is None


def test_the_daemon_adopts_refits_and_keeps_them_through_kill_9(tmp_path):
    names = [f"s{seed}" for seed in range(4)]
    with Daemon(tmp_path, "--kind", "totals", config="[refit]\ncpu_share = 1") as daemon:
        for seed, name in enumerate(names):
            counts = enumerate(wandering(600, seed))
            daemon.post([{"series": name, "timestamp": T0 + 60 * i, "count": n} for i, n in counts])

        def shown():
            details = [daemon.get(f"/v1/series/{name}") for name in names]
            return [((d["refit"] or {}).get("outcome"), d["hyperparameters"]) for d in details]

        before = shown()
        until(lambda: all(outcome for outcome, _ in shown()), 400)
        daemon.post([])  # Its acknowledgement follows the commit of the last refit.
        after = shown()
        assert any(outcome == "adopted" for outcome, _ in after)
        for (outcome, now), (earlier, then) in zip(after, before, strict=True):
            assert earlier or (now != then) == (outcome == "adopted")
        daemon.kill()
        daemon.start()
        assert shown() == after
