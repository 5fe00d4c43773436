"""Files of counts, and the replay of one."""

import csv
from datetime import timedelta

from countcast.streamer.files.options import FileOptions
from countcast.streamer.files.reading import in_buckets, read_aloud
from countcast.streamer.replay.run import replayed
from countcast.streamer.settings.schema import Settings


def without_refits(**settings):
    return Settings(refit={"enabled": False}, **settings)


def times(start, number, **step):
    return [start + n * timedelta(**step) for n in range(number)]


def written(path, header, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header.split(","), *rows])
    return path


def replay_of(path, options=None, **settings):
    chosen = without_refits(**settings)
    return replayed(in_buckets(read_aloud(path, options or FileOptions(), chosen), chosen), "")
