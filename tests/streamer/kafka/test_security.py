"""TLS, with SASL by SCRAM and by tokens, against the real broker."""

import asyncio
import base64
import json
import time
from urllib.parse import parse_qsl, urlsplit

import pytest
from aiokafka.protocol.admin import CreateAclsRequest

from countcast.streamer.common.errors import UserError
from countcast.streamer.kafka.client.connection import Unreachable, reach
from countcast.streamer.kafka.client.tokens import NoToken, Tokens
from countcast.streamer.settings.kafka import KafkaSettings, SaslSettings
from tests.support.daemon import until
from tests.support.http_server import Server
from tests.support.kafka import START_S, Site, event, refusal
from tests.support.kafka_broker import PASSWORD, USER, own_broker

pytestmark = pytest.mark.xdist_group("kafka")
# Codes of Kafka's protocol.
TOPIC, GROUP, TRANSACTIONAL_ID = 2, 3, 5
READ, WRITE, CREATE, DESCRIBE_CONFIGS = 3, 4, 5, 10
PREFIXED, ALLOW = 4, 3


def secure_site(folder):
    broker = own_broker()
    settings = {
        "kind": "totals",
        "kafka.bootstrap": broker.secure,
        "kafka.tls.ca_file": str(broker.certificate),
        "kafka.sasl.username": USER,
    }
    return Site(folder, settings, bootstrap=broker.bootstrap)


def grant(site, resource, operations):
    """Allow USER these on every resource whose name starts with the site's."""

    async def create(admin):
        for operation in operations:
            acl = CreateAclsRequest(
                resource, site.name, PREFIXED, f"User:{USER}", "*", operation, ALLOW
            )
            await admin._send_request(acl)

    site.admin(create)


def test_events_are_forecast_over_tls_with_scram_given_the_documented_permissions(tmp_path):
    site = secure_site(tmp_path)
    grant(site, TOPIC, [READ, WRITE, CREATE, DESCRIBE_CONFIGS])
    grant(site, GROUP, [READ])
    with site.worker(env={"COUNTCAST_KAFKA__SASL__PASSWORD": PASSWORD}, wait=False) as worker:
        assert "denied access" in refusal(worker)
        grant(site, TRANSACTIONAL_ID, [WRITE])
        worker.start()
        site.send([event("a", START_S, 3)])
        assert site.counts(1) == {"a": [(START_S, 3)]}
        assert PASSWORD not in worker.log + worker.text("/metrics") + worker.text("/v1/series/a")


def test_a_wrong_password_gives_one_message_that_does_not_show_it(tmp_path):
    wrong = {"COUNTCAST_KAFKA__SASL__PASSWORD": "hunter2"}
    with secure_site(tmp_path).worker(env=wrong, wait=False) as worker:
        assert f"authentication failed for user {USER!r}" in refusal(worker)
    assert worker.log.lower().count("authentication") == 1
    assert "hunter2" not in worker.log


@pytest.mark.parametrize(
    ("change", "kind", "cure"),
    [
        ({"tls": {"enabled": True}}, UserError, "not trusted .* kafka.tls.ca_file"),
        ({"tls": {"ca_file": "absent.pem"}}, UserError, "absent.pem cannot be read"),
        ({"tls": {"cert_file": "absent.pem"}}, UserError, "absent.pem or its key cannot be read"),
        ({"tls": {}}, Unreachable, "check kafka.tls and kafka.sasl"),
        ({"sasl": {}}, Unreachable, "check kafka.tls and kafka.sasl"),
        (
            {"sasl": {"mechanism": "plain", "username": USER, "password": PASSWORD}},
            UserError,
            "does not offer PLAIN",
        ),
    ],
)
async def test_each_mistake_in_the_security_settings_names_its_cure(change, kind, cure):
    broker = own_broker()
    right = {
        "bootstrap": broker.secure,
        "tls": {"ca_file": broker.certificate},
        "sasl": {"username": USER, "password": PASSWORD},
    }
    with pytest.raises(UserError, match=cure) as raised:
        await reach(KafkaSettings(**right | change))
    assert raised.type is kind


class TokenServer(Server):
    """It gives USER unsigned JSON Web Tokens, with whatever scope is asked for."""

    def __init__(self, life_s=600):
        super().__init__()
        self.life_s, self.given = life_s, []

    def answer(self, request, body):
        form = dict(parse_qsl(body.decode()))
        login = base64.b64decode(request.headers["Authorization"].removeprefix("Basic ")).decode()
        if (login, form["grant_type"]) != (f"{USER}:{PASSWORD}%2B", "client_credentials"):
            return 401, {"error": "invalid_client", "error_description": login}
        now_s = time.time()
        claims = {"sub": USER, "iat": now_s - 1, "exp": now_s + self.life_s, "scope": form["scope"]}
        parts = [json.dumps(part).encode() for part in ({"alg": "none"}, claims)] + [b""]
        self.given.append(".".join(base64.urlsafe_b64encode(p).decode().rstrip("=") for p in parts))
        return 200, {"access_token": self.given[-1], "expires_in": self.life_s}

    @property
    def sasl(self):
        return {
            "mechanism": "OAUTHBEARER",
            "token_url": f"{self.url}/token",
            "client_id": USER,
            "client_secret": f"{PASSWORD}+",
            "scope": "kafka",
            "extensions": ["logicalCluster=lkc-1"],
        }


def secure_settings(sasl):
    broker = own_broker()
    return KafkaSettings(bootstrap=broker.secure, tls={"ca_file": broker.certificate}, sasl=sasl)


