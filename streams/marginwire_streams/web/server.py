"""The HTTP server of a `serve` process, and the address that it listens on."""

import asyncio
import errno
import socket

from aiohttp import web

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.web.guard import guard
from marginwire_streams.web.openapi import Route, with_description
from marginwire_streams.web.tokens import Tokens, is_loopback

DEFAULT_ADDRESS = "127.0.0.1:6066"


def listen(address: str | None, *, has_tokens: bool) -> socket.socket:
    """A second worker on one machine takes a free port, unless it was told which."""
    host, _, port = (address or DEFAULT_ADDRESS).rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise CannotRun(f"--http must be HOST:PORT, such as {DEFAULT_ADDRESS}")
    if not has_tokens and not is_loopback(host.strip("[]")):
        raise CannotRun(f"{host} is not a loopback address, so it needs --tokens or MARGINWIRE_OPERATOR_TOKEN")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host.strip("[]"), int(port)), family=family)
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise CannotRun(f"cannot listen on {address}: {error.strerror}") from None
        if address is not None:
            raise CannotRun(f"{address} is in use; choose another with --http, or port 0 for any") from None
        return socket.create_server((host, 0))


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


async def answer(listener: socket.socket, routes: list[Route], tokens: Tokens | None, stopping: asyncio.Event) -> None:
    """Until `stopping` is set. It needs no broker, so it goes on answering through an outage."""
    application = web.Application(middlewares=[guard(tokens)])
    for route in with_description(routes):
        application.router.add_route(route.method, route.path, route.handle)
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        await stopping.wait()
    finally:
        await runner.cleanup()
