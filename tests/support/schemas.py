"""Apicurio Registry, shared by a test process, and confluent-kafka's serialisers writing to it."""

import atexit
import functools
import json
import subprocess
import sys
import urllib.error
import urllib.request
import uuid
from pathlib import Path

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, message_factory

from tests.support.daemon import until
from tests.support.http_server import Server
from tests.support.needs import free_port, program
from tools.apicurio import fetch_registry
from tools.kafka.broker import QUICK_START

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def _get(url):
    try:
        with _DIRECT.open(url, timeout=60) as response:
            return response.status, response.read()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read()


@functools.cache
def registry_url():
    program("mvn")
    port = free_port()
    flags = ["http.host=127.0.0.1", f"http.port={port}", "oidc.enabled=false", "log.level=ERROR"]
    java = [program("java"), *QUICK_START, *(f"-Dquarkus.{flag}" for flag in flags)]
    process = subprocess.Popen([*java, "-jar", fetch_registry()], stdout=subprocess.DEVNULL)
    atexit.register(process.wait)
    atexit.register(process.kill)
    url = f"http://127.0.0.1:{port}/apis/ccompat/v6"

    def answers():
        assert process.poll() is None, "the registry exited"
        try:
            return _get(f"{url}/subjects")[0] == 200
        except OSError:
            return False

    until(answers, 180)
    return url


class Front(Server):
    """A proxy of the registry. `instead` maps a path, or "*", to the status and body to give."""

    def __init__(self, login=None, tls=None):
        super().__init__(tls)
        self.login, self.instead, self.asked = login, {}, []

    def answer(self, request, _):
        self.asked.append(request.path)
        if request.headers.get("Authorization") != self.login:
            return 401, {"error_code": 401, "message": "Unauthorized"}
        chosen = self.instead.get(request.path) or self.instead.get("*")
        return chosen or _get(registry_url() + request.path)

    @staticmethod
    def entry(message):
        """The registry's answer about a framed message's schema."""
        return _get(f"{registry_url()}/schemas/ids/{int.from_bytes(message[1:5])}")


@functools.cache
def client():
    return SchemaRegistryClient({"url": registry_url()})


def _writer(serialiser):
    context = SerializationContext(uuid.uuid4().hex, MessageField.VALUE)
    return lambda value: serialiser(value, context)


def record(name="Call", **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def avro(schema, references=()):
    """A function from a value to its message."""
    return _writer(AvroSerializer(client(), Schema(json.dumps(schema), "AVRO", list(references))))


def json_schema():
    schema = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "Anything"}
    return _writer(JSONSerializer(json.dumps(schema), client()))


def protobuf(message):
    return _writer(ProtobufSerializer(type(message), client()))(message)


def head(number):
    return b"\0" + number.to_bytes(4, "big")


def registered(text, kind, references=(), subject=None):
    """The head of a frame, for a schema that is registered as text."""
    schema = Schema(text, kind, list(references))
    return head(client().register_schema(subject or uuid.uuid4().hex, schema))


def message_classes(folder, files):
    """By full name, the top-level classes of these .proto texts, as protoc compiles them."""
    for name, text in files.items():
        Path(folder, name).write_text(text)
    packages = Path(descriptor_pb2.__file__).parents[2]
    flags = ["-I.", f"-I{packages}", "--include_imports", "--descriptor_set_out=all"]
    subprocess.run(
        [sys.executable, "-m", "grpc_tools.protoc", *flags, *files], cwd=folder, check=True
    )
    compiled = descriptor_pb2.FileDescriptorSet.FromString(Path(folder, "all").read_bytes())
    return message_factory.GetMessages(compiled.file)
