"""`marginwire demo`: the real service on librdkafka's embedded broker, fed by a generated market."""

import asyncio
import logging
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import orjson
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from marginwire_models.validation.simulation import Simulation
from marginwire_schemas.codec import INPUT_BY_TYPE
from marginwire_schemas.outputs import OUTPUT_TOPICS
from marginwire_streams.demo.history import write_history
from marginwire_streams.demo.market import TICKS_PER_SECOND, Market
from marginwire_streams.demo.swaps import SwapDesk
from marginwire_streams.demo.view import Board, plain_line
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.sender import Sender
from marginwire_streams.kafka.topics import create_inputs
from marginwire_streams.role.settings import Settings, ValidationSettings
from marginwire_streams.service.serve import Service, run_service

Event = dict[str, Any]


@contextmanager
def embedded_broker() -> Iterator[Cluster]:
    host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    broker = next(iter(host.list_topics(timeout=10).brokers.values()))
    yield Cluster(f"{broker.host}:{broker.port}", is_embedded=True)
    del host  # the broker lives as long as this client


def run_demo(seconds: float | None, seed: int, http: str | None, tokens: str | None, alerts: str | None) -> None:
    board = Board()
    with suppress(KeyboardInterrupt), embedded_broker() as cluster, TemporaryDirectory() as folder:
        history = Path(folder, "history.csv")
        write_history(history, seed, datetime.now(UTC).date())
        validation = ValidationSettings([str(history)], Simulation(20_000, seed), interval_seconds=15)
        settings = Settings(cluster, snapshot_seconds=None, http=http, log_level=logging.ERROR, validation=validation)
        run_service(settings.with_files(tokens, alerts), partial(_show_market, board=board, seconds=seconds, seed=seed))
    print(board.summary())


async def _show_market(service: Service, board: Board, seconds: float | None, seed: int) -> None:
    print(f"The risk desk's page: {service.address}", flush=True)
    print("Starting the service; the first start also compiles its kernels. Ctrl-C ends it.", flush=True)
    while not service.is_ready and not service.stopping.is_set():
        await asyncio.sleep(0.05)
    try:
        if not service.stopping.is_set():
            await asyncio.to_thread(_trade, service, board, math.inf if seconds is None else seconds, seed)
    finally:
        service.stopping.set()


def _feed(
    cluster: Cluster, seed: int, seconds: float, is_stopping: Callable[[], bool]
) -> Iterator[tuple[list[Event], float]]:
    """Sends the market. Gives each tick's events, and how long to wait before asking for the next."""
    now, sender, started = datetime.now(UTC), Sender(cluster), time.monotonic()
    market, swaps = Market(seed, now), SwapDesk(seed, now)
    events, ticks = market.opening() + swaps.opening(), 0
    while not is_stopping() and time.monotonic() - started < seconds:
        sender.send((0.0, INPUT_BY_TYPE[event["type"]].topic, orjson.dumps(event)) for event in events)
        ticks += 1
        yield events, max(0.0, started + ticks / TICKS_PER_SECOND - time.monotonic())
        events = market.tick(now := datetime.now(UTC)) + swaps.tick(now)
    sender.flush()


def run_feed(cluster: Cluster, seconds: float | None, seed: int) -> None:
    """The market alone, for a service that runs elsewhere."""
    stopping = threading.Event()
    create_inputs(cluster)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    print(f"Sending a made-up market to {cluster.brokers}. Ctrl-C ends it.", flush=True)
    for _, pause in _feed(cluster, seed, math.inf if seconds is None else seconds, stopping.is_set):
        stopping.wait(pause)


def _trade(service: Service, board: Board, seconds: float, seed: int) -> None:
    cluster, shards = service.settings.cluster, service.settings.shards or 1
    with closing(_output_consumer(cluster, shards)) as consumer, _screen(board, service.address) as show:
        for events, pause in _feed(cluster, seed, seconds, service.stopping.is_set):
            outputs = consumer.consume(10_000, pause)
            show(events + [orjson.loads(message.value() or b"{}") for message in outputs if not message.error()])


def _output_consumer(cluster: Cluster, partitions: int) -> Consumer:
    consumer = cluster.consumer("demo", {"fetch.wait.max.ms": 20})
    topics = map(cluster.topic, OUTPUT_TOPICS)
    consumer.assign([TopicPartition(name, each, OFFSET_BEGINNING) for name in topics for each in range(partitions)])
    return consumer


@contextmanager
def _screen(board: Board, address: str) -> Iterator[Callable[[list[Event]], None]]:
    console = Console()
    live = (
        Live(console=console, screen=True, auto_refresh=False)
        if console.is_terminal and not console.is_dumb_terminal
        else None
    )

    def show(events: list[Event]) -> None:
        for event in events:
            board.update(event)
            if live is None and (line := plain_line(event)):
                print(line, flush=True)
        if live is not None:
            footer = Text(f" The risk desk's page: {address}   Ctrl-C ends the demo", "bold", no_wrap=True)
            live.update(Group(board.render(console.width, console.height - 1), footer), refresh=True)

    with live or nullcontext():
        yield show
