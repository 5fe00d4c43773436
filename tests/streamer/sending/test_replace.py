"""`send --history --replace`, against real daemons of both modes."""

from urllib.parse import quote

import pytest

from countcast.streamer.common.errors import UserError
from countcast.streamer.files.options import FileOptions
from countcast.streamer.sending import survey
from countcast.streamer.sending.command import Manner, send_file
from countcast.streamer.settings.schema import Settings
from tests.support.daemon import Daemon, until
from tests.support.kafka import Site

pytestmark = pytest.mark.xdist_group("kafka")

GOOD = "series,timestamp,count\nold,2025-03-02,1\nold,2025-03-03,2\n../new,2025-03-02,3\n"
LIVE = [{"series": "old", "count": 99}, {"series": "other", "count": 7}]
REFUSED = {
    "old,2025-03-04,-3\n": "calls.csv:5: count is -3",
    "old,2025-03-04,2.5\n": "calls.csv:5: counts must be whole",
    "old,2999-03-04,1\n": "calls.csv:5: the time is in the future",
    "".join(f"m,2025-{m:02}-01,1\nm,2024-{m:02}-01,1\n" for m in range(1, 13)): "1mo",
}
REPLACE = Manner(history=True, replace=True)


@pytest.fixture(scope="module")
def embedded(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("replace"), "--kind=totals", "--interval=1d") as daemon:
        yield daemon


def replace_with(folder, text, url=None, **settings):
    (folder / "calls.csv").write_text(text)
    return send_file(folder / "calls.csv", FileOptions(), Settings(**settings), url, REPLACE)


def counts(daemon):
    names = [each["series"] for each in daemon.get("/v1/series")["series"]]
    return {name: daemon.get(f"/v1/series/-/history?name={quote(name)}")["count"] for name in names}


def refuse_each(folder, **destination):
    for rows, cause in REFUSED.items():
        with pytest.raises(UserError, match=cause):
            replace_with(folder, GOOD + rows, **destination)


def test_over_http_only_a_good_file_replaces_its_series_and_that_outlasts_a_kill(
    embedded, tmp_path
):
    embedded.post(LIVE)
    refuse_each(tmp_path, url=embedded.url)
    assert counts(embedded) == {"old": [99], "other": [7]}
    assert replace_with(tmp_path, GOOD, embedded.url)
    embedded.kill()
    embedded.start()
    assert counts(embedded) == {"old": [1, 2], "../new": [3], "other": [7]}


def test_on_kafka_only_a_good_file_replaces_its_series(tmp_path):
    site = Site(tmp_path, {"kind": "totals", "interval": "1d"}, 2)
    kafka = {"bootstrap": site.bootstrap, "topics": {"events": site.topic("events")}}
    site.send(LIVE)
    refuse_each(tmp_path, kafka=kafka, interval="1d")
    with pytest.raises(UserError, match="give --interval"):
        replace_with(tmp_path, GOOD, kafka=kafka)
    assert len(site.read("events")) == len(LIVE)
    with site.worker() as worker:
        until(lambda: counts(worker) == {"old": [99], "other": [7]})
        assert replace_with(tmp_path, GOOD, kafka=kafka, interval="1d")
        site.values("forecasts", 5)
        assert counts(worker) == {"old": [1, 2], "../new": [3], "other": [7]}
    assert site.read("rejected") == []


def test_a_daemon_too_old_to_forget_is_sent_no_counts(embedded, tmp_path, monkeypatch):
    ask = survey.Client.request

    async def as_released(client, method, *question, **more):
        return (405, b"") if method == "DELETE" else await ask(client, method, *question, **more)

    monkeypatch.setattr(survey.Client, "request", as_released)
    with pytest.raises(UserError, match="cannot forget a series"):
        replace_with(tmp_path, "series,timestamp,count\nlate,2025-03-02,1\n", embedded.url)
    assert embedded.tell("GET", "/v1/series/late")["buckets_seen"] == 0
    embedded.tell("DELETE", "/v1/series/late")


def test_replace_needs_history(tmp_path):
    with pytest.raises(UserError, match="give --history"):
        send_file(tmp_path / "calls.csv", FileOptions(), Settings(), None, Manner(replace=True))
