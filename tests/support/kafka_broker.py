"""The real broker that a test process shares. It starts at first use and stops at exit."""

import atexit
import functools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.support.needs import free_port, program
from tools.kafka.broker import Broker

USER, PASSWORD = "forecaster", "only-for-tests"


def bootstrap():
    return os.environ.get("COUNTCAST_TEST_KAFKA") or own_broker().bootstrap


@functools.cache
def own_broker():
    """One that a test may stop, if it starts it again. It has a TLS port for USER too."""
    program("java")
    program("mvn")
    folder = Path(tempfile.mkdtemp(prefix="countcast-kafka-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    secure_port = free_port()
    broker = Broker(
        folder,
        listeners={"SASL_SSL": secure_port},
        scram_users=[f"SCRAM-SHA-512=[name={USER},password={PASSWORD}]"],
        properties={
            "ssl.keystore.location": _make_certificate(folder),
            "ssl.keystore.type": "PKCS12",
            "ssl.keystore.password": PASSWORD,
            "sasl.enabled.mechanisms": "SCRAM-SHA-512,OAUTHBEARER",
            # Kafka's own validator of unsigned tokens checks their expiry, subject and scope.
            "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": (
                "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
                'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="kafka";'
            ),
            # With any limit here, the broker ends a connection when its token expires.
            "listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms": 3_600_000,
            "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": (
                "org.apache.kafka.common.security.scram.ScramLoginModule required;"
            ),
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "log.cleaner.backoff.ms": 500,
        },
    )
    broker.secure = f"127.0.0.1:{secure_port}"
    broker.certificate = folder / "broker.pem"
    atexit.register(broker.kill)
    broker.start()
    return broker


def _make_certificate(folder):
    store = folder / "broker.p12"
    keytool = [program("keytool"), "-keystore", store, "-storepass", PASSWORD, "-alias", "broker"]
    generate = ["-genkeypair", "-keyalg", "EC", "-dname", "CN=broker", "-ext", "SAN=IP:127.0.0.1"]
    for step in (generate, ["-exportcert", "-rfc", "-file", folder / "broker.pem"]):
        subprocess.run([*keytool, *step], check=True, capture_output=True)
    return store
