"""The real command, in processes of its own."""

import json
import os
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
from pathlib import Path

from tests.support.needs import free_port

COMMAND = str(Path(sys.executable).with_name("countcast"))
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def countcast(*arguments, env=None, timeout=500, **options):
    return subprocess.run(
        [COMMAND, *map(str, arguments)],
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )


def until(condition, seconds=60):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(0.05)
    return value


class Daemon:
    """`countcast run` on a free port. Its state and its log are in `folder`."""

    def __init__(self, folder, *flags, config=None, env=None, command="run", wait=True, **options):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.state_dir = self.folder / "state"
        self.flags, self.config, self.env = flags, config, env or {}
        self.headers = {}
        self.process = None
        self._command, self._wait, self._options = command, wait, options
        self._log = self.folder / f"daemon-{self.port}.log"
        self._settings = self.folder / f"settings-{self.port}.toml"

    def __enter__(self):
        try:
            return self.start(self._wait)
        except BaseException:
            self.kill()
            raise

    def __exit__(self, kind, *_):
        self.kill()
        if kind:
            print(self.log[-6000:])

    def start(self, wait=True):
        call = [COMMAND, self._command, "--listen", f"127.0.0.1:{self.port}", *map(str, self.flags)]
        if self._command == "run" and "--state-dir" not in self.flags:
            call += ["--state-dir", self.state_dir]
        if self.config is not None:
            self._settings.write_text(self.config)
            call += ["--config", self._settings]
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                call, env=os.environ | self.env, stdout=log, stderr=log, **self._options
            )
        if wait:
            self.wait_ready()
        return self

    def wait_ready(self, seconds=400):
        def ready():
            assert self.process.poll() is None, f"the daemon exited:\n{self.log}"
            try:
                return self.request("/readyz")[0] == 200
            except OSError:
                return False

        until(ready, seconds)

    def stop(self):
        """SIGTERM. Gives the exit status."""
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(60)

    def reload(self, config):
        """SIGHUP, with these settings in its file. Gives what it logged of them."""
        before = len(self.log)
        self._settings.write_text(config)
        self.process.send_signal(signal.SIGHUP)
        until(lambda: "reloaded" in self.log[before:].lower())
        return self.log[before:]

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    @property
    def log(self):
        return self._log.read_text()

    def request(self, path, body=None, headers=None, method=None):
        """The status and the bytes of the answer."""
        headers = self.headers | (headers or {})
        request = urllib.request.Request(self.url + path, body, headers, method=method)
        try:
            with _DIRECT.open(request, timeout=120) as response:
                return response.status, response.read()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read()

    def text(self, path):
        status, body = self.request(path)
        assert status == 200, f"{path} gave {status}: {body!r}"
        return body.decode()

    def get(self, path):
        return json.loads(self.text(path))

    def tell(self, method, path, body=None, status=200, headers=None):
        """The JSON answer to an operator's request, which must have this status."""
        data = body if isinstance(body, bytes | None) else json.dumps(body).encode()
        got, answer = self.request(path, data, headers, method)
        assert got == status, f"{method} {path} gave {got}: {answer!r}"
        return json.loads(answer)

    def post(self, events, headers=None):
        """The report on some events."""
        status, body = self.request("/v1/events", json.dumps(events).encode(), headers)
        assert status in (200, 400), f"{status}: {body!r}"
        return json.loads(body)

    def metric(self, sample):
        """The value of a sample, written as /metrics has it, or None."""
        for line in self.text("/metrics").splitlines():
            if line.startswith(f"{sample} "):
                return float(line.rpartition(" ")[2])
        return None
