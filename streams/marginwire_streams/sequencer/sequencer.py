"""The sequencer: input topics to the journal, in one transaction with their offsets. It keeps no state."""

import logging
import math
import time

from confluent_kafka import Message, TopicPartition
from prometheus_client import Counter, Gauge

from marginwire_schemas.inputs import INPUT_TOPICS
from marginwire_schemas.journal import Alarm, Entry, Step
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.fix.records import with_fix_translated
from marginwire_streams.journal.records import INPUT_TIME_HEADER
from marginwire_streams.kafka.group import Committed, Group, Partition
from marginwire_streams.kafka.order import InputOrder
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.topics import JOURNAL
from marginwire_streams.kafka.transactions import Record, Transactions
from marginwire_streams.role.settings import Settings
from marginwire_streams.role.status import Role
from marginwire_streams.sequencer.pacing import LOOK_SECONDS, Pacing
from marginwire_streams.sequencer.records import MAX_AHEAD_SECONDS, event_time_steps, journal_records, split_by_shard

GROUP = "sequencer"
BATCH_RECORDS = 10_000
HEARTBEAT_SECONDS = 0.5
UNFINISHED_STEP_SECONDS = 3.0  # to wait for the rest of a step whose sender may have died
MAX_WAITING = 50_000  # records of one partition that wait for another's

log = logging.getLogger(__name__)


