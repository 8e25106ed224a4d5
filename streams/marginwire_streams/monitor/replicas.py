"""A copy of every shard, or of this monitor's share, kept up from the journal. So no shard waits for a question."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Iterable
from contextlib import closing
from functools import partial
from typing import Any

import msgspec
from confluent_kafka import Consumer, KafkaError, Message, TopicPartition

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.warm_up import warm_up
from marginwire_schemas.journal import Step
from marginwire_schemas.outputs import LimitBreach, MarginCall, Notice, Reject
from marginwire_streams.console.errors import CannotRun, Stopped
from marginwire_streams.journal.records import steps_of
from marginwire_streams.journal.states import latest_state
from marginwire_streams.journal.stretches import Stretch
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.layout import require_shards
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.retries import Retries
from marginwire_streams.kafka.topics import JOURNAL, JOURNAL_RULES
from marginwire_streams.monitor.day_chart import DayChart
from marginwire_streams.monitor.sharing import Sharing
from marginwire_streams.monitor.threads import in_thread

RECENT = 200
FEEDS = ("trades", "prices", "rates")  # commands and λ go on when the market's feed has died
LARGE_STEP_ENTRIES = 2000  # is applied on a thread, so that the server goes on answering
CATCH_UP_SECONDS = 300  # a copy that stays further behind than this starts again from the latest snapshot
LONGEST_TEXT = 500

log = logging.getLogger(__name__)


class Replica:
    """Hold `lock` while reading `engine`."""

    def __init__(self, shard: int) -> None:
        self.engine, self.lock = Engine(shard, quiet=True), asyncio.Lock()
        self.chart, self.has_stored_chart = DayChart(), False
        self.position = 0  # in the journal
        self.record_time: float | None = None  # when the latest record was written, and the latest from the feed
        self.input_time: float | None = None
        self.is_at_end = self.has_caught_up = False
        self.events: deque[dict[str, Any]] = deque(maxlen=RECENT)
        self.problems: deque[dict[str, Any]] = deque(maxlen=RECENT)
        self.backlog_seconds = 0.0  # how old the last step was when we had ended it, less the waits for questions
        self._waited = 0.0
        self._unfinished: list[Step] = []

    def start_from(self, engine: Engine, offset: int) -> None:
        engine.keep_quiet()
        self.engine, self.position, self._unfinished = engine, offset, []

    async def take(self, message: Message) -> None:
        """The parts of a step are applied together, so that no question meets half of one."""
        steps = steps_of(message)
        self.position, self.record_time, self.is_at_end = (
            (message.offset() or 0) + 1,
            message.timestamp()[1] / 1000,
            False,
        )
        if any(entry.origin.endswith(FEEDS) for step in steps for entry in step.entries):
            self.input_time = self.record_time
        self._unfinished += steps
        if not steps[-1].partial:
            steps, self._unfinished, asked = self._unfinished, [], time.monotonic()
            async with self.lock:
                self._waited += time.monotonic() - asked
                if sum(len(step.entries) + 10 for step in steps) > LARGE_STEP_ENTRIES:
                    await in_thread(partial(self._apply, steps))
                else:
                    self._apply(steps)
            age = max(time.time() - self.record_time, 0)
            self._waited = min(self._waited, age)
            self.backlog_seconds = age - self._waited

    def _apply(self, steps: Iterable[Step]) -> None:
        for step in steps:
            for output in self.engine.step(step):
                if isinstance(output, Reject):
                    output.event, output.event_base64 = output.event[:LONGEST_TEXT], None
                if isinstance(output, MarginCall | LimitBreach | Reject | Notice):
                    kept = self.events if isinstance(output, MarginCall | LimitBreach) else self.problems
                    kept.appendleft(msgspec.to_builtins(output))
            if not step.partial:
                self.chart.sample(self.engine)


class Replicas:
    def __init__(self, cluster: Cluster, shards: int, retries: Retries, sharing: Sharing | None) -> None:
        self.count, self._sharing = shards, sharing
        self.own = {} if sharing else {shard: Replica(shard) for shard in range(shards)}
        self.failure: str | None = None
        self._cluster, self._retries, self._rules_read = cluster, retries, 0
        self._loaded: set[int] = set()

    @property
    def is_ready(self) -> bool:
        is_settled = self._sharing is None or self._sharing.own == self.own.keys()
        return self.failure is None and is_settled and all(each.has_caught_up for each in self.own.values())

    def _wanted(self) -> frozenset[int]:
        return (self._sharing.own or frozenset()) if self._sharing else frozenset(range(self.count))

    async def follow(self) -> None:
        await in_thread(warm_up)
        while True:
            try:
                await self._load()
                await self._keep_up()
            except Stopped:
                return
            except Exception as error:
                self.failure, self._loaded = str(error), set()
                log.error("the monitor's copy of the book failed: %s", error, exc_info=not isinstance(error, CannotRun))
                await asyncio.sleep(5)

    async def _load(self) -> None:
        def restore(shard: int) -> tuple[Engine, int]:
            with Reader(self._cluster, self._retries) as reader:
                return latest_state(reader, shard)

        def rules_end() -> int:
            with Reader(self._cluster, self._retries) as reader:
                return reader.bounds(JOURNAL_RULES, 0)[1]

        self.own = {shard: self.own.get(shard) or Replica(shard) for shard in sorted(self._wanted())}
        self._loaded &= self.own.keys()
        self._rules_read = self._rules_read if self._loaded else await in_thread(rules_end)
        await in_thread(partial(require_shards, self._cluster, self.count, self._retries))
        for shard, replica in (each for each in self.own.items() if each[0] not in self._loaded):
            engine, offset = await in_thread(partial(restore, shard))
            async with replica.lock:
                replica.start_from(engine, offset)
            self._loaded.add(shard)
        self.failure = None

    async def _keep_up(self) -> None:
        consumer = self._cluster.consumer("monitor-replicas", {"enable.partition.eof": True})
        journal, on_time = self._cluster.topic(JOURNAL), time.monotonic()
        rules = TopicPartition(self._cluster.topic(JOURNAL_RULES), 0, self._rules_read)
        consumer.assign([rules, *(TopicPartition(journal, shard, each.position) for shard, each in self.own.items())])
        is_taken_over = False  # which gives a shard a state that its journal alone does not lead to
        try:
            while self._loaded == self._wanted():
                for message in await in_thread(partial(_fetch, consumer)):
                    if message.topic() != rules.topic:
                        await self._take(message)
                    elif message.error() is None:
                        is_taken_over |= (
                            msgspec.json.decode(message.value() or b"", type=Stretch).snapshot_end is not None
                        )
                    await asyncio.sleep(0)
                if all(each.is_at_end or time.time() - (each.record_time or 0) < 60 for each in self.own.values()):
                    on_time = time.monotonic()
                if is_taken_over or time.monotonic() - on_time > CATCH_UP_SECONDS:
                    self._loaded = set()
                    break
        except Exception:  # not when cancelled: a thread may still be inside it
            with closing(consumer):
                raise
        consumer.close()

    async def _take(self, message: Message) -> None:
        error, replica = message.error(), self.own.get(message.partition() or 0)
        if error is None and replica:
            await replica.take(message)
            replica.has_caught_up |= time.time() - (replica.record_time or 0) < 2
        elif error and replica and error.code() == KafkaError._PARTITION_EOF:
            replica.is_at_end = replica.has_caught_up = True
        elif error and (error.fatal() or error.code() == KafkaError._AUTO_OFFSET_RESET):
            raise CannotRun(f"cannot read the journal: {error.str()}")


def _fetch(consumer: Consumer) -> list[Message]:
    first = consumer.poll(0.2)
    return [] if first is None else [first, *consumer.consume(100, 0)]
