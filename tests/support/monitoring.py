"""The real Prometheus, VictoriaMetrics and Alertmanager on loopback, and servers to talk to."""

import contextlib
import json
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.error import HTTPError
from urllib.parse import parse_qsl, urlencode, urlsplit
from urllib.request import urlopen

import yaml

from tests.support.daemon import until
from tests.support.needs import ROOT, free_port, program

DEPLOY = ROOT / "deploy"


def run(*command, **options):
    """The output of a command that must succeed."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class _Program(contextlib.AbstractContextManager):
    listen_flag, ready_path = "--web.listen-address", "/-/ready"

    def __init__(self, folder, name):
        self.folder = folder / name
        self.folder.mkdir()
        self.address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{self.address}"
        self.command = []
        self.process = None

    def start(self):
        log = self.folder / "log"
        with log.open("a") as output:
            command = [*self.command, f"{self.listen_flag}={self.address}"]
            self.process = subprocess.Popen(command, cwd=self.folder, stderr=output)
        deadline = time.monotonic() + 60
        while self.process.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(OSError), urlopen(f"{self.url}{self.ready_path}", timeout=10):
                return self
            time.sleep(0.05)
        self.stop()
        raise AssertionError(log.read_text())

    def stop(self):
        self.process.kill()
        self.process.wait()

    def get(self, path, **query):
        with urlopen(f"{self.url}{path}?{urlencode(query)}", timeout=60) as response:
            return json.load(response)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


class Prometheus(_Program):
    def __init__(self, folder, *flags, past=None):
        """`past` maps series to (time, value) pairs."""
        super().__init__(folder, "prometheus")
        self.scrape()
        if past:
            lines = [f"{name} {value} {at}\n" for name in past for at, value in past[name]]
            (self.folder / "past").write_text("".join(lines) + "# EOF\n")
            # It reads the whole file for each block, which by default is two hours long.
            backfill = ["tsdb", "create-blocks-from", "--max-block-duration=500h", "openmetrics"]
            run(program("promtool"), *backfill, "past", "data", cwd=self.folder)
        paths = ["--config.file=config.yml", "--storage.tsdb.path=data"]
        self.command = [program("prometheus"), *paths, *flags]

    def scrape(self, honor_labels=False, **addresses):
        """Name each job's target, before it starts."""
        jobs = [
            {
                "job_name": job,
                "honor_labels": honor_labels,
                "static_configs": [{"targets": [address]}],
            }
            for job, address in addresses.items()
        ]
        config = {"global": {"scrape_interval": "500ms"}, "scrape_configs": jobs}
        (self.folder / "config.yml").write_text(yaml.safe_dump(config))
        return self

    def read_from(self, other):
        """Make another server its remote store, before it starts."""
        store = {"url": f"{other.url}/api/v1/read?key=hunter2", "read_recent": True}
        (self.folder / "config.yml").write_text(yaml.safe_dump({"remote_read": [store]}))
        return self

    def query(self, expression):
        return self.get("/api/v1/query", query=expression)["data"]["result"]


class VictoriaMetrics(_Program):
    listen_flag, ready_path = "-httpListenAddr", "/health"

    def __init__(self, folder, *flags, past=None):
        """`past` is as for Prometheus."""
        super().__init__(folder, "victoria-metrics")
        self.command = [program("victoria-metrics"), "-storageDataPath=data", *flags]
        self._past = past or {}

    def start(self):
        super().start()
        past, self._past = self._past, {}
        lines = [f"{name} {value} {1000 * at}\n" for name in past for at, value in past[name]]
        try:
            urlopen(f"{self.url}/api/v1/import/prometheus", "".join(lines).encode(), 60).close()
            until(lambda: self._holds(len(past)), 20)
        except BaseException:
            self.stop()
            raise
        return self

    def _holds(self, series):
        urlopen(f"{self.url}/internal/force_flush", timeout=60).close()
        everything = {"match[]": '{__name__=~".+"}', "start": 1, "end": time.time()}
        return len(self.get("/api/v1/series", **everything)["data"]) == series


class Alertmanager(_Program):
    def __init__(self, folder, pager=None):
        """With the shipped routing, hurried up, and paging a Stub if one is given."""
        super().__init__(folder, "alertmanager")
        config = yaml.safe_load((DEPLOY / "alertmanager/alertmanager.yml").read_text())
        config["route"] |= {"group_wait": "3s", "group_interval": "1s"}
        if pager:
            config["receivers"][0]["webhook_configs"] = [{"url": pager.url}]
        (self.folder / "config.yml").write_text(yaml.safe_dump(config))
        self.command = [
            program("prometheus-alertmanager", "alertmanager"),
            "--config.file=config.yml",
            "--storage.path=data",
            "--cluster.listen-address=",
        ]

    def firing(self):
        return self.get("/api/v2/alerts")


class Stub(contextlib.AbstractContextManager):
    """A webhook that records what it accepts, and an exporter that serves `metrics()`."""

    def __init__(self, metrics=str):
        self.metrics = metrics
        self.status = 200
        self.content_type = "text/plain; version=0.0.4"
        self.max_bytes = 1 << 30
        self.pages = []
        self.requests = []
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _StubHandler)
        self._server.stub = self
        self.address = f"127.0.0.1:{self._server.server_port}"
        self.url = f"http://{self.address}"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    @property
    def alerts(self):
        return [alert for page in self.pages for alert in page["alerts"]]

    def answer(self, _path):
        return self.status, self.metrics()

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


class Relay(Stub):
    """Passes questions on to a real server, but tells the time that the test sets in `now_s`.

    `amend(question, status, answer)` may give another status and answer.
    """

    def __init__(self, server, now_s=None, amend=None):
        super().__init__()
        self.server, self.now_s, self.amend = server, now_s, amend
        self.content_type = "application/json"

    def answer(self, path):
        question = dict(parse_qsl(urlsplit(path).query))
        if question.get("query") == "time()" and self.now_s:
            path += f"&time={self.now_s}"
        try:
            response = urlopen(self.server.url + path, timeout=60)
        except HTTPError as error:
            response = error
        with response:
            if self.amend is None:
                return response.status, response.read()
            status, answer = self.amend(question, response.status, json.load(response))
        return status, json.dumps(answer)


class _StubHandler(BaseHTTPRequestHandler):
    def do_GET(self):
        self._answer(*self.server.stub.answer(self.path))

    def do_POST(self):
        stub = self.server.stub
        body = self.rfile.read(int(self.headers["Content-Length"]))
        status = 413 if len(body) > stub.max_bytes else stub.status
        if status == 200:
            stub.pages.append(json.loads(body))
        self._answer(status, f"you sent {self.path} {self.headers}")

    def _answer(self, status, text):
        self.server.stub.requests.append((self.path, self.headers))
        self.send_response(status)
        self.send_header("Content-Type", self.server.stub.content_type)
        self.send_header("Location", "/elsewhere")
        with contextlib.suppress(ConnectionError):  # The client has left.
            self.end_headers()
            self.wfile.write(text if isinstance(text, bytes) else text.encode())

    def log_message(self, *_):
        pass
