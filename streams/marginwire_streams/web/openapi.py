"""Routes that describe themselves, and the OpenAPI document that is made from them."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import msgspec
from aiohttp import web

from marginwire_streams.web.guard import OPEN_ROUTES, Refused, json_response

MAX_BODY_BYTES = 256 * 1024
BODY = web.RequestKey[bytes]("body")

Handle = Callable[[], Awaitable[web.StreamResponse]]


@dataclass(frozen=True)
class Route:
    """The handler gets the request and, if there is a `takes`, its query or its body as that type."""

    method: str
    path: str
    handler: Callable[..., Awaitable[web.StreamResponse]]
    takes: Any = None
    gives: Any = None
    media_type: str = "application/json"
    status: int = 200
    most_bytes: int = MAX_BODY_BYTES
    summary: str = ""  # by default, the handler's docstring
    admit: Callable[[web.Request], Awaitable[None]] | None = None  # before the body is read
    around: Callable[[web.Request, Handle], Awaitable[web.StreamResponse]] | None = None

    async def handle(self, request: web.Request) -> web.StreamResponse:
        return await (self.around(request, lambda: self._handle(request)) if self.around else self._handle(request))

    async def _handle(self, request: web.Request) -> web.StreamResponse:
        if self.admit:
            await self.admit(request)
        given = self._query(request) if self.path.startswith("/api/") else {}
        if self.takes is None:
            return await self.handler(request)
        try:
            if self.method == "GET":
                arguments = msgspec.convert(given, self.takes, strict=False)
            else:
                body = request[BODY] = await request.clone(client_max_size=self.most_bytes + 1).read()
                arguments = msgspec.json.decode(body, type=self.takes, strict=False)
        except web.HTTPRequestEntityTooLarge:
            raise Refused(413, f"the body is larger than {self.most_bytes} bytes") from None
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            raise Refused(400, str(error).replace("`$.", "`")[:300]) from None
        return await self.handler(request, arguments)

    def _query(self, request: web.Request) -> dict[str, str]:
        """A parameter that was passed over would answer another question than the one that was asked."""
        known = self.takes.__struct_encode_fields__ if self.takes and self.method == "GET" else ()
        for name in request.query:
            if name not in known:
                raise Refused(400, f"`{name[:40]}` is not a parameter here; it takes {', '.join(known) or 'none'}")
            if len(request.query.getall(name)) > 1:
                raise Refused(400, f"`{name}` is given twice")
        return {name: value for name, value in request.query.items() if value}


class Failure(msgspec.Struct):
    error: str


def describe(routes: Sequence[Route]) -> dict[str, Any]:
    types = list(dict.fromkeys([Failure, *(each for route in routes for each in (route.takes, route.gives) if each)]))
    schemas, components = msgspec.json.schema_components(types, ref_template="#/components/schemas/{name}")
    schema_of = dict(zip(types, schemas, strict=True))
    paths: dict[str, dict[str, Any]] = {}
    for route in routes:
        summary, _, more = (route.summary or route.handler.__doc__ or "").partition("\n")
        content = {route.media_type: {"schema": schema_of.get(route.gives, {})}}
        failure = {"description": "Why it was refused", "content": {"application/json": {"schema": schema_of[Failure]}}}
        operation = {
            "summary": summary,
            "responses": {str(route.status): {"description": summary, "content": content}, "default": failure},
        }
        paths.setdefault(route.path, {})[route.method.lower()] = (
            operation
            | _inputs(route, schema_of, components)
            | ({"description": more.strip()} if more.strip() else {})
            | ({"security": []} if route.path in OPEN_ROUTES else {})
        )
    return {
        "openapi": "3.1.0",
        "info": {"title": "marginwire", "version": version("marginwire")},
        "paths": paths,
        "components": {"schemas": components, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
        "security": [{"token": []}],
    }


def _inputs(route: Route, schema_of: dict[Any, Any], components: dict[str, Any]) -> dict[str, Any]:
    if "{name}" in route.path:
        return {"parameters": [{"name": "name", "in": "path", "required": True, "schema": {"type": "string"}}]}
    if route.takes is None:
        return {}
    if route.method == "POST":
        return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema_of[route.takes]}}}}
    query = components[route.takes.__name__]
    fields = query["properties"].items()
    return {
        "parameters": [
            {"name": name, "in": "query", "required": name in query["required"], "schema": schema}
            for name, schema in fields
        ]
    }


def with_description(routes: list[Route]) -> list[Route]:
    async def openapi(_: web.Request) -> web.Response:
        """This description."""
        return json_response(describe(everything))

    everything = [*routes, Route("GET", "/openapi.json", openapi)]
    return everything
