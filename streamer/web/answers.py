"""JSON responses."""

from typing import Any

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from countcast.streamer.common.errors import UserError

JSON_HEADERS = {
    "Content-Type": "application/json",
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
}
CSV_HEADERS = JSON_HEADERS | {
    "Content-Type": "text/csv; charset=utf-8",
    "Content-Disposition": 'attachment; filename="forecast.csv"',
}


def _from_numpy(value: Any) -> Any:
    return value.tolist()


encode = msgspec.json.Encoder(enc_hook=_from_numpy).encode
"""JSON of records, builtins and numpy values. NaN becomes null."""


def answer(body: object, status: int = 200) -> web.Response:
    return web.Response(body=encode(body), status=status, headers=JSON_HEADERS)


def refusal(status: int, message: str) -> web.Response:
    return answer({"error": message}, status)


def refusing(handler: Handler) -> Handler:
    async def handle(request: web.Request) -> web.StreamResponse:
        try:
            return await handler(request)
        except UserError as error:
            return refusal(400, str(error))

    return handle


def no_such_series(name: str) -> web.Response:
    return refusal(404, f"there is no series named {name!r}; GET /v1/series lists them")
