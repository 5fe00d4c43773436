"""The embedded daemon, as a real process."""

import contextlib
import json
import resource
import socket
import sqlite3
import threading
import time

import msgpack
import pytest

from countcast.streamer.common.errors import StateError
from countcast.streamer.common.limits import MAX_REQUEST_BYTES
from countcast.streamer.embedded.store import Store
from tests.support.daemon import Daemon, countcast, until
from tests.support.engine import T0, Rig, at, minutes
from tests.support.needs import free_port

STILL = "[stream]\nidle_watermark = false\n[refit]\nenabled = false\n"


def totals(counts, start=0, name="a"):
    return [
        {"series": name, "timestamp": T0 + 60 * minute, "count": count}
        for minute, count in enumerate(counts, start)
    ]


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    config = f'token = "s3cret-token"\n{STILL}'
    with Daemon(tmp_path_factory.mktemp("daemon"), "--kind", "totals", config=config) as running:
        running.headers = {"Authorization": "Bearer s3cret-token"}
        yield running


@pytest.mark.xdist_group("embedded")
class TestOneDaemon:
    @pytest.mark.parametrize(
        ("name", "encode"),
        [
            ("json", lambda events: json.dumps(events).encode()),
            ("lines", lambda events: "\n".join(map(json.dumps, events)).encode()),
            ("msgpack", msgpack.packb),
        ],
    )
    def test_events_are_taken_in_each_encoding(self, daemon, name, encode):
        status, body = daemon.request("/v1/events", encode(totals([4, 6], name=name)))
        assert (status, json.loads(body)) == (200, {"accepted": 2, "rejected": []})
        assert daemon.get(f"/v1/series/{name}")["previous"]["count"] == 6

    def test_each_bad_event_is_named_and_its_neighbours_count(self, daemon):
        events = totals([1, -3, 2.5, 4], name="mixed") + totals([9], name="mixed")
        report = daemon.post([*events, {"series": "mixed", "timestamp": 0, "count": 1}])
        assert report["accepted"] == 2
        assert [entry["index"] for entry in report["rejected"]] == [1, 2, 4, 5]
        assert daemon.metric('countcast_rejected_total{reason="late"}') == 1
        assert daemon.request("/v1/events", b"{nonsense")[0] == 400

    def test_a_stray_time_is_named_in_the_log_and_counted(self, daemon):
        sample = 'countcast_rejected_total{reason="bad_timestamp"}'
        before = daemon.metric(sample)
        stray = {"series": "stray", "timestamp": "1990-01-01T00:00:00Z", "count": 5}
        assert daemon.post([stray, *totals([4, 6], name="stray")])["rejected"] == []
        assert daemon.get("/v1/series/stray/history")["count"] == [4, 6]
        assert "'stray' dated 1990-01-01T00:00:00Z is set aside" in daemon.log
        assert daemon.metric(sample) == before + 1

    def test_a_request_past_the_limit_is_refused_before_its_body_is_sent(self, daemon):
        head = (
            "POST /v1/events HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer s3cret-token\r\n"
            f"Content-Length: {MAX_REQUEST_BYTES + 1}\r\n\r\n"
        )
        with socket.create_connection(("127.0.0.1", daemon.port), timeout=60) as connection:
            connection.sendall(head.encode())
            assert b" 413 " in connection.recv(100)

    def test_the_token_guards_all_but_the_probes_and_is_never_logged(self, daemon):
        wrong = {"Authorization": "Bearer guess"}
        paths = ["/healthz", "/readyz", "/", "/metrics", "/v1/series"]
        assert [daemon.request(path, None, wrong)[0] for path in paths] == [200] * 3 + [401] * 2
        assert daemon.request("/v1/events", b"[]", wrong)[0] == 401
        assert "s3cret" not in daemon.log

    def test_a_page_of_another_site_cannot_post(self, daemon):
        body = json.dumps(totals([1], name="forged")).encode()
        assert daemon.request("/v1/events", body, {"Sec-Fetch-Site": "cross-site"})[0] == 403

    def test_a_second_daemon_on_its_folder_or_its_port_is_refused(self, daemon, tmp_path):
        for folder, port, message in (
            (daemon.state_dir, free_port(), "in use by another countcast"),
            (tmp_path, daemon.port, "cannot listen on"),
        ):
            done = countcast("run", "--state-dir", folder, "--listen", f"127.0.0.1:{port}")
            assert done.returncode == 2
            assert message in done.stderr


