"""Metrics, the delivery of alerts, and Prometheus as a source.

URLs and header values are secrets: a webhook's path is often its only password.
"""

import re
from collections.abc import Iterable
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.settings.base import PositiveSeconds, Seconds, Section
from countcast.streamer.settings.series import Texts

_STRING_OR_COMMENT = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`|#.*""")
_SELECTOR = re.compile(r"(?:\\.|[\w:.])*\s*(?:\{[^{}]*\})?")


def http_url(text: str) -> str:
    try:
        parts = urlsplit(text)
        valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        valid = False
    if not valid or re.search(r"[\x00-\x20]", text):
        raise ValueError("this is not an HTTP address; write one such as http://127.0.0.1:9090")
    return text


def _secret_url(url: SecretStr) -> SecretStr:
    http_url(url.get_secret_value())
    return url


def _sendable(headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
    for name, value in headers.items():
        if not re.fullmatch(r"[A-Za-z0-9_-]+", name):
            raise ValueError("a header's name may hold only letters, digits, - and _")
        if not re.fullmatch(r"[ -~]*", value.get_secret_value()):
            raise ValueError(f"the value of {name} must be one line of printable ASCII")
    return headers


def _label_names(labels: dict[str, str]) -> dict[str, str]:
    for name in labels:
        if not re.fullmatch(r"(?!__)[A-Za-z_][A-Za-z0-9_]*", name):
            raise ValueError(f"{name!r} is not a label name; write one such as severity")
        if name in ("series", "direction"):
            raise ValueError(f"countcast sets the label {name} itself; choose another name")
    return labels


def _one_login(key: str, urls: Iterable[SecretStr | None], headers: dict[str, SecretStr]) -> None:
    in_url = any(url and "@" in urlsplit(url.get_secret_value()).netloc for url in urls)
    if in_url and "authorization" in map(str.lower, headers):
        raise ValueError(f"{key} has a user name and an Authorization header; keep one of them")


def _plain_selectors(selectors: tuple[str, ...]) -> tuple[str, ...]:
    """Only their outline is checked, since servers differ in what a name may hold."""
    for selector in selectors:
        if not _SELECTOR.fullmatch(_STRING_OR_COMMENT.sub("", selector).strip()):
            raise ValueError(
                f"{selector[:80]!r} is not a plain selector such as "
                'requests_total{job="api"}; put sums, functions and ranges in '
                "[[prometheus.queries]]"
            )
    return selectors


def _metric_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_:]{0,99}", name):
        raise ValueError("a query's name is up to 100 letters, digits and _, such as api_errors")
    return name


def _expression(text: str) -> str:
    bare = _STRING_OR_COMMENT.sub("", text)
    if not bare.strip():
        raise ValueError("it is empty; write one such as sum(increase(requests_total[$interval]))")
    if unknown := re.search(r"\$(?!interval\b)[\w{}]*", bare):
        raise ValueError(f"{unknown[0][:40]} is not known here; the only variable is $interval")
    return text


_Expression = Annotated[str, AfterValidator(_expression)]
_Url = Annotated[SecretStr, AfterValidator(_secret_url)]
_Urls = Annotated[tuple[_Url, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]
_Headers = Annotated[dict[str, SecretStr], AfterValidator(_sendable)]


class MetricsSettings(Section):
    max_series: int = Field(10_000, ge=0)
    """The most series that have metrics of their own."""
    include: Texts = ("*",)
    """Globs: only series whose names match have metrics of their own."""


class NotifySettings(Section):
    alertmanager: _Urls = ()
    """The base URL of Alertmanager, or of every member of its cluster."""
    alertmanager_headers: _Headers = Field(default_factory=dict)
    """HTTP headers for every request to Alertmanager."""
    labels: Annotated[dict[str, str], AfterValidator(_label_names)] = Field(default_factory=dict)
    """Labels added to every alert sent to Alertmanager."""
    resend_every: PositiveSeconds = 60
    """How often Alertmanager is told that an incident is still firing."""
    webhook: _Url | None = None
    """A URL to which alerts are posted as JSON."""
    webhook_headers: _Headers = Field(default_factory=dict)
    """HTTP headers for every request to the webhook."""
    group_wait: Seconds = 10
    """How long the first alert waits for others to share its request to the webhook."""
    dashboard_url: Annotated[str, AfterValidator(http_url)] | None = None
    """Where people reach the dashboard, for links in notifications."""

    @property
    def enabled(self) -> bool:
        return bool(self.webhook or self.alertmanager)

    @model_validator(mode="after")
    def _logins(self) -> Self:
        _one_login("alertmanager", self.alertmanager, self.alertmanager_headers)
        _one_login("webhook", [self.webhook], self.webhook_headers)
        return self


class QuerySettings(Section):
    name: Annotated[str, AfterValidator(_metric_name)]
    """Its series are called this, followed by their labels."""
    count: _Expression
    """PromQL for the count of the bucket that has just ended, whose length is `$interval`."""
    exposure: _Expression | None = None
    """PromQL for what the count is out of, with the same labels."""
    max_series: int = Field(1000, ge=1)
    """The most series that it may have."""


class PrometheusSettings(Section):
    url: _Url | None = None
    """The base URL of the server whose counters are followed."""
    selector: Annotated[Texts, AfterValidator(_plain_selectors)] = ()
    """One or more PromQL selectors, such as `http_requests_total{job="api"}`."""
    queries: tuple[QuerySettings, ...] = ()
    """Totals and ratios, each evaluated at the end of every bucket."""
    headers: _Headers = Field(default_factory=dict)
    """HTTP headers for every query, such as Authorization or X-Scope-OrgID."""
    history: Seconds = 14 * DAY_S
    """How much of a new series' past to load, and the longest downtime to catch up on."""
    poll_every: PositiveSeconds = 15
    """How often to ask for new samples, unless a series' interval is shorter."""

    def query_for(self, series: str) -> QuerySettings | None:
        """The query that a series of this name comes from."""
        stem = series.partition("{")[0]
        return next((query for query in self.queries if query.name == stem), None)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.url and not (
            (self.selector or self.queries) and all(map(str.strip, self.selector))
        ):
            raise ValueError(
                'url needs a selector, such as selector = "requests_total", or '
                "[[prometheus.queries]]"
            )
        if (self.selector or self.queries) and not self.url:
            needy = "selector" if self.selector else "a query"
            raise ValueError(f'{needy} needs a url; add one such as url = "http://127.0.0.1:9090"')
        names = [query.name for query in self.queries]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two queries are named {name}; rename one")
        _one_login("url", [self.url], self.headers)
        return self
