"""How to reach Kafka, and the names that countcast uses there."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from countcast.streamer.settings.base import PositiveSeconds, Section
from countcast.streamer.settings.monitoring import http_url

Partitioner = Literal["murmur2", "crc32"]


def _topic_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise ValueError(f"{name!r} is not a topic name; use letters, digits, '.', '_' and '-'")
    return name


TopicName = Annotated[str, AfterValidator(_topic_name)]


def _service_url(url: str) -> str:
    """It is shown in logs, so it may hold no password."""
    if "@" in urlsplit(http_url(url)).netloc:
        raise ValueError("the address holds a login; give that in the settings beside this one")
    return url


_ServiceUrl = Annotated[str, AfterValidator(_service_url)]
_OAUTH_KEYS = ("token_url", "client_id", "client_secret")


class Topics(Section):
    events: TopicName = "countcast.events"
    """Where events are read."""
    forecasts: TopicName = "countcast.forecasts"
    """Where forecasts go, keyed by series."""
    alerts: TopicName = "countcast.alerts"
    """Where alerts go, keyed by series."""
    rejected: TopicName = "countcast.rejected"
    """Where rejected messages go."""
    state: TopicName = "countcast.state"
    """The compacted topic of state. Internal topics and transactional ids start with its name."""

    @property
    def repartition(self) -> str:
        return f"{self.state}.repartition"

    @property
    def claims(self) -> str:
        return f"{self.state}.claims"

    @property
    def groups(self) -> str:
        return f"{self.state}.groups"

    @model_validator(mode="after")
    def _all_differ(self) -> Self:
        names = [*self.model_dump().values(), self.repartition, self.claims, self.groups]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"{twice[0]!r} is named twice; give each topic a name of its own")
        return self


class TlsSettings(Section):
    enabled: bool | None = None
    """Whether to use TLS. By default, yes when `ca_file` or `cert_file` is set."""
    ca_file: Path | None = None
    """A PEM file of the authorities to trust, in place of the system's."""
    cert_file: Path | None = None
    """A PEM certificate, for brokers that ask clients for one."""
    key_file: Path | None = None
    """That certificate's key, if it is not in the same file."""
    key_password: SecretStr | None = None
    """The password of an encrypted key."""

    @property
    def wanted(self) -> bool:
        return bool(self.ca_file or self.cert_file) if self.enabled is None else self.enabled

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file is set without cert_file; set both")
        return self


class _Login(Section):
    username: str | None = None
    password: SecretStr | None = None
    """Best given in a variable, such as COUNTCAST_KAFKA__SASL__PASSWORD."""

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.username is None) != (self.password is None):
            raise ValueError("username and password go together; set both")
        return self


class SchemaRegistrySettings(_Login):
    url: _ServiceUrl | None = None
    """Setting it turns on framed Avro, Protobuf and JSON Schema."""
    ca_file: Path | None = None
    """A PEM file of the authorities to trust, in place of the system's."""
    context: str | None = None
    """The context of the producers' schemas. By default the topic's subjects decide."""

    @field_validator("context")
    @classmethod
    def _dotted(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"[\w.-]+", name):
            raise ValueError('a context is a name such as ".staging", or "." for the default one')
        return name and f".{name.removeprefix('.')}"

    @model_validator(mode="after")
    def _has_a_base_url(self) -> Self:
        if self.url is None and (self.username or self.ca_file or self.context):
            raise ValueError("url is not set; give the registry's address")
        if self.url and re.search(r"[?#,]", self.url):
            raise ValueError("url is one address with no query, such as http://127.0.0.1:8081")
        return self


