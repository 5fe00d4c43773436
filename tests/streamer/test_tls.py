"""A private authority whose certificates lack the extensions that Python 3.13 demands."""

import ssl
import subprocess
from urllib.parse import urlsplit

import aiohttp
import pytest
from pydantic import SecretStr
from yarl import URL

from countcast.streamer.common.tls import trusting
from countcast.streamer.events.framed.registry import Registry
from countcast.streamer.kafka.client.connection import client_arguments
from countcast.streamer.kafka.client.tokens import Tokens
from countcast.streamer.monitoring.outgoing import Target
from countcast.streamer.sending.client import connected
from countcast.streamer.service.meters import Meters
from countcast.streamer.settings.kafka import KafkaSettings, SaslSettings, SchemaRegistrySettings
from countcast.streamer.settings.schema import Settings
from tests.support.http_server import Server
from tests.support.needs import program


class Anything(Server):
    asked = 0

    def answer(self, request, body):
        self.asked += 1
        return 200, {"schemaType": "JSON", "schema": "{}", "access_token": "granted"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("authority")
    (folder / "extensions").write_text(
        "subjectAltName=IP:127.0.0.1\nauthorityKeyIdentifier=none\nsubjectKeyIdentifier=none\n"
    )
    request = "req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for command in (
        f"{request} -x509 -subj /CN=cluster-ca -keyout ca.key -out ca.pem",
        f"{request} -x509 -subj /CN=cluster-ca -keyout other.key -out other.pem",
        f"{request} -subj /CN=broker -keyout key -out request",
        "x509 -req -in request -CA ca.pem -CAkey ca.key -extfile extensions -out certificate",
    ):
        openssl = [program("openssl"), *command.split()]
        subprocess.run(openssl, cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture
def server(folder, monkeypatch):
    """Any Python is as strict as 3.13 while it runs."""
    create = ssl.create_default_context

    def strict(**options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    for name in ("SSL_CERT_FILE", "SSL_CERT_DIR"):
        monkeypatch.delenv(name, raising=False)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(folder / "certificate", folder / "key")
    with Anything(tls) as server:
        yield server


def subject(server, context, host="127.0.0.1"):
    with context.wrap_socket(ssl.socket(), server_hostname=host) as connection:
        connection.connect(("127.0.0.1", urlsplit(server.url).port))
        return connection.getpeercert()["subject"]


def test_kafkas_ca_file_is_enough_for_a_certificate_that_python_alone_refuses(folder, server):
    with pytest.raises(ssl.SSLError, match="Missing Authority Key Identifier"):
        subject(server, ssl.create_default_context(cafile=folder / "ca.pem"))
    context = client_arguments(KafkaSettings(tls={"ca_file": folder / "ca.pem"}))["ssl_context"]
    assert subject(server, context) == ((("commonName", "broker"),),)


def test_the_signature_and_the_host_name_are_still_checked(folder, server):
    with pytest.raises(ssl.SSLCertVerificationError, match="signature failure"):
        subject(server, trusting(folder / "other.pem", "ca_file"))
    with pytest.raises(ssl.SSLCertVerificationError, match="Hostname mismatch"):
        subject(server, trusting(folder / "ca.pem", "ca_file"), "localhost")
    assert trusting(None, "ca_file").verify_flags & ssl.VERIFY_X509_STRICT


async def test_the_registry_and_the_token_server_take_it_too(folder, server):
    trust, head = {"ca_file": folder / "ca.pem"}, b"\0\0\0\0\1"
    assert head in await Registry(SchemaRegistrySettings(url=server.url, **trust)).schemas({head})
    client = {"token_url": server.url, "client_id": "a", "client_secret": "b"}
    sasl = SaslSettings(mechanism="OAUTHBEARER", **client, **trust)
    assert await Tokens(sasl).token() == "granted"


async def test_ssl_cert_file_does_the_same_for_other_servers(folder, server, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(folder / "ca.pem"))
    async with aiohttp.ClientSession() as session:
        await Target("webhook", SecretStr(server.url), {}, session, Meters()).post_json("", b"{}")
    async with connected(URL(server.url), Settings()) as daemon:
        await daemon.request("GET", "/", {})
    assert server.asked == 2
