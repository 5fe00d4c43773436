"""Who may ask. The bearer token guards all but the probes and the dashboard's own files."""

import hmac

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from countcast.streamer.service.service import Service
from countcast.streamer.web.answers import refusal
from countcast.streamer.web.dashboard import is_public

_PROBES = ("/healthz", "/readyz")


def require_token(service: Service) -> Middleware:
    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not (secret := service.settings.token):
            return await handler(request)
        token = secret.get_secret_value()
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        matches = hmac.compare_digest(given.strip().encode(errors="replace"), token.encode())
        is_open = request.path in _PROBES or is_public(request.path)
        if is_open or (scheme.lower() == "bearer" and matches):
            return await handler(request)
        response = refusal(401, "the token is missing or wrong; send Authorization: Bearer TOKEN")
        response.headers["WWW-Authenticate"] = "Bearer"
        return response

    return check


def is_from_another_site(request: web.Request) -> bool:
    """Whether a browser sent it for a page that is not ours, even one on another of our ports."""
    if site := request.headers.get("Sec-Fetch-Site"):
        return site not in ("same-origin", "none")
    # Browsers leave that header out over plain HTTP, except to loopback.
    origin = request.headers.get("Origin")
    ours = (request.host, request.headers.get("X-Forwarded-Host"))
    return origin is not None and origin.partition("://")[2] not in ours
