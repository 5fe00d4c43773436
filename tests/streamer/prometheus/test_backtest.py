import csv
from datetime import UTC, datetime

import pytest

from countcast.streamer.common.errors import UserError
from countcast.streamer.replay.backtest import span_of
from countcast.streamer.replay.command import Destinations, replay_prometheus
from countcast.streamer.settings.schema import Settings
from tests.support.daemon import countcast
from tests.support.monitoring import Stub
from tests.support.past import END_S

pytestmark = pytest.mark.xdist_group("prometheus")

END = datetime.fromtimestamp(END_S, UTC).isoformat()
OUTAGE = {"name": "outage", "count": "increase(outage_total[$interval])"}
NOWHERE = Destinations(None, None, None)


def test_it_reports_the_pages_that_would_have_gone_out_and_sends_none(prometheus, tmp_path):
    with Stub() as hook:
        (tmp_path / "c.toml").write_text(f"""
            notify.receivers = [
              {{ name = "pager", url = "{hook.url}", match = {{ severity = "critical" }} }},
              {{ name = "other", url = "{hook.url}", match = {{ team = "other" }} }},
            ]
            prometheus.url = "{prometheus.url}"
            prometheus.history = "2h"
            prometheus.queries = [{{ name = "outage", count = "{OUTAGE["count"]}" }}]
        """)
        flags = ["--config", tmp_path / "c.toml", "--from", "1h", "--to", END]
        flags += ["--pages", tmp_path / "pages.csv", "--report", tmp_path / "r.html"]
        done = countcast("replay", *map(str, flags))
    assert done.returncode == 0, done.stderr
    assert not hook.requests
    began = datetime.fromtimestamp(END_S - 600, UTC)
    assert done.stdout.splitlines()[-3:] == [
        "Pages: 1 (1 critical)",
        "By receiver: pager 1, other 0",
        f"  {began.date()}  1 critical",
    ]
    header, page = csv.reader((tmp_path / "pages.csv").read_text().splitlines())
    assert ",".join(header) == "timestamp,state,id,series,severity,members,summary"
    assert page[:2] + page[3:6] == [began.isoformat(), "firing", "outage", "critical", "0"]
    assert f"<title>{began.date()}: 1 critical</title>" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(("before_s", "pages"), [(0, 1), (900, 0)])
def test_counters_page_only_within_the_span(prometheus, capsys, before_s, pages):
    source = {"url": prometheus.url, "selector": "outage_total", "history": "2h"}
    end = datetime.fromtimestamp(END_S - before_s, UTC).isoformat()
    replay_prometheus("1h", end, Settings(prometheus=source), 1, NOWHERE)
    assert f"Pages: {pages}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("count", "cause"), [("sum(", "parse error"), ("absent_total", "no counts")]
)
def test_a_query_that_is_wrong_or_empty_is_an_error(prometheus, count, cause):
    source = {"url": prometheus.url, "queries": [{"name": "q", "count": count}], "history": "5m"}
    with pytest.raises(UserError, match=cause):
        replay_prometheus("5m", END, Settings(prometheus=source), 1, NOWHERE)


def test_a_span_is_read_on_the_settings_clock():
    end_s = datetime(2026, 3, 2, 14, tzinfo=UTC).timestamp()
    assert span_of("2h", "2026-03-02T09:00", "America/New_York") == (end_s - 7200, end_s)
    for start in ("30", "soon", "2026-03-03", "9000 weeks"):
        with pytest.raises(UserError, match="--from is"):
            span_of(start, "2026-03-02", "UTC")