def test_a_worker_outlives_its_tokens_though_the_broker_ends_their_connections(tmp_path):
    site = secure_site(tmp_path)
    grant(site, TOPIC, [READ, WRITE, CREATE, DESCRIBE_CONFIGS])
    grant(site, GROUP, [READ])
    grant(site, TRANSACTIONAL_ID, [WRITE])
    with TokenServer(life_s=3) as server:
        del site.settings["kafka.sasl.username"]
        site.settings |= {f"kafka.sasl.{key}": value for key, value in server.sasl.items()}
        with site.worker() as worker:
            site.send([event("a", START_S, 3)])
            assert site.counts(1) == {"a": [(START_S, 3)]}
            before, expired_at = len(server.given), time.time() + server.life_s
            until(lambda: len(server.given) > before and time.time() > expired_at)
            site.send([event("a", START_S + 60, 4)])
            assert site.counts(2) == {"a": [(START_S, 3), (START_S + 60, 4)]}
    assert not any(secret in worker.log for secret in (PASSWORD, "Traceback", *server.given))


@pytest.mark.parametrize(
    ("change", "cure"),
    [
        ({"client_secret": "hunter2"}, r"refused client .* \(invalid_client\); check kafka.sasl"),
        ({"scope": "mail"}, r"refused the token .*insufficient_scope.* check kafka.sasl.scope"),
        ({"ca_file": "absent.pem"}, "kafka.sasl.ca_file: absent.pem cannot be read"),
    ],
)
async def test_each_mistake_in_the_oauth_settings_names_its_cure(change, cure):
    with TokenServer() as server, pytest.raises(UserError, match=cure) as raised:
        await reach(secure_settings(server.sasl | change))
    assert raised.type is UserError
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize("key", ["audience", "resource"])
async def test_a_token_server_that_must_be_told_whom_the_token_is_for(key):
    class Demanding(TokenServer):
        def answer(self, request, body):
            if dict(parse_qsl(body.decode())).get(key) != "urn:kafka?a&b":
                return 403, {"error": "access_denied"}
            return super().answer(request, body)

    with Demanding() as server:
        with pytest.raises(NoToken, match=rf"\(access_denied\); check .* \.{key}"):
            await Tokens(SaslSettings(**server.sasl)).token()
        sasl = SaslSettings(**server.sasl, **{key: "urn:kafka?a&b"})
        assert [await Tokens(sasl).token()] == server.given


async def test_a_token_server_that_is_down_is_waited_for():
    server = TokenServer()
    with pytest.raises(Unreachable, match=r"token server at .* nothing listens there"):
        await reach(secure_settings(server.sasl))
    with server:
        await reach(secure_settings(server.sasl))
    assert len(server.given) == 1


async def test_a_token_is_shared_renewed_early_and_used_to_its_end_if_renewal_fails(monkeypatch):
    now_s = time.time()
    monkeypatch.setattr(time, "time", lambda: now_s)
    with TokenServer(life_s=100) as server:
        tokens = Tokens(SaslSettings(**server.sasl))
        assert {*await asyncio.gather(*(tokens.token() for _ in range(5)))} == {server.given[0]}
        now_s += 79
        assert [await tokens.token()] == server.given
        now_s += 2
        assert await tokens.token() == server.given[1]
    now_s += 99
    assert await tokens.token() == server.given[1]
    now_s += 2
    with pytest.raises(NoToken):
        await tokens.token()
    assert tokens.extensions() == {"logicalCluster": "lkc-1"}


async def test_msk_gets_a_request_signed_by_aws_signer_as_its_token(monkeypatch, tmp_path):
    for name, value in {
        "AWS_ACCESS_KEY_ID": "dummy-id",
        "AWS_SECRET_ACCESS_KEY": "dummy-secret",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "none"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
    }.items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("AWS_PROFILE", raising=False)
    kafka = secure_settings({"mechanism": "aws_msk_iam", "region": "eu-west-1"})
    url = urlsplit(base64.urlsafe_b64decode(await Tokens(kafka.sasl).token() + "==").decode())
    query = dict(parse_qsl(url.query))
    assert (url.hostname, query["Action"]) == (
        "kafka.eu-west-1.amazonaws.com",
        "kafka-cluster:Connect",
    )
    assert query["X-Amz-Credential"].startswith("dummy-id/")
    # Apache Kafka cannot check such a token, but its refusal shows that it was offered one.
    with pytest.raises(UserError, match=r"refused the token .* kafka-cluster:Connect"):
        await reach(kafka)


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        ({"sasl": {"mechanism": "OAUTHBEARER", "client_id": "a"}}, "token_url and client_secret"),
        ({"sasl": {"client_id": "a"}}, 'it needs mechanism = "OAUTHBEARER"'),
        ({"sasl": {"audience": "a"}}, 'it needs mechanism = "OAUTHBEARER"'),
        ({"sasl": {"mechanism": "AWS_MSK_IAM"}}, "needs region"),
        ({"sasl": {"extensions": ["a"]}}, "NAME=VALUE"),
        ({"sasl": {"mechanism": "AWS_MSK_IAM", "region": "a"}, "tls": {"enabled": False}}, "TLS"),
        ({"schema_registry": {"url": "http://me:hunter2@127.0.0.1"}}, "holds a login"),
        ({"schema_registry": {"url": "127.0.0.1:8081"}}, "not an HTTP address"),
        ({"schema_registry": {"username": "a", "password": "hunter2"}}, "url is not set"),
    ],
)
def test_access_settings_that_do_not_fit_together_are_refused(settings, cure):
    with pytest.raises(ValueError, match=cure) as raised:
        KafkaSettings(**settings)
    assert "hunter2" not in str(raised.value)
