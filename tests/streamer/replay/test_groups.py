import csv
from datetime import datetime, timedelta

import numpy as np

from countcast.streamer.files.options import FileOptions
from countcast.streamer.replay.command import Destinations, replay_file
from countcast.streamer.settings.schema import Settings

GROUPS = [{"name": "orders", "match": "*", "by": [["region"], []]}]
EU = 'orders{region="eu"}'


def replayed(folder, factor, **settings):
    """Of 500 quarter hours. A `factor(region, shop, bucket)` of None leaves the row out."""
    rng, rows = np.random.default_rng(0), []
    for bucket in range(500):
        stamp = datetime(2026, 3, 2) + timedelta(minutes=15 * bucket)
        for region, shop in ((r, s) for r in ("eu", "us") for s in "abc"):
            if (size := factor(region, shop, bucket)) is not None:
                rows.append((stamp.isoformat(), region, shop, rng.poisson(300 * size)))
    with (folder / "in.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("time", "region", "shop", "count"), *rows])
    out, pages = folder / "out.csv", folder / "pages.csv"
    options = FileOptions(series_columns=("region", "shop"))
    to = Destinations(out, None, folder / "report.html", pages)
    replay_file(folder / "in.csv", options, Settings(groups=GROUPS, **settings), 1, to)
    return rows, *(list(csv.DictReader(path.read_text().splitlines())) for path in (out, pages))


def test_a_files_series_columns_are_labels_and_a_region_is_one_page(tmp_path):
    rows, out, pages = replayed(
        tmp_path, lambda region, _, at: region != "eu" or not 400 <= at < 420
    )
    sums = np.reshape([count for _, region, _, count in rows if region == "eu"], (500, 3)).sum(
        axis=1
    )
    assert [int(row["count"]) for row in out if row["series"] == EU] == sums.tolist()
    told = [(page["state"], page["series"], page["members"]) for page in pages]
    assert told == [("firing", EU, "4"), ("resolved", EU, "4")]


def test_a_gap_in_a_file_is_no_drop_and_pages_as_on_missing_says(tmp_path):
    def gap(region, _, at):
        return None if region == "eu" and 400 <= at < 420 else 1

    assert replayed(tmp_path, gap)[2] == []
    pages = replayed(tmp_path, gap, alerts={"on_missing": "fire"})[2]
    assert [(page["series"], page["timestamp"][:16], page["summary"][:7]) for page in pages] == [
        (EU, "2026-03-06T04:00", "No data"),
        (EU, "2026-03-06T09:00", "Data ag"),
    ]