class SaslSettings(_Login):
    """SASL is on with a username and password, or with a mechanism that uses tokens."""

    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"] = (
        "SCRAM-SHA-512"
    )
    """How to log in."""
    token_url: _ServiceUrl | None = None
    """For OAUTHBEARER: where client credentials are exchanged for a token."""
    client_id: str | None = None
    client_secret: SecretStr | None = None
    scope: str | None = None
    audience: str | None = None
    """Whom the token is for, where the token server asks, as Auth0 does."""
    resource: str | None = None
    """The same, for a token server that calls it this."""
    ca_file: Path | None = None
    """The authorities to trust for the token server, in place of the system's."""
    extensions: tuple[str, ...] = ()
    """NAME=VALUE, sent with the token. Not a table, as variables would lose the names' case."""
    region: str | None = Field(None, pattern=r"^[a-z0-9-]+$")
    """For AWS_MSK_IAM: the cluster's region."""

    @property
    def uses_tokens(self) -> bool:
        return self.mechanism in ("OAUTHBEARER", "AWS_MSK_IAM")

    @field_validator("extensions", mode="before")
    @classmethod
    def _one_or_several(cls, value: object) -> object:
        return value.split(",") if isinstance(value, str) else value

    @field_validator("extensions")
    @classmethod
    def _names_and_values(cls, pairs: tuple[str, ...]) -> tuple[str, ...]:
        if not all(re.fullmatch(r"(?!auth=)[A-Za-z]+=[ -~]+", pair) for pair in pairs):
            raise ValueError('write each as NAME=VALUE, as in ["logicalCluster=lkc-1"]')
        return pairs

    @field_validator("mechanism", mode="before")
    @classmethod
    def _any_case(cls, name: object) -> object:
        return name.upper() if isinstance(name, str) else name

    @model_validator(mode="after")
    def _keys_suit_the_mechanism(self) -> Self:
        for mechanism, needed, optional in (
            (
                "OAUTHBEARER",
                _OAUTH_KEYS,
                ("scope", "audience", "resource", "ca_file", "extensions"),
            ),
            ("AWS_MSK_IAM", ("region",), ()),
        ):
            if self.mechanism == mechanism:
                if missing := [key for key in needed if not getattr(self, key)]:
                    raise ValueError(f"{mechanism} needs {' and '.join(missing)}")
            elif given := [key for key in (*needed, *optional) if getattr(self, key)]:
                raise ValueError(f'{given[0]} is set; it needs mechanism = "{mechanism}"')
        if self.uses_tokens and self.username is not None:
            raise ValueError(f"{self.mechanism} takes no username or password; remove them")
        return self


class KafkaSettings(Section):
    bootstrap: str | None = None
    """HOST:PORT of one or more brokers, with commas between. Without it the daemon is embedded."""
    group: str = Field("countcast", min_length=1)
    """The consumer group that the workers share."""
    topics: Topics = Topics()
    partitions: int = Field(1, ge=1, le=10_000)
    """For a new events topic: the most workers that can share the load."""
    replication: int | None = Field(None, ge=1)
    """Replicas of the topics that countcast creates. By default 3, or every broker if fewer."""
    compression: Literal["none", "gzip", "snappy", "lz4", "zstd"] = "lz4"
    """The codec of what countcast writes. It reads them all."""
    partitioner: Partitioner = "murmur2"
    """How your producers hash keys. `send` and `state import` place each series to match."""
    repartition: bool = False
    """Route events through an internal topic, for a topic that is not keyed by series."""
    session_timeout: PositiveSeconds = 10
    """How long a silent worker keeps its partitions."""
    advertise: str | None = None
    """The URL at which other workers reach this one. By default it comes from `listen`."""
    tls: TlsSettings = TlsSettings()
    sasl: SaslSettings = SaslSettings()
    schema_registry: SchemaRegistrySettings = SchemaRegistrySettings()

    @model_validator(mode="after")
    def _msk_has_tls(self) -> Self:
        if self.sasl.mechanism == "AWS_MSK_IAM" and self.tls.enabled is False:
            raise ValueError("AWS_MSK_IAM needs TLS; remove tls.enabled")
        return self

    @field_validator("bootstrap", mode="before")
    @classmethod
    def _list_or_text(cls, value: object) -> object:
        return ",".join(map(str, value)) if isinstance(value, list) else value

    @field_validator("bootstrap")
    @classmethod
    def _hosts_and_ports(cls, text: str | None) -> str | None:
        if not text:
            return None
        addresses = [address.strip() for address in text.split(",")]
        for address in addresses:
            match = re.fullmatch(r"(?:[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::(\d{1,5}))?", address)
            if not match or int(match[1] or 0) > 65_535:
                raise ValueError("brokers are written HOST:PORT, with commas between several")
        return ",".join(addresses)

    @field_validator("advertise")
    @classmethod
    def _base_url(cls, url: str | None) -> str | None:
        if url is not None and not re.fullmatch(r"https?://[^\s@?#/]+[^\s?#]*", url):
            raise ValueError("a URL is wanted, such as http://10.0.0.7:8470")
        return url and url.rstrip("/")
