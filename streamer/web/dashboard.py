"""Serves the dashboard. Its files hold no data: the page reads the API like any other client."""

import zlib
from pathlib import PurePath

from aiohttp import web

from countcast.streamer.service.service import Service
from countcast.streamer.web.answers import refusal
from countcast.streamer.web.assets import CONTENT_TYPES, assets

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    # Checked on each load, so that an upgrade never mixes old scripts with new.
    "Cache-Control": "no-cache",
}


def routes(service: Service) -> list[web.AbstractRouteDef]:
    return [web.get("/", _serve), web.get("/static/{name}", _serve)]


def is_public(path: str) -> bool:
    """The page has to load without the token in order to ask for it."""
    return path == "/" or path.startswith("/static/")


async def _serve(request: web.Request) -> web.Response:
    name = request.match_info.get("name", "index.html")
    if (text := assets().get(name)) is None:
        return refusal(404, f"the dashboard has no file named {name!r}")
    headers = {**_HEADERS, "ETag": f'"{zlib.crc32(text.encode()):08x}"'}
    if request.headers.get("If-None-Match") == headers["ETag"]:
        return web.Response(status=304, headers=headers)
    content_type = CONTENT_TYPES[PurePath(name).suffix]
    return web.Response(text=text, content_type=content_type, headers=headers)
