"""`send --history --replace`, against a server that notes what it is asked."""

import asyncio

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from countcast.streamer.errors import UserError
from countcast.streamer.files.options import FileOptions
from countcast.streamer.sending.command import Manner, send_file
from countcast.streamer.settings.schema import Settings

GOOD = "series,timestamp,count\nold,2026-03-02,1\nold,2026-03-03,2\n../new,2026-03-02,3\n"
COUNTING = {"kind": "totals", "interval": "1d", "timezone": "UTC", "opening_hours": []}


class Stand:
    """The counts of each series. `old` is live, so it takes no history."""

    def __init__(self):
        self.counts, self.live = {"old": [99], "other": [7]}, {"old", "other"}

    async def post(self, request):
        events, rejected = await request.json(), []
        for index, event in enumerate(events):
            if event["series"] in self.live:
                rejected.append({"index": index, "reason": "series_is_live", "detail": ""})
            else:
                given = [event["count"]] if event["count"] else []
                self.counts.setdefault(event["series"], []).extend(given)
        return web.json_response({"accepted": len(events) - len(rejected), "rejected": rejected})

    async def get(self, request):
        return web.json_response(COUNTING, status=self._status(request))

    async def delete(self, request):
        status = self._status(request)
        self.counts.pop(request.query["name"], None)
        self.live.discard(request.query["name"])
        return web.json_response({}, status=status)

    def _status(self, request):
        return 200 if request.query["name"] in self.counts else 404

    async def replace_with(self, path, text, deletes=True):
        path.write_text(text)
        app = web.Application()
        app.add_routes([web.post("/v1/events", self.post), web.get("/v1/series/-", self.get)])
        app.add_routes([web.delete("/v1/series/-", self.delete)] * deletes)
        async with TestServer(app, host="127.0.0.1") as server:
            url, manner = f"127.0.0.1:{server.port}", Manner(history=True, replace=True)
            return await asyncio.to_thread(send_file, path, FileOptions(), Settings(), url, manner)


async def test_the_files_series_are_replaced_and_no_others(tmp_path):
    daemon = Stand()
    assert await daemon.replace_with(tmp_path / "calls.csv", GOOD)
    assert daemon.counts == {"old": [1, 2], "../new": [3], "other": [7]}


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("old,2026-03-04,-3\n", "calls.csv:5: count is -3"),
        ("old,2026-03-04,2.5\n", "calls.csv:5: counts must be whole"),
        ("old,2999-03-04,1\n", "calls.csv:5: the time is in the future"),
        ("".join(f"m,2025-{m:02}-01,1\nm,2024-{m:02}-01,1\n" for m in range(1, 13)), "1mo"),
    ],
    ids=["unreadable", "fractional", "future", "misfit"],
)
async def test_a_file_that_is_refused_replaces_nothing(tmp_path, rows, cause):
    daemon = Stand()
    with pytest.raises(UserError, match=cause):
        await daemon.replace_with(tmp_path / "calls.csv", GOOD + rows)
    assert daemon.counts == Stand().counts


async def test_a_daemon_that_cannot_forget_is_sent_no_counts(tmp_path):
    daemon = Stand()
    with pytest.raises(UserError, match="cannot forget a series"):
        await daemon.replace_with(tmp_path / "calls.csv", GOOD, deletes=False)
    assert not daemon.counts["../new"]


def test_replace_needs_history(tmp_path):
    with pytest.raises(UserError, match="give --history"):
        send_file(tmp_path / "calls.csv", FileOptions(), Settings(), None, Manner(replace=True))