def test_every_acknowledged_event_survives_kill_9_and_a_retry_counts_once(tmp_path):
    sent = []

    def send(daemon, number):
        event = {"series": "a", "timestamp": T0 + 1}
        return daemon.post([event] * 3, {"Idempotency-Key": f"key-{number}"})

    def keep_sending(daemon):
        with contextlib.suppress(Exception):
            while True:
                sent.append(send(daemon, len(sent)))

    with Daemon(tmp_path, config=STILL) as daemon:
        for target in (20, 45):
            sender = threading.Thread(target=keep_sending, args=(daemon,))
            sender.start()
            until(lambda target=target: len(sent) >= target)
            daemon.kill()
            sender.join()
            daemon.start()
        # The last of these may or may not have been committed before the kill.
        for number in (0, len(sent) - 1, len(sent)):
            assert send(daemon, number) == {"accepted": 3, "rejected": []}
        assert daemon.request("/v1/events", b"[]", {"Idempotency-Key": "key-0"})[0] == 422
        daemon.post({"series": "a", "timestamp": T0 + 100})
        assert daemon.get("/v1/series/a")["previous"]["count"] == 3 * (len(sent) + 1)


def test_sigterm_stops_it_cleanly_and_a_restart_goes_on_exactly(tmp_path):
    counts, unbroken = [5 + minute % 11 for minute in range(200)], Rig(kind="totals")
    unbroken.feed(minutes(counts))
    with Daemon(tmp_path, "--kind", "totals", config=STILL) as daemon:
        daemon.post(totals(counts[:170]))
        assert daemon.stop() == 0
        daemon.start()
        daemon.post(totals(counts[170:], start=170))
        assert daemon.get("/v1/series/a")["mean"] == unbroken.forecasts[-1].mean
        assert "Traceback" not in daemon.log


def test_silence_is_zeros_but_downtime_is_missing(tmp_path):
    config = "[stream]\nlateness = 0\n[refit]\nenabled = false\n"
    with Daemon(tmp_path, "--interval", "1s", config=config) as daemon:

        def latest():
            status, body = daemon.request("/v1/series/a")
            return json.loads(body) if status == 200 else {}

        daemon.post({"series": "a"})
        began_s = time.time()
        until(lambda: latest().get("previous", {}).get("count") == 0)
        daemon.kill()
        time.sleep(4)
        daemon.start()
        back_s = time.time()
        until(lambda: at(latest()["previous"]["timestamp"]) > back_s)
        now = latest()
        assert now["buckets_seen"] <= at(now["timestamp"]) - began_s - 3


def test_a_full_disk_is_explained_and_loses_nothing_acknowledged(tmp_path):
    with Daemon(tmp_path, "--kind", "totals", config=STILL) as daemon:
        _, hard = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (300_000, hard))
        for minute in range(1000):
            status, body = daemon.request("/v1/events", json.dumps(totals([7], minute)).encode())
            if status != 200:
                break
        assert status == 503
        assert b"The disk is full" in body
        assert daemon.process.wait(60) == 2
        assert "The disk is full" in daemon.log
        assert "Traceback" not in daemon.log
        daemon.start()
        assert daemon.get("/v1/series/a")["buckets_seen"] == minute > 0


def stored_folder(folder):
    rig = Rig(kind="totals")
    rig.feed(minutes([5] * 100))
    with Store(folder) as store:
        store.write(rig.stored.items())
    return folder / "state.db"


def from_the_future(path):
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 2")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_bytes(b"not a database" * 500), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "damaged"),
        (from_the_future, "newer countcast"),
    ],
)
def test_a_spoiled_file_is_refused_and_left_as_it_was(tmp_path, spoil, message):
    path = stored_folder(tmp_path)
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(StateError, match=message), Store(tmp_path):
        pass
    assert path.read_bytes() == before


def test_the_daemon_names_a_damaged_record_and_overwrites_nothing(tmp_path):
    path = stored_folder(tmp_path)
    with Store(tmp_path) as store:
        store.write([("model/a", store.get("model/a")[:-9] + bytes(range(9)))])
    before = path.read_bytes()
    done = countcast("run", "--state-dir", tmp_path, "--listen", f"127.0.0.1:{free_port()}")
    assert done.returncode == 2
    assert f"{path}: the stored state is damaged at 'model/a'" in done.stderr
    assert "Traceback" not in done.stderr
    assert path.read_bytes() == before
