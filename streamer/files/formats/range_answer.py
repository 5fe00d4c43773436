"""The series in an answer of Prometheus' `query_range`, as a row for each sample."""

import itertools
import json
import math
from collections.abc import Iterator
from typing import Any

from countcast.streamer.files.sheet import Sheet

_ENOUGH_TO_TELL = 12


def is_samples(record: object) -> bool:
    """Whether it is one series of such an answer: its labels, and pairs of a time and a value."""
    return (
        isinstance(record, dict)
        and isinstance(record.get("metric"), dict)
        and isinstance(record.get("values"), list)
        and all(isinstance(pair, list) and len(pair) == 2 for pair in record["values"])
    )


def sample_rows(series: Any, sheet: Sheet) -> Iterator[dict[str, object]]:
    labels = dict(sorted(series["metric"].items()))
    metric = labels.pop("__name__", "")
    pairs = ",".join(f"{key}={json.dumps(v, ensure_ascii=False)}" for key, v in labels.items())
    name = f"{metric}{{{pairs}}}" if pairs else metric or "count"
    counts = [_whole(value, sheet) for _, value in series["values"]]
    if _only_rises([count for count in counts if isinstance(count, int)]):
        sheet.note("its values never fall; if they are a counter's readings, give --kind counter")
    for (time_s, _), count in zip(series["values"], counts, strict=True):
        yield {"series": name, "timestamp": time_s, "count": count, "labels": labels}


def _whole(value: Any, sheet: Sheet) -> object:
    """`increase` extrapolates, and so gives fractions. What is no count is left to be refused."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return value
    if not 0 <= number < math.inf:
        return value
    if number % 1:
        sheet.note("its values are rounded to whole counts; query increase() rather than rate()")
    return round(number)


def _only_rises(counts: list[int]) -> bool:
    steady = all(before <= after for before, after in itertools.pairwise(counts))
    return steady and len(counts) >= _ENOUGH_TO_TELL and counts[0] < counts[-1]
