"""What `countcast check` says of a sample of messages."""

import re
import reprlib
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from countcast.streamer.common.encoding import detect_encoding
from countcast.streamer.common.errors import UserError
from countcast.streamer.common.limits import MAX_REQUEST_BYTES
from countcast.streamer.events.decoder import Decoded, Decoder
from countcast.streamer.events.event import Event
from countcast.streamer.files.formats.source import read_bytes, source_name
from countcast.streamer.settings.schema import Settings

_LISTED = 50
_ENOUGH_TO_DOUBT = 20


class Sample:
    def __init__(self, path: Path, settings: Settings) -> None:
        """The file is read as the body of a request would be, in any encoding."""
        self._settings, name, data = settings, source_name(path), read_bytes(path)
        if len(data) > MAX_REQUEST_BYTES:
            raise UserError(f"{name}: a sample can be {MAX_REQUEST_BYTES >> 20} MiB; shorten it")
        encoding = detect_encoding(data, name, cure="save it as UTF-8")
        if not (text := data.decode(encoding.name).strip()):
            raise UserError(f"{name}: the sample is empty; write one JSON message on each line")
        body = re.sub(r"\r\n?", "\n", text).encode(errors="surrogatepass")
        decoder = Decoder(settings.mapping, settings.views)
        self._decoded = decoded = decoder.decode([body], [time.time()], lines=True)
        whole = [each for each in decoded.rejections if each.item is None]
        if whole and not body.startswith(b"{"):
            raise UserError(f"{name}: {whole[0].detail}; write one JSON message on each line")

    def lines(self) -> Iterator[str]:
        """What becomes of each of the first messages, and then of them all."""
        decoded = self._decoded
        outcomes = _outcomes(decoded)
        total = len(outcomes) + decoded.skipped
        for item in range(min(total, _LISTED)):
            yield f"message {item + 1}: {', '.join(outcomes.get(item) or ['skipped'])}"
        if total > _LISTED:
            yield f"and {total - _LISTED:,} more"
        series = len({event.series for event in decoded.events})
        rejected = len({each.item for each in decoded.rejections})
        fates = f"{series:,} series fed, {decoded.skipped:,} skipped, {rejected:,} rejected"
        yield f"{total:,} read: {fates}"

    def doubts(self) -> Iterator[str]:
        path, all_events = self._settings.mapping.own_timestamp, self._decoded.events
        if path and all_events and all(each.time_s == each.sent_s for each in all_events):
            yield f"no message of the sample has {path}, which mapping.timestamp names"
        for view in self._settings.views:
            events = [event for event in self._decoded.events if event.view == view.name]
            series = {event.series for event in events}
            if not any(event.count for event in events):
                yield f"no message of the sample matches the view {view.name!r}"
            elif len(series) > view.max_series or _ENOUGH_TO_DOUBT <= len(events) == len(series):
                yield (
                    f"the view {view.name!r} makes {len(series):,} series of {len(events):,} "
                    f"messages, and its cap is {view.max_series:,}; is an id among its by paths?"
                )


def _outcomes(decoded: Decoded) -> dict[int, list[str]]:
    outcomes = defaultdict(list)
    for position, event in enumerate(decoded.events):
        outcomes[decoded.item(position) or 0].append(_described(event))
    for each in decoded.rejections:
        outcomes[each.item or 0].append(f"rejected as {each.reason}: {each.detail}")
    return outcomes


def _described(event: Event) -> str:
    name = event.series if event.series.isprintable() else reprlib.repr(event.series)
    if event.count is None:
        return f"{name} (no count)"
    return f"{name} +{event.count:g}" + (f" of {event.exposure or 0:g}" if event.share else "")
