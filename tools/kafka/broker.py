"""A KRaft node that is both broker and controller."""

import contextlib
import socket
import struct
import subprocess
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from tools.kafka.jars import BrokerError, fetch_jars, program

HOST = "127.0.0.1"
QUICK_START = ("-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")
FULL_SPEED = ("-Xmx1g",)
_START_S = 180
_CLUSTER_ID = "Y291bnRjYXN0LWxvY2FsLQ"
_SINGLE_NODE = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "log.cleaner.dedupe.buffer.size": 32 << 20,
}


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


class Broker:
    """Its data stays in `folder`, so a node that is stopped can be started again."""

    def __init__(
        self,
        folder: Path,
        port: int | None = None,
        *,
        jvm: Sequence[str] = QUICK_START,
        listeners: Mapping[str, int] | None = None,
        properties: Mapping[str, object] | None = None,
        scram_users: Sequence[str] = (),
        controller_port: int | None = None,
        features: Sequence[str] = (),
    ) -> None:
        self.folder = folder
        self.port = port or free_port()
        self.bootstrap = f"{HOST}:{self.port}"
        self.log = folder / "broker.log"
        self.process: subprocess.Popen[bytes] | None = None
        self._jvm = jvm
        self._ports = {"PLAINTEXT": self.port, **(listeners or {})}
        self._properties = properties or {}
        self._formatting = [f"--add-scram={user}" for user in scram_users]
        self._formatting += [f"--feature={feature}" for feature in features]
        self._controller_port = controller_port

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def start(self) -> None:
        with socket.socket() as probe:
            if probe.connect_ex((HOST, self.port)) == 0:
                raise BrokerError(f"{self.bootstrap} is in use; stop what listens there")
        configuration = self._configure()
        if not (self.folder / "data" / "meta.properties").exists():
            self._format(configuration)
        with self.log.open("ab") as log:
            command = [*self._java(), "kafka.Kafka", str(configuration)]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        try:
            self._wait(self.process)
        except BaseException:
            self.kill()
            raise

    def stop(self) -> None:
        if self.process:
            self.process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(60)
        self.kill()

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()
        self.process = None

    def _java(self) -> list[str]:
        quiet = "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"
        return [program("java"), *self._jvm, quiet, "-cp", f"{fetch_jars()}/*"]

    def _configure(self) -> Path:
        controller = f"{HOST}:{self._controller_port or free_port()}"
        listeners = ",".join(f"{name}://{HOST}:{port}" for name, port in self._ports.items())
        protocols = [f"{name}:{name}" for name in self._ports]
        properties = {
            **_SINGLE_NODE,
            "log.dirs": self.folder.resolve() / "data",
            "controller.quorum.voters": f"1@{controller}",
            "listeners": f"{listeners},CONTROLLER://{controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": ",".join([*protocols, "CONTROLLER:PLAINTEXT"]),
            **self._properties,
        }
        self.folder.mkdir(parents=True, exist_ok=True)
        path = self.folder / "server.properties"
        path.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        return path

    def _format(self, configuration: Path) -> None:
        command = [*self._java(), "kafka.tools.StorageTool", "format", "-t", _CLUSTER_ID]
        done = subprocess.run(
            [*command, "-c", str(configuration), *self._formatting], capture_output=True, text=True
        )
        if done.returncode:
            raise BrokerError(f"Kafka could not format {self.folder}:\n{done.stdout}{done.stderr}")

    def _wait(self, process: subprocess.Popen[bytes]) -> None:
        deadline = time.monotonic() + _START_S
        while not self._answers():
            if process.poll() is not None or time.monotonic() > deadline:
                raise BrokerError(f"Kafka did not start:\n{self.log.read_text()[-3000:]}")
            time.sleep(0.1)

    def _answers(self) -> bool:
        """The port opens before the node serves it, so ask for its API versions."""
        size, api_versions, version, correlation, no_client_id = 10, 18, 0, 1, -1
        request = struct.pack(">ihhih", size, api_versions, version, correlation, no_client_id)
        try:
            with socket.create_connection((HOST, self.port), timeout=2) as connection:
                connection.sendall(request)
                return bool(connection.recv(4))
        except OSError:
            return False
