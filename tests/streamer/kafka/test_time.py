"""The rules of time, with a real broker's backlogs, silences and retention."""

import signal
import time
from collections import Counter
from datetime import datetime

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from tests.support.daemon import until
from tests.support.kafka import START_S, Site, event, headers
from tests.support.producers import in_order, produced, true_counts

pytestmark = pytest.mark.xdist_group("kafka")
IDLE = {"stream.idle_watermark": True, "stream.lateness": 0}


def minutes(series, first, last):
    return [event(series, START_S + 60 * n, 1 + n % 5) for n in range(first, last)]


def expected(first, last):
    return [(START_S + 60 * n, 1 + n % 5) for n in range(first, last)]


def test_impossible_and_late_events_are_rejected_and_move_nothing(tmp_path):
    site = Site(tmp_path, {"stream.lateness": 0}, partitions=1)
    now = (int(time.time()) - 600) // 60 * 60
    times = [now, now, now + 365 * 86_400, -1, 0, now + 60, now + 30, now + 120]
    site.send([event("a", time_s) for time_s in times])
    with site.worker() as worker:
        assert site.counts(2) == {"a": [(now, 2), (now + 60, 1)]}
        assert until(lambda: worker.metric('countcast_rejected_total{reason="late"}')) == 1
        assert worker.metric("countcast_events_total") == 4
    assert [headers(record)["reason"] for record in site.read("rejected")] == [
        "future",
        "nonpositive_timestamp",
        "nonpositive_timestamp",
        "late",
    ]


def test_buckets_keep_closing_with_one_partition_silent_and_then_both(tmp_path):
    site = Site(tmp_path, {**IDLE, "interval": "1s"}, partitions=2)

    def send(*names):
        site.send([{"series": name} for name in names], partition=lambda e: int(e["series"]))

    def zeros(name):
        return sum(count == 0 for _, count in site.counts().get(name, []))

    with site.worker():
        send("0", "1")
        until(lambda: send("0") or zeros("1") >= 2)
        before = zeros("0"), zeros("1")
        until(lambda: zeros("0") >= before[0] + 2 and zeros("1") >= before[1] + 2)
    for closed in site.counts().values():
        assert [start for start, _ in closed] == [closed[0][0] + n for n in range(len(closed))]


def test_a_backlog_after_a_stop_gives_the_buckets_of_an_unbroken_run(tmp_path):
    site = Site(tmp_path, IDLE, partitions=1)
    site.send(minutes("a", 0, 60))
    with site.worker() as worker:
        site.counts(59)
        assert worker.stop() == 0
        assert "Traceback" not in worker.log
        assert site.committed() == {0: 60}
        site.send(minutes("a", 60, 240))
        worker.start()
        assert site.counts(239) == {"a": expected(0, 239)}
    assert site.read("rejected") == []


def test_a_frozen_worker_invents_no_zeros_for_the_time_that_it_missed(tmp_path):
    site = Site(tmp_path, {**IDLE, "interval": "1s", "stream.lateness": 2}, partitions=1)
    with site.worker() as worker:
        site.send([event("a", START_S)])
        until(site.committed)
        worker.process.send_signal(signal.SIGSTOP)
        time.sleep(5)
        site.send([event("a", START_S + n) for n in range(3, 30)])
        worker.process.send_signal(signal.SIGCONT)
        closed = dict(site.counts(25)["a"])
    assert site.read("rejected") == []
    assert [closed[START_S + n] for n in range(3, 25)] == [1] * 22


def test_an_offset_that_retention_deleted_is_logged_and_its_gap_is_missing(tmp_path):
    site = Site(tmp_path, {"stream.lateness": 0}, partitions=1)
    site.send(minutes("a", 0, 10))
    with site.worker() as worker:
        site.counts(9)
        worker.stop()
        site.send(minutes("a", 10, 60))
        doomed = {TopicPartition(site.topic("events"), 0): RecordsToDelete(50)}
        site.admin(lambda admin: admin.delete_records(doomed))
        worker.start()
        assert site.counts(19) == {"a": expected(0, 10) + expected(50, 59)}
        assert f"Input was lost: offset 10 of topic {site.topic('events')}" in worker.log


@pytest.mark.parametrize("routed", [False, True], ids=["keyed", "routers and a view"])
def test_slow_fast_and_flushing_producers_and_a_daily_batch_are_counted(tmp_path, routed):
    faults = {f"slow-{off_s}": {"clock_s": -off_s} for off_s in (30, 60, 90)}
    faults |= {"fast": {"clock_s": 90}, "flushing": {"flush_s": 60}}
    site = Site(tmp_path, partitions=2 if routed else 1)
    site.rules = '[[rules]]\nmatch = "daily"\ninterval = "1d"\nlateness = "23h"\n'
    site.rules += '[[views]]\nname = "all"\n' * routed
    start_s = START_S + 600
    sent = in_order(
        *(produced(14, name, start_s=start_s, seed=len(name)) for name in faults),
        *(produced(14, name, start_s=start_s, **fault) for name, fault in faults.items()),
    )
    values = [event(each.series, each.time_s) for _, each in sent]
    yesterday_s = (start_s // 86_400 - 1) * 86_400
    values.insert(len(values) // 2, event("daily", yesterday_s, 5000))
    halves = values[: len(values) // 3], values[len(values) // 3 :]
    spread = {"partition": lambda e: int(1000 * e["timestamp"]) % 2} if routed else {}
    site.send(halves[0], **spread)
    with site.worker() as worker:
        until(lambda: sum(site.committed().values()) == len(halves[0]))
        until(lambda: worker.metric('countcast_wait_seconds{series="slow-90"}'))
        assert worker.stop() == 0
        ends = [event(name, start_s + 3600) for name in ("end", "last")]  # One for each engine.
        site.send([*halves[1], *ends], **spread)
        worker.start()
        until(lambda: site.counts().get("daily"))
        until(lambda: all(len(site.counts()[name]) > 50 for name in faults))
        assert 90 < worker.metric('countcast_wait_seconds{series="slow-90"}') <= 300
    closed = site.counts()
    assert closed["daily"] == [(yesterday_s, 5000)]
    minutes = [start_s + 60 * n for n in range(5, 12)]
    truths = {name: true_counts(sent, name, start_s) for name in faults}
    truths |= {"all": sum(truths.values(), Counter())} if routed else {}
    for name, truth in truths.items():
        assert [dict(closed[name])[at_s] for at_s in minutes] == [truth[n] for n in range(5, 12)]
    drops = [each["timestamp"] for each in site.values("alerts") if each["direction"] == "down"]
    assert all(datetime.fromisoformat(stamp).timestamp() > minutes[-1] for stamp in drops)


@pytest.mark.parametrize("routed", [False, True], ids=["keyed", "routers"])
def test_a_live_fast_clock_does_not_close_the_buckets_of_others(tmp_path, routed):
    settings = {"stream.idle_watermark": True, "interval": "1s", "kafka.repartition": routed}
    site = Site(tmp_path, settings, partitions=1)
    with site.worker() as worker:
        now_s = time.time()
        site.send([event("right", now_s), event("fast", now_s + 110), event("right", now_s)])
        counted = "countcast_events_total", 'countcast_rejected_total{reason="late"}'
        until(lambda: sum(worker.metric(each) or 0 for each in counted) == 3)
        assert worker.metric('countcast_wait_seconds{series="right"}') == 10
    assert site.read("rejected") == []
