"""What `countcast check` says of settings that are valid."""

import fnmatch
import json
from collections.abc import Iterator

from pydantic import BaseModel

from countcast.streamer.settings.schema import Settings

_LOOPBACK = ("127.", "localhost", "::1")


def what_is_set(section: BaseModel, prefix: str = "") -> Iterator[str]:
    """A line for each key that the user set, as it was understood. Secrets show as stars."""
    plain = section.model_dump(mode="json", exclude_unset=True, warnings=False)
    for key in plain:
        value = getattr(section, key)
        if isinstance(value, BaseModel):
            yield from what_is_set(value, f"{prefix}{key}.")
        elif key in ("rules", "views", "groups"):
            for number, each in enumerate(value, start=1):
                yield from what_is_set(each, f"{prefix}{key}[{number}].")
        else:
            yield f"{prefix}{key} = {json.dumps(plain[key], ensure_ascii=False)}"


def doubts(settings: Settings) -> Iterator[str]:
    """What is allowed, but is probably not meant."""
    globs = [rule.match for rule in settings.rules]
    for place, glob in enumerate(globs):
        if not glob or glob != glob.strip() or not glob.isprintable():
            yield f"the rule for {glob!a} is empty or has unseen characters; retype its match"
        # With only stars, a glob that matches another's text matches all that the other does.
        earlier = (e for e in globs[:place] if e == glob or not {"?", "["} & {*e, *glob})
        if wider := next((e for e in earlier if fnmatch.fnmatchcase(glob, e) or e == glob), None):
            yield f"the rule for {glob!r} never applies, since {wider!r} comes first; move it up"
    if settings.views and any(each.kind == "counter" for each in settings.all_series_settings()):
        yield "views add up the counts of messages, and so would add up a counter's readings"
    if {"lateness", "max_lateness"} <= settings.stream.model_fields_set:
        yield "stream.max_lateness does nothing, since stream.lateness fixes the wait; remove one"
    if not settings.token and not settings.address[0].startswith(_LOOPBACK):
        yield f"anyone who can reach {settings.listen} can use it; set COUNTCAST_TOKEN"
    tls = settings.kafka.tls
    for key in ("ca_file", "cert_file", "key_file"):
        if (path := getattr(tls, key)) and not path.is_file():
            yield f"kafka.tls.{key}: there is no file {path} on this machine"
