"""A monitor with nothing but its alerts, as a process that a test can kill. It takes the flags of `serve`."""

import argparse
import asyncio
import logging
import signal
import socket

from aiohttp import web
from prometheus_client import CollectorRegistry, generate_latest

from marginwire_streams.alerts import agents
from marginwire_streams.alerts.routes import load_routes
from marginwire_streams.alerts.runner import AlertsRunner
from marginwire_streams.console.logs import set_up_logs
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.web.openapi import Route
from marginwire_streams.web.server import answer
from tests.alerts.support import SHARDS


async def main(options):
    agents.SILENT_SECONDS = 6
    set_up_logs("monitor", [])  # no redaction, so that the tests see a secret that leaks
    cluster = Cluster.configured(options.brokers, options.prefix, None)
    routes = load_routes(options.alerts) if options.alerts else ()
    listener, registry, stopping = socket.create_server(("127.0.0.1", 0)), CollectorRegistry(), asyncio.Event()

    async def status(_):
        return web.json_response(alerts.status(), status=200 if alerts.is_ready else 503)

    async def metrics(_):
        return web.Response(body=generate_latest(registry))

    alerts = AlertsRunner(cluster, SHARDS, None, routes)
    registry.register(alerts.metrics)
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopping.set)
    address = f"http://127.0.0.1:{listener.getsockname()[1]}/"
    logging.getLogger("marginwire_streams").info("listening on", extra={"fields": {"http": address}})
    served = [Route("GET", "/readyz", status), Route("GET", "/metrics", metrics)]
    with alerts:
        await answer(listener, served, None, stopping)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    for flag in ("--brokers", "--prefix", "--alerts"):
        parser.add_argument(flag)
    asyncio.run(main(parser.parse_known_args()[0]))
