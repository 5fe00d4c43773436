"""The HTTP server: every route, and the probes."""

import contextlib
from collections.abc import AsyncIterator

from aiohttp import web

from countcast.streamer.common.errors import UserError
from countcast.streamer.common.limits import MAX_REQUEST_BYTES
from countcast.streamer.embedded.driver import Driver
from countcast.streamer.monitoring import scrape
from countcast.streamer.service.service import Service
from countcast.streamer.web import api, auth, controls, dashboard, exchange, incidents, ingest
from countcast.streamer.web.answers import answer, refusal


def application(service: Service, driver: Driver | None) -> web.Application:
    async def healthy(_: web.Request) -> web.Response:
        return answer({"status": "ok"})

    async def ready(_: web.Request) -> web.Response:
        return refusal(503, service.not_ready) if service.not_ready else answer({"status": "ready"})

    guards = [auth.require_token(service)]
    app = web.Application(middlewares=guards, client_max_size=MAX_REQUEST_BYTES + 1)
    app.add_routes([web.get("/healthz", healthy), web.get("/readyz", ready)])
    app.add_routes(ingest.routes(service, driver))
    for part in (scrape, api, incidents, controls, dashboard, exchange):
        app.add_routes(part.routes(service))
    return app


@contextlib.asynccontextmanager
async def listening(service: Service, driver: Driver | None) -> AsyncIterator[None]:
    runner = web.AppRunner(application(service, driver), access_log=None, shutdown_timeout=2)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, *service.settings.address).start()
        except OSError as error:
            raise UserError(
                f"cannot listen on {service.settings.listen}: {error.strerror}; "
                "choose another address with --listen"
            ) from None
        yield
    finally:
        await runner.cleanup()
