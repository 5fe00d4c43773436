"""What a series that is read from Prometheus is called here."""

import hashlib
import re
from collections.abc import Mapping

from countcast.streamer.common.limits import MAX_NAME_CHARS
from countcast.streamer.monitoring.labels import escape, label_text

_DIGEST_CHARS = 16
_PLAIN_METRIC = re.compile(r"([A-Za-z_:][A-Za-z0-9_:]*)?")
_PLAIN_LABEL = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


def labels_of(metric: Mapping[str, str]) -> dict[str, str]:
    return {key: metric[key] for key in sorted(metric) if key != "__name__"}


def name_of(metric: Mapping[str, str]) -> str:
    """As PromQL writes it, so it can be pasted there. A name too long ends in a digest."""
    stem = metric.get("__name__", "")
    labels = label_text({_spelled(key): value for key, value in labels_of(metric).items()})
    if not _PLAIN_METRIC.fullmatch(stem):
        stem, labels = "", f'"{escape(stem)}"' + (labels and f",{labels}")
    name = stem + (labels and f"{{{labels}}}")
    if len(name) <= MAX_NAME_CHARS:
        return name
    digest = hashlib.sha256(name.encode()).hexdigest()[:_DIGEST_CHARS]
    return f"{name[: MAX_NAME_CHARS - _DIGEST_CHARS - 1]}~{digest}"


def stem_of(name: str) -> str:
    """The name of the metric or the query, from that of one of its series."""
    if quoted := re.match(r'\{"((?:\\.|[^"\\])*)"[,}]', name):
        return re.sub(r"\\(.)", lambda found: found[1].replace("n", "\n"), quoted[1])
    return name.partition("{")[0]


def _spelled(label: str) -> str:
    return label if _PLAIN_LABEL.fullmatch(label) else f'"{escape(label)}"'
