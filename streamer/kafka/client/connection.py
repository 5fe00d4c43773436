"""Reaching the brokers: the clients' arguments, and a plain reason when it cannot be done."""

import logging
import ssl
from typing import Any

from aiokafka import errors

from countcast.streamer.common.errors import UserError
from countcast.streamer.common.tls import trusting
from countcast.streamer.kafka.client.internals import greet, hosts_of
from countcast.streamer.kafka.client.tokens import NoToken, tokens_for
from countcast.streamer.settings.kafka import KafkaSettings, TlsSettings

_PROBE_MS = 10_000

DENIED = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.ClusterAuthorizationFailedError,
)


class Unreachable(UserError):
    """No broker answers. The daemon waits for one, and a command gives up."""


TRANSIENT = (errors.KafkaError, OSError, Unreachable)
"""Worth another try, unless it is also one of DENIED. A TimeoutError is an OSError."""


def client_arguments(kafka: KafkaSettings) -> dict[str, Any]:
    """What aiokafka's consumer, producer and admin client all take."""
    return {"bootstrap_servers": kafka.bootstrap, "client_id": "countcast", **_security(kafka)}


def producer_arguments(kafka: KafkaSettings) -> dict[str, Any]:
    codec = None if kafka.compression == "none" else kafka.compression
    return {**client_arguments(kafka), "compression_type": codec, "enable_idempotence": True}


async def reach(kafka: KafkaSettings) -> None:
    """Return if a broker answers and accepts us.

    aiokafka's clients give the same error for a wrong password as for a broker that is down,
    so this opens a connection of its own to tell them apart.
    """
    _quieten_aiokafka()
    security, reason = _security(kafka), ""
    for host, port in hosts_of(kafka.bootstrap):
        try:
            return await greet(host, port, request_timeout_ms=_PROBE_MS, **security)
        except (errors.KafkaError, OSError) as error:
            if refusal := _refusal(error, kafka):
                raise UserError(f"Kafka at {host}:{port}: {refusal}") from None
            reason = explain(error)
            if isinstance(error, errors.KafkaConnectionError | ConnectionResetError | ssl.SSLError):
                reason = "it hung up; if that lasts, check kafka.tls and kafka.sasl"
    raise Unreachable(f"Kafka at {kafka.bootstrap} cannot be reached: {reason}")


def explain(error: BaseException) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there; start the broker, or correct the address"
    if isinstance(error, errors.ProducerFenced):
        return "it was fenced, by another worker that took over or by a transaction's time-out"
    if isinstance(error, TimeoutError):
        return "no answer in time"
    return str(error) or type(error).__name__


def denied(error: BaseException) -> UserError:
    return UserError(
        f"Kafka denied access ({error}); grant the permissions that docs/kafka.md lists"
    )


def _refusal(error: Exception, kafka: KafkaSettings) -> str | None:
    sasl = kafka.sasl
    if isinstance(error, NoToken):
        return str(error) if error.refused else None
    if isinstance(error, errors.SaslAuthenticationFailed) and sasl.uses_tokens:
        cure = (
            "check kafka.sasl.region, and that the IAM policy allows kafka-cluster:Connect"
            if sasl.region
            else "check kafka.sasl.scope, .audience and .extensions, and the issuer that it expects"
        )
        return f"it refused the token ({' '.join(map(str, error.args))[:200]!r}); {cure}"
    if isinstance(error, errors.SaslAuthenticationFailed):
        return (
            f"authentication failed for user {sasl.username!r} with {sasl.mechanism}; "
            "check the credentials in kafka.sasl.username and kafka.sasl.password"
        )
    if isinstance(error, errors.UnsupportedSaslMechanismError):
        return f"it does not offer {sasl.mechanism}; set kafka.sasl.mechanism to one that it does"
    if isinstance(error, errors.IllegalSaslStateError):
        return "this port takes no SASL; remove kafka.sasl, or use the broker's SASL port"
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"its certificate is not trusted ({error.verify_message}); set kafka.tls.ca_file to "
            "the authority that signed it, and use a host name that it lists"
        )
    return None


def _security(kafka: KafkaSettings) -> dict[str, Any]:
    tls, sasl = kafka.tls, kafka.sasl
    arguments: dict[str, Any] = {"security_protocol": "PLAINTEXT"}
    if tls.wanted or sasl.mechanism == "AWS_MSK_IAM":
        arguments = {"security_protocol": "SSL", "ssl_context": _tls_context(tls)}
    if sasl.uses_tokens:
        arguments |= {
            "security_protocol": f"SASL_{arguments['security_protocol']}",
            "sasl_mechanism": "OAUTHBEARER",
            "sasl_oauth_token_provider": tokens_for(sasl),
        }
    elif sasl.password is not None:
        arguments |= {
            "security_protocol": f"SASL_{arguments['security_protocol']}",
            "sasl_mechanism": sasl.mechanism,
            "sasl_plain_username": sasl.username,
            "sasl_plain_password": sasl.password.get_secret_value(),
        }
    return arguments


def _tls_context(tls: TlsSettings) -> ssl.SSLContext:
    context = trusting(tls.ca_file, "kafka.tls.ca_file")
    if tls.cert_file:
        # Given no password at all, OpenSSL would prompt on the terminal.
        password = tls.key_password.get_secret_value() if tls.key_password else ""
        try:
            context.load_cert_chain(tls.cert_file, tls.key_file, password)
        except OSError as error:
            raise UserError(
                f"kafka.tls.cert_file: {tls.cert_file} or its key cannot be read "
                f"({error.strerror}); check cert_file, key_file and key_password"
            ) from None
    return context


def _quieten_aiokafka() -> None:
    """It logs an error for each retry, many times a second. We say once what is wrong."""
    if not logging.getLogger().isEnabledFor(logging.DEBUG):
        logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
