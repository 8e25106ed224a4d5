"""What one shard costs when the standard book has 1, 2, 4 or 8, and what one sequencer can carry."""

import gc
import multiprocessing
import os
import re
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime
from itertools import islice, pairwise
from pathlib import Path

from benchmarks.book import START, Book, Event, step_of
from benchmarks.kafka.load import Load, send, templates
from benchmarks.kafka.rig import Broker, processor_seconds, role_processes
from benchmarks.measure import Limit, Result, memory_bytes
from marginwire_models.engine.engine import Engine
from marginwire_models.queries.warm_up import warm_up
from marginwire_schemas.codec import encode
from marginwire_schemas.journal import Step, shard_of
from marginwire_streams.console.text import counted
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.topics import create_inputs
from tests.support.service import NewWorker, wait_until

COUNTS = (1, 2, 4, 8, 0)  # 0 stands for a shard that has no member
ROUNDS = 3
RATE, STEPS_A_SECOND, SECONDS = 20_000, 4, 8
BACKLOG = 1_000_000


def _steps(events: Iterator[Event], size: int, clock: float, pause: float, shards: int) -> Iterator[Step]:
    while batch := list(islice(events, size)):
        clock += pause
        own = [each for each in batch if "member" not in each or shard_of(each["member"], shards) == 0]
        step = step_of(own, clock, apart=1e-6 * bool(pause))
        step.partial = not pause
        yield step


def _seconds_each(engine: Engine, steps: list[Step]) -> list[float]:
    """Of each second's steps, with their outputs encoded."""
    used = []
    for first in range(0, len(steps), STEPS_A_SECOND):
        began = time.process_time()
        for step in steps[first : first + STEPS_A_SECOND]:
            list(map(encode, engine.step(step)))
        used.append(time.process_time() - began)
    return used[1:]


def _store_first_shard(path: Path, shards: int) -> None:
    book, engine = Book(charges=True), Engine(contains_faults=False)
    for step in _steps(book.events() if shards else book.reference(), 10_000, START.timestamp(), 0, shards or 1):
        engine.step(step)
        engine.rest_on(Engine, sys.maxsize)
    engine.step(Step(0.0, []))
    path.write_bytes(engine.snapshot())


def _run_first_shard(path: Path, shards: int) -> tuple[float, int]:
    """Its processor seconds for a second of the stream, and the bytes that its book adds to the process."""
    warm_up()
    before, engine = memory_bytes(os.getpid(), "VmRSS"), Engine.restore(path.read_bytes())
    engine.rest_on(Engine, sys.maxsize)
    size = memory_bytes(os.getpid(), "VmRSS") - before
    stream = (each for each in Book().stream(RATE * SECONDS) if shards or each["type"] == "price")
    each_step = RATE // STEPS_A_SECOND * (10 if shards else 7) // 10
    steps = list(_steps(stream, each_step, START.timestamp(), 1 / STEPS_A_SECOND, shards or 1))
    gc.collect()
    gc.freeze()
    return statistics.median(_seconds_each(engine, steps)), size


def sequencer() -> list[Result]:
    """On a backlog, with no shard at work beside it."""
    results = []
    with Broker() as kafka:
        pool = templates(Book(start=datetime.now(UTC)))
        for shards in (1, 8):
            create_inputs(cluster := Cluster(kafka.address, f"growth-{shards}."))
            send(cluster, Load(BACKLOG, 1, time.time() - 1, 0), pool)
            with NewWorker(kafka.address, cluster.prefix, "--shards", shards, roles="sequencer") as worker:
                marks = [_reaching(worker, BACKLOG * part // 4) for part in range(1, 5)]
            for place, name in enumerate(("time", "processor time")):
                each = [(later[place] - mark[place]) / (later[2] - mark[2]) for mark, later in pairwise(marks)]
                work = f"One sequencer's {name}, for {counted(shards, 'shard')}"
                results.append(Result(work, "", "event", each, [], None))
    return results


def _reaching(worker: NewWorker, count: int) -> tuple[float, float, float]:
    def journalled() -> float:
        found = re.search(r"^marginwire_input_events_total (.*)", worker.get("metrics")[1], re.MULTILINE)
        return float(found[1]) if found and float(found[1]) >= count else 0

    events = wait_until(journalled, "the backlog")
    return time.monotonic(), sum(map(processor_seconds, role_processes(worker))), events


def run() -> Iterator[Result | Limit]:
    """Each in a new process, and in turn, so that a slow minute of the machine hits all alike."""
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as process:
        paths = [Path(folder, str(each)) for each in COUNTS]
        list(process.map(_store_first_shard, paths, COUNTS))
        rounds = [list(process.map(_run_first_shard, paths, COUNTS)) for _ in range(ROUNDS)]
    for shards, own in zip(COUNTS, zip(*rounds, strict=True), strict=True):
        name = f"The first of {counted(shards, 'shard')}" if shards else "A shard that holds nothing"
        used, whole = [each[0] for each in own], [each[0][0] for each in rounds]
        yield Result(f"{name}, at {RATE:,} events/s", "the only shard", "second", used, whole, None)
        yield Limit(f"{name}: its book's memory", statistics.median(each[1] for each in own) / 1e6, "MB")
    yield from sequencer()
