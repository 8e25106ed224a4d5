"""What every HTTP request passes first: where it comes from, and whose token it carries."""

import math
from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

import orjson
from aiohttp import web
from aiohttp.typedefs import Middleware

from marginwire_streams.web.tokens import Tokens, is_loopback

VIEWER = web.RequestKey[str | None]("viewer")  # a member, or None for an operator
PERSON = web.RequestKey[str]("person")  # the name that an action is recorded under

# These hold no data. Every other route, also one added later, needs a token.
OPEN_ROUTES = {"/", "/page/{name}", "/healthz", "/readyz", "/openapi.json"}

HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class Refused(Exception):
    def __init__(self, status: int, reason: str, retry_seconds: float = 1) -> None:
        super().__init__(reason)
        self.status, self.retry_seconds = status, retry_seconds


def json_response(document: object, status: int = 200) -> web.Response:
    return web.Response(body=orjson.dumps(document), status=status, content_type="application/json")


def require_member(request: web.Request, member: str | None) -> None:
    """Pass None for what only an operator may see. It is refused before anything is looked up."""
    if request[VIEWER] is not None and request[VIEWER] != member:
        raise Refused(403, "this token is another member's" if member else "this needs an operator's token")


def _host(url: str) -> tuple[str | None, str]:
    try:
        parts = urlsplit(url)
        return parts.hostname, parts.netloc.lower()
    except ValueError:
        return None, ""


def _admit(request: web.Request, tokens: Tokens | None) -> None:
    resource = request.match_info.route.resource
    route, headers = resource.canonical if resource else None, request.headers
    # Another site's name can be made to point at loopback, and its pages would then count as our own.
    if tokens is None and not is_loopback(_host(f"//{request.host}")[0]):
        raise Refused(403, "without tokens, the service answers only to localhost")
    if route in OPEN_ROUTES:
        return
    origin = headers.get("Origin")
    is_foreign = headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
    if is_foreign or (origin is not None and _host(origin)[1] != request.host.lower()):
        raise Refused(403, "a page from another site may not use this")
    request[VIEWER], request[PERSON] = None, "localhost"
    if tokens is not None:
        scheme, _, token = headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not (holder := tokens.holder(token.strip())):
            raise Refused(401, "send a valid token as `Authorization: Bearer ...`")
        request[VIEWER], request[PERSON] = holder
    if request.method == "POST" and request.content_type != "application/json":
        raise Refused(415, "send `Content-Type: application/json`")


def guard(tokens: Tokens | None) -> Middleware:
    @web.middleware
    async def check(
        request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        try:
            _admit(request, tokens)
            response = await handler(request)
        except Refused as refusal:
            response = json_response({"error": str(refusal)}, refusal.status)
            if refusal.status == 429:
                response.headers["Retry-After"] = str(math.ceil(refusal.retry_seconds))
        except web.HTTPClientError as error:
            response = json_response({"error": error.text or error.reason}, error.status)
        if not response.prepared:
            response.headers.update(HEADERS)
            if response.status == 401:
                response.headers["WWW-Authenticate"] = "Bearer"
        return response

    return check
