"""Reading a file written in a test."""

from datetime import datetime, timedelta

import pytest

from countcast.streamer.common.errors import UserError
from countcast.streamer.files.assembly import read_table
from countcast.streamer.files.options import FileOptions


def read(folder, content, **options):
    path = folder / "calls.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, FileOptions(**options))


def refusal(folder, content, **options):
    """The error's message, from the file's name on."""
    with pytest.raises(UserError) as caught:
        read(folder, content, **options)
    return str(caught.value).removeprefix(f"{folder}/")


def rows(table):
    """(series, time, count), with a Z after a time that is an instant."""
    return [
        (
            event.series,
            (datetime(1970, 1, 1) + timedelta(seconds=event.time_s)).isoformat()
            + "Z" * (not event.naive),
            event.count,
        )
        for event in table.events(0, len(table))
    ]


def said(table):
    return "\n".join(table.notes)
