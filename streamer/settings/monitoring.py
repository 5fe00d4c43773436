"""Metrics, the delivery of alerts, and Prometheus as a source.

URLs and header values are secrets: a webhook's path is often its only password.
"""

import functools
import re
from collections.abc import Iterable
from typing import Annotated, Literal, Self, cast
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from countcast.streamer.clock.interval import DAY_S
from countcast.streamer.settings.alerts import names_but
from countcast.streamer.settings.base import PositiveSeconds, Seconds, Section, parse_seconds
from countcast.streamer.settings.series import Texts

_STRING_OR_COMMENT = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`|#.*""")
_PAGERDUTY = SecretStr("https://events.pagerduty.com/v2/enqueue")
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


@functools.lru_cache(64)
def lead_seconds(lead: str) -> float:
    return cast(float, parse_seconds(lead))


def _leads(leads: tuple[str, ...]) -> tuple[str, ...]:
    """They stay as they are written, to be the values of a label."""
    for lead in leads:
        lead_seconds(lead)
    return tuple(dict.fromkeys(leads))


_Expression = Annotated[str, AfterValidator(_expression)]
_Url = Annotated[SecretStr, AfterValidator(_secret_url)]
_Urls = Annotated[tuple[_Url, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]
_Headers = Annotated[dict[str, SecretStr], AfterValidator(_sendable)]


class MetricsSettings(Section):
    max_series: int = Field(10_000, ge=0)
    """The most series that have metrics of their own."""
    include: Texts = ("*",)
    """Globs: only series whose names match have metrics of their own."""
    ahead: Annotated[Texts, AfterValidator(_leads)] = Field((), max_length=8)
    """The leads, such as 15m, at which each series' forecast is served."""


class ReceiverSettings(Section):
    name: str
    """What logs and metrics call it."""
    kind: Literal["webhook", "text", "pagerduty"] = "webhook"
    url: _Url | None = None
    routing_key: SecretStr | None = None
    headers: _Headers = Field(default_factory=dict)
    match: dict[str, Texts] = Field(default_factory=dict)
    """Labels, each with globs. It is told only of pages that match one glob of every label."""

    @property
    def address(self) -> SecretStr:
        return self.url or _PAGERDUTY

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not re.fullmatch(r"[\w.-]{1,100}", self.name):
            raise ValueError("a receiver's name is up to 100 letters, digits, ., - and _")
        if self.kind == "pagerduty" and not self.routing_key:
            raise ValueError(f"{self.name} needs a routing_key: its integration key in PagerDuty")
        if self.kind != "pagerduty" and self.routing_key is not None:
            raise ValueError(f'{self.name} has a routing_key; remove it, or set kind = "pagerduty"')
        if self.kind != "pagerduty" and not self.url:
            raise ValueError(f"{self.name} needs a url")
        _one_login("url", [self.url], self.headers)
        return self


class NotifySettings(Section):
    alertmanager: _Urls = ()
    """The base URL of Alertmanager, or of every member of its cluster."""
    alertmanager_headers: _Headers = Field(default_factory=dict)
    """HTTP headers for every request to Alertmanager."""
    labels: Annotated[dict[str, str], names_but("series", "direction")] = Field(
        default_factory=dict
    )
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
    receivers: tuple[ReceiverSettings, ...] = ()
    heartbeat: _Url | None = None
    """A URL that is called each minute while input flows and commits succeed."""

    @property
    def enabled(self) -> bool:
        """Whether pages go to anyone."""
        return bool(self.webhook or self.alertmanager or self.receivers)

    @property
    def managers(self) -> dict[str, SecretStr]:
        """Each Alertmanager, by its name in logs and metrics."""
        numbered = enumerate(self.alertmanager, 1)
        return {f"alertmanager-{n}" if n > 1 else "alertmanager": url for n, url in numbered}

    @property
    def all_receivers(self) -> tuple[ReceiverSettings, ...]:
        if not self.webhook:
            return self.receivers
        hook = ReceiverSettings(name="webhook", url=self.webhook, headers=self.webhook_headers)
        return hook, *self.receivers

    @model_validator(mode="after")
    def _logins(self) -> Self:
        _one_login("alertmanager", self.alertmanager, self.alertmanager_headers)
        _one_login("webhook", [self.webhook], self.webhook_headers)
        names = ["prometheus", "heartbeat", *self.managers, *(r.name for r in self.all_receivers)]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"the name {twice} is taken; rename that receiver")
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