class Sequencer:
    def __init__(self, settings: Settings, role: Role) -> None:
        assert settings.shards is not None
        self._cluster, self._shards, self._role = settings.cluster, settings.shards, role
        self._on_wall_clock = settings.clock == "wall"
        self._order = InputOrder()
        self._paused: set[Partition] = set()
        self._uncommitted: dict[Partition, int] = {}
        self._alarms: list[Alarm] = []
        self._written_at, self._step_is_open, self._in_doubt = 0.0, False, False
        self._pacing, self._has_backlog = Pacing(self._cluster, self._shards), False
        self._transactions = Transactions(self._cluster, GROUP, role.retries)
        self._group = Group(
            self._cluster,
            GROUP,
            INPUT_TOPICS,
            role.retries,
            cooperative=False,  # the range assignor keeps partition 0 of every topic together, for `send`
            on_assign=self._take_over,
            on_revoke=lambda partitions: self._forget(),
            on_lost=lambda partitions: self._forget(),
            on_expired=self._skip_expired,
        )
        role.export_commit_age()
        self._events = Counter("marginwire_input_events", "Input records journalled", registry=role.registry)
        self._gaps = Counter("marginwire_input_gaps", "Times that input expired unread", registry=role.registry)
        self._lag = Gauge("marginwire_input_lag_records", "Input offsets not yet read", registry=role.registry)

    def run(self) -> None:
        try:
            while not self._role.stopping.is_set():
                self._turn()
        finally:
            self._group.close()

    def _turn(self) -> None:
        if self._in_doubt:
            self._go_back_to_committed()
        self._pacing.wait_for_a_shard(0 if self._has_backlog else 0.15)
        messages = self._group.take(BATCH_RECORDS, LOOK_SECONDS if self._pacing.is_waiting else 0.1)
        now, self._has_backlog = time.monotonic(), len(messages) == BATCH_RECORDS
        admitted = self._order.admit(messages, now)
        self._hold_back()
        if admitted or self._uncommitted or (self._group.positions and self._is_time_to_write(now)):
            self._written_at, self._in_doubt = now, not self._write(admitted)
            self._lag.set(self._group.lag())
        if not self._in_doubt:
            self._role.note_progress(ready=self._group.joined)

    def _is_time_to_write(self, now: float) -> bool:
        """When the input is quiet the time still goes into the journal, so that deadlines fire."""
        if self._step_is_open:
            return now - self._written_at > UNFINISHED_STEP_SECONDS
        if self._pacing.unended and self._pacing.unended - self._pacing.busy():
            return True
        return self._on_wall_clock and now - self._written_at > HEARTBEAT_SECONDS

    def _write(self, messages: list[Message]) -> bool:
        entries = [Entry(each.value() or b"", each.topic(), each.partition(), each.offset()) for each in messages]  # type: ignore[arg-type]
        offsets = self._uncommitted | {(each.origin, each.partition or 0): each.offset + 1 for each in entries}
        if not all(each.raw.startswith(b"{") for each in entries):
            entries = with_fix_translated(entries, messages)
        if self._on_wall_clock:
            steps = [Step(time.time(), entries, thinned=True)]
        else:
            steps = event_time_steps(entries, in_order=self._order.all_numbered) or [Step(0.0, [])]
        steps[0].alarms = self._alarms
        self._step_is_open = steps[-1].partial = (
            bool(messages) and self._order.all_numbered and self._order.step_goes_on
        )
        latest = steps[0].clock + MAX_AHEAD_SECONDS if self._on_wall_clock else math.inf
        headers = (
            {INPUT_TIME_HEADER: str(min(each.timestamp()[1] for each in messages[:: len(messages) // 32 + 1]))}
            if messages
            else None
        )
        records = self._records(split_by_shard(steps, self._shards, latest), headers)
        if not self._transactions.commit(records, {each: (at, "") for each, at in offsets.items()}, self._group):
            return False
        self._uncommitted, self._alarms = {}, []
        self._order.note_committed()
        self._events.inc(len(messages))
        return True

    def _records(self, journals: list[list[Step]], headers: dict[str, str] | None) -> list[Record]:
        """On the events' own clock, their times alone say where a step ends."""
        busy, records = self._pacing.busy(), list[Record]()
        self._pacing.unended = busy
        for shard, steps in enumerate(journals):
            steps[-1].partial |= shard in busy
            *parts, last = journal_records(steps)
            note = self._pacing.note_end(shard) if self._on_wall_clock and not steps[-1].partial else None
            for record, callback in [*((part, None) for part in parts), (last, note)]:
                records.append((self._cluster.topic(JOURNAL), record, None, shard, callback, None, 0, headers))
        return records

    def _go_back_to_committed(self) -> None:
        self._forget()
        self._group.rewind(self._starts(self._group.committed(self._group.positions)))
        self._in_doubt = False
        self._role.stopping.wait(0.05)

    def _forget(self) -> None:
        self._order.go_back()
        self._hold_back()
        self._uncommitted, self._alarms = {}, []

    def _hold_back(self) -> None:
        """Stop fetching a partition that has run far ahead of the others."""
        limit = {each: MAX_WAITING // 10 if each in self._paused else MAX_WAITING for each in self._order.waiting}
        ahead = {each for each, queue in self._order.waiting.items() if len(queue) > limit[each]}
        if ahead != self._paused:
            self._group.consumer.pause([TopicPartition(*each) for each in ahead - self._paused])
            self._group.consumer.resume([TopicPartition(*each) for each in self._paused - ahead])
            # A pause throws away what was fetched, so say exactly where to go on.
            self._group.rewind({each: at for each, at in self._group.positions.items() if each in self._paused - ahead})
            self._paused = ahead

    def _take_over(self, committed: Committed) -> dict[Partition, int]:
        if committed and all(offset < 0 for offset, _ in committed.values()):
            self._refuse_if_offsets_were_lost()
        return self._starts(committed)

    def _starts(self, committed: Committed) -> dict[Partition, int]:
        """A partition's first start is committed too, so that input that expires after it is missed."""
        self._uncommitted = {each: self._group.first_kept(each) for each, (at, _) in committed.items() if at < 0}
        return {each: at for each, (at, _) in committed.items()} | self._uncommitted

    def _refuse_if_offsets_were_lost(self) -> None:
        with Reader(self._cluster, self._role.retries) as reader:
            has_run = reader.bounds(JOURNAL, 0)[0] > 0 or next(reader.read(JOURNAL, 0), None) is not None
        topics = self._role.retries.retry("list topics", lambda: self._group.consumer.list_topics(timeout=5)).topics
        names = map(self._cluster.topic, INPUT_TOPICS)
        inputs = [(name, partition) for name in names for partition in topics[name].partitions]
        if has_run and all(offset < 0 for offset, _ in self._group.committed(inputs).values()):
            raise CannotRun(
                f"the journal has records, but the group {self._cluster.prefix}{GROUP} has lost its offsets, so the "
                "input would be read twice; see 'Lost offsets' in docs/operations.md"
            )

    def _skip_expired(self, partition: Partition) -> None:
        wanted, first = self._group.positions[partition], self._group.first_kept(partition)
        message = (
            f"partition {partition[1]} of {partition[0]} no longer holds offset {wanted}, which was to be read next, "
            f"and now starts at {first}: input was lost, and margins may be too low until it is sent again"
        )
        log.critical(message)
        self._gaps.inc()
        self._alarms.append(Alarm("input_lost", message))
        self._order.waiting.pop(partition, None)
        self._uncommitted[partition] = first
        self._group.rewind({partition: first})
