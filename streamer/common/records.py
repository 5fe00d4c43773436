"""The records that countcast publishes. `msgspec.json.encode` gives their wire form."""

import msgspec

BACK_TO_NORMAL, DATA_AGAIN = "Back to normal", "Data again"
OVER = {"up": "Spike over", "down": "Drop over"}
RECOVERIES = (BACK_TO_NORMAL, DATA_AGAIN, *OVER.values())
"""How the summary of an incident starts if it has passed, and was not closed for another reason."""


class Quantiles(msgspec.Struct, gc=False, rename={"low": "0.05", "median": "0.5", "high": "0.95"}):
    low: int
    median: int
    high: int


class Previous(msgspec.Struct, gc=False):
    """A closed bucket, beside the forecast made before its count was seen."""

    timestamp: str
    count: int
    mean: float
    size: float
    p_value: float


class Forecast(msgspec.Struct, gc=False, omit_defaults=True):
    series: str
    labels: dict[str, str]
    timestamp: str
    end: str
    mean: float
    size: float
    quantiles: Quantiles
    previous: Previous
    agents: int | None = None


class Member(msgspec.Struct, gc=False):
    series: str
    share: float
    """Of its group's excess, from 0 to 1."""


class Alert(msgspec.Struct, gc=False):
    id: str
    series: str
    labels: dict[str, str]
    timestamp: str
    state: str
    direction: str
    count: int
    mean: float
    surprise: float
    since: str
    """The start of the bucket in which the incident fired."""
    summary: str
    low: int | None = None
    high: int | None = None
    """The range of normal about `mean`."""
    began: str | None = None
    """The start of its first unusual bucket, which may be before it fired."""
    excess: int | None = None
    """Counts over normal since then: negative if they are missing."""
    plain: bool | None = None
    """Far beyond anything in the series' past, so no budget or verdict could have held it back."""
    severity: str | None = None
    annotations: dict[str, str] | None = None
    parent: str | None = None
    """The series whose page explains it. With none, it is a page itself."""
    members: list[Member] | None = None
    """For a group, those with the largest shares."""
    no_data: bool = False
    """Counts have stopped coming, so `count` says nothing."""
    former_severity: str | None = None
    """What it fired with, if it has since become plain."""
