"""Pools in daemons: between workers, and through kills."""

import asyncio
import io
import json
import os
import signal

import pytest

from countcast.models.online.pool import MOST_MEMBERS
from countcast.streamer.engine.pools.census import candidates, census
from countcast.streamer.engine.pools.pools import standing
from countcast.streamer.refits import worker as refit_worker
from countcast.streamer.refits.pools import DuePools, follow
from countcast.streamer.refits.process import PoolJob, RefitProcess, framed
from countcast.streamer.web.exchange import PATH, ask
from countcast.streamer.web.questions import AskSurvey, Survey
from tests.support.daemon import Daemon, until
from tests.support.engine import Rig
from tests.support.pools import HOURLY, as_json, siblings
from tests.support.workers import serving

pytestmark = pytest.mark.xdist_group("refits")
LIKE = [{"match": "new", "like": "a"}]


@pytest.fixture
async def process():
    started = RefitProcess()
    yield started
    await started.stop()


@pytest.fixture
async def pair():
    async with serving(**HOURLY, rules=LIKE) as one, serving(**HOURLY, rules=LIKE) as other:
        other.service.engines = {1: other.engine}
        for worker, peer in ((one, other), (other, one)):
            worker.service.peers, worker.service.partitions = [peer.url], 2
        one.take(siblings("ab", 0, 50))
        other.take(siblings("cde", 0, 50) + siblings(["new"], 48, 50))
        yield one, other


async def survey(*workers, settled=True):
    for worker in workers:
        await follow(worker.service, (await ask(worker.service, AskSurvey(), Survey))[0], settled)
        worker.take([])


async def next_due(pools):
    try:
        return await asyncio.wait_for(pools.take(), 0.05)
    except TimeoutError:
        return None


async def refit_all(worker, process):
    """The names of the pools that fell to the worker."""
    pools, names = DuePools(worker.service), []
    while due := await next_due(pools):
        await pools.refit(due, process)
        names.append(due[1].name)
    return names


async def test_each_pool_is_refitted_by_one_worker_from_the_series_of_both(pair, process):
    one, other = pair
    await survey(one, other, settled=False)
    assert await refit_all(one, process) == []
    await survey(one, other)
    assert [await refit_all(each, process) for each in pair] == [["default"], ["like a"]]
    await survey(one, other)
    a, c, new = one.engine.series["a"], *map(other.engine.series.get, ("c", "new"))
    assert a.prior.id == c.prior.id != new.prior.id
    assert (a.prior.members, new.prior.members) == (5, 1)
    assert [(standing(each).size, standing(each).version) for each in (a, c)] == [(5, 1)] * 2
    assert standing(new).note == "it is young, so this forecast leans on 'a'"
    assert [await refit_all(each, process) for each in pair] == [[], []]


async def test_workers_that_refitted_apart_come_to_agree(pair, process):
    for worker in pair:
        peers, worker.service.peers = worker.service.peers, []
        await survey(worker)
        assert await refit_all(worker, process) == ["default"]
        worker.take([])
        worker.service.peers = peers
    a, c = pair[0].engine.series["a"], pair[1].engine.series["c"]
    assert a.prior.id != c.prior.id
    await survey(*pair)
    assert a.prior.id == c.prior.id


async def test_a_refit_that_crashes_changes_nothing_and_is_not_tried_at_once_again(pair, process):
    await survey(*pair)
    pools = DuePools(pair[0].service)
    await process.start()
    os.kill(pid := process.pid, signal.SIGSTOP)
    running = asyncio.create_task(pools.refit(await pools.take(), process))
    await asyncio.sleep(0.2)
    os.kill(pid, signal.SIGKILL)
    await running
    await survey(*pair)
    assert pair[0].engine.series["a"].prior is None
    assert await next_due(pools) is None


def test_a_refit_process_ends_quietly_when_its_job_is_cut_short():
    answers = io.BytesIO()
    refit_worker._answer(io.BytesIO(framed(PoolJob([bytes(100)], 0))[:-50]), answers)
    assert answers.getvalue() == framed("ready")


@pytest.mark.parametrize("body", [b"", b"{", b'{"type": "other"}', b'{"type": "prior"}', b"\xff"])
async def test_a_question_that_cannot_be_read_is_refused(pair, body):
    async with pair[0].client.post(PATH, data=body) as reply:
        assert reply.status == 400
        assert "question" in (await reply.json())["error"]


def test_a_refit_reads_a_bounded_number_of_series_and_prefers_mature_ones_that_report():
    rig, young = Rig(**HOURLY), [f"young {n}" for n in range(MOST_MEMBERS)]
    rig.feed(siblings(["stopped"], -200, 100) + siblings(["old"], 200, 400))
    rig.feed(siblings(young, 370, 400) + siblings(["newborn"], 398, 400))
    everyone = list(rig.engine.series.values())
    names = [each.name for each in candidates(everyone, census(everyone).today)]
    assert (len(names), names[0]) == (MOST_MEMBERS, "old")
    assert set(names[1:]) < set(young)
    assert names == [each.name for each in candidates(everyone[::-1], census(everyone).today)]


def test_the_embedded_daemon_refits_a_pool_and_keeps_its_priors_through_kill_9(tmp_path):
    names = ["a", "b", "c", "new"]
    with Daemon(tmp_path, "--kind", "totals", "--interval", "1h") as daemon:

        def pool():
            return daemon.get("/v1/series/new")["pool"]

        def shown():
            return pool(), json.loads(daemon.text("/v1/series/new/forecast?horizon=24"))

        daemon.post(as_json(siblings(names[:3], 0, 26) + siblings(["new"], 24, 26)))
        for version, hour in ((1, 26), (2, 74)):
            until(lambda version=version: pool()["version"] == version, 400)
            daemon.post(as_json(siblings(names, hour, hour + 2)))
            before = shown()
            assert before[0]["leaning"] > 0
            daemon.kill()
            daemon.start()
            assert shown() == before
            daemon.post(as_json(siblings(names, hour + 2, hour + 48)))
