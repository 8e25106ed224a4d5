"""The shard role: journal to engine to output topics, in one transaction with the journal's offsets."""

import gc
import logging
import sys
import time
from dataclasses import dataclass, field
from functools import partial

from confluent_kafka import Message

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.warm_up import warm_up
from marginwire_schemas.codec import encode
from marginwire_schemas.journal import Step
from marginwire_schemas.outputs import OUTPUT_TOPICS, Output
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.journal.records import Progress, record_key, steps_of
from marginwire_streams.journal.recovery import rebuilt, recover
from marginwire_streams.journal.snapshots import SnapshotWriter
from marginwire_streams.journal.stretches import Stretch, stretches_of
from marginwire_streams.kafka.group import Committed, Group, Partition
from marginwire_streams.kafka.layout import require_shards
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.topics import JOURNAL
from marginwire_streams.kafka.transactions import ANY_PARTITION, Record, Transactions
from marginwire_streams.role.settings import Settings
from marginwire_streams.role.status import Role
from marginwire_streams.shard.metrics import ShardMetrics

GROUP = "shards"
BATCH_RECORDS = 16
MAX_WAITING_BYTES = 32 << 20
SNAPSHOT_AGE_SECONDS = 600

log = logging.getLogger(__name__)


@dataclass
class Shard:
    number: int
    engine: Engine
    committed: int  # journal offsets: of the first record whose outputs are not committed,
    position: int  # of the first that the engine has not seen,
    snapshot: int  # and of the first after the latest snapshot; negative without one
    stretch: Stretch
    is_new_stretch: bool  # whose record goes out with the next commit
    unsent: list[Record] = field(default_factory=list)
    waiting: list[Step] = field(default_factory=list)  # read, and after `position`
    waiting_bytes: int = 0
    busy_seconds: float = 0.0  # what a recovery would have to repeat
    snapshot_time: float = field(default_factory=time.monotonic)

    @property
    def snapshot_age(self) -> float:
        return time.monotonic() - self.snapshot_time if self.position > max(self.snapshot, self.stretch.offset) else 0.0


def _collect_garbage() -> None:
    """A book is full of cycles. Those that are left are here to stay, so no later collection need walk them."""
    gc.unfreeze()
    gc.collect()
    gc.freeze()


class ShardWorker:
    def __init__(self, settings: Settings, role: Role) -> None:
        warm_up()  # before joining: a worker that compiles would hold up the shards that it is given
        self._cluster, self._role, self._snapshot_seconds = settings.cluster, role, settings.snapshot_seconds
        self._journal, self._count = self._cluster.topic(JOURNAL), settings.shards or 0
        self._topics = {name: self._cluster.topic(name) for name in OUTPUT_TOPICS}
        self._keys: dict[tuple[str, ...], bytes] = {}
        self._shards: dict[int, Shard] = {}
        self._assigned: Committed = {}
        self._in_doubt = False
        self._snapshots = SnapshotWriter(self._cluster)
        self._transactions = Transactions(self._cluster, GROUP, role.retries)
        self._group = Group(
            self._cluster,
            GROUP,
            [JOURNAL],
            role.retries,
            on_assign=self._take_over,
            on_revoke=self._hand_over,
            on_lost=self._drop,
            on_expired=self._refuse_expired,
        )
        self._metrics = ShardMetrics(role.registry, self._cluster.prefix, self._count)
        role.export_commit_age()

    def run(self) -> None:
        try:
            while not self._role.stopping.is_set():
                self._turn()
            self._hand_over([(self._journal, number) for number in self._shards])
            self._snapshots.wait()
        finally:
            self._group.close()

    def _turn(self) -> None:
        messages = self._group.take(BATCH_RECORDS, 0.1)
        if self._assigned:
            while self._assigned:
                (_, number), (offset, note) = self._assigned.popitem()
                self._shards[number] = self._recover(number, offset, note)
            _collect_garbage()
        if self._in_doubt:  # nothing new is taken on meanwhile, so an outage costs no memory
            self._settle_doubt()
        else:
            for message in messages:
                if message.partition() in self._shards:
                    self._apply(message)
        self._in_doubt = not self._commit()
        if not self._in_doubt:
            self._snapshot_if_due()
            self._role.note_progress(ready=self._group.joined)
        if self._metrics.is_due:
            self._metrics.update({number: (each.engine, each.snapshot_age) for number, each in self._shards.items()})

    def _recover(self, number: int, offset: int, note: str) -> Shard:
        started = time.monotonic()
        require_shards(self._cluster, self._count, self._role.retries)
        while True:
            try:
                engine, snapshot, stretch, is_new = recover(self._cluster, number, offset, note, self._role.retries)
                break
            except CannotRun:
                # If we were replaced meanwhile, the new owner's snapshots lie ahead of our offset. That is no damage.
                [latest] = self._group.committed([(self._journal, number)]).values()
                if latest[0] == offset:
                    raise
                (offset, note), self._in_doubt = latest, True
        offset, seconds = max(offset, 0), time.monotonic() - started
        fields = {
            "shard": number,
            "offset": offset,
            "replayed": offset - max(snapshot, stretch.offset),
            "seconds": round(seconds, 3),
        }
        log.info("shard %d is at work", number, extra={"fields": fields})
        shard = Shard(number, engine, offset, offset, snapshot, stretch, is_new)
        shard.busy_seconds = seconds if snapshot < offset else 0
        self._rest_on_kafka(shard)
        return shard

    def _rest_on_kafka(self, shard: Shard) -> None:
        """After a bug the engine goes back to its last step's start. Kafka holds that, so it need keep no copy."""
        if not self._cluster.is_embedded:  # that one drops old records
            shard.engine.rest_on(
                partial(rebuilt, self._cluster, shard.stretch, shard.position, self._role.retries), sys.maxsize
            )

    def _apply(self, message: Message) -> None:
        """A step's parts wait for its end, so that a shard always stands where a snapshot can be taken."""
        shard, started = self._shards[message.partition() or 0], time.monotonic()
        self._metrics.note_taken(message)
        shard.waiting += steps_of(message)
        shard.waiting_bytes += len(message)
        if not shard.waiting[-1].partial or shard.waiting_bytes > MAX_WAITING_BYTES:
            for step in shard.waiting:
                shard.unsent += map(self._record, shard.engine.step(step))
            shard.position, shard.waiting, shard.waiting_bytes = (message.offset() or 0) + 1, [], 0
            self._rest_on_kafka(shard)
        shard.busy_seconds += time.monotonic() - started

    def _record(self, output: Output) -> Record:
        parts = output.key()
        key = self._keys.get(parts)
        if key is None:
            key = self._keys[parts] = record_key(parts)
        return self._topics[output.topic], encode(output), key, ANY_PARTITION

    def _commit(self) -> bool:
        moved = [shard for shard in self._shards.values() if shard.position > shard.committed or shard.is_new_stretch]
        if not moved:
            return True
        # The sequence number goes with the offset, so that a recovery can prove that it came to the same place.
        offsets = {
            (self._journal, each.number): (each.position, Progress(each.engine.sequence, time.time()).note())
            for each in moved
        }
        records = [each.stretch.record(self._cluster) for each in moved if each.is_new_stretch]
        if not self._transactions.commit(
            records + [record for each in moved for record in each.unsent], offsets, self._group
        ):
            return False
        for shard in moved:
            self._note_committed(shard)
        self._metrics.lag.set(self._group.lag())
        return True

    def _note_committed(self, shard: Shard) -> None:
        self._metrics.note_committed(shard.unsent)
        shard.committed, shard.unsent, shard.is_new_stretch = shard.position, [], False

    def _settle_doubt(self) -> None:
        for number in list(self._shards):
            self._find_what_counts(number)
        self._group.rewind({(self._journal, number): shard.position for number, shard in self._shards.items()})

    def _find_what_counts(self, number: int) -> None:
        """After a failed commit only the broker knows: all of it, none of it, or another worker's."""
        shard = self._shards[number]
        [(offset, note)] = self._group.committed([(self._journal, number)]).values()
        shard.waiting, shard.waiting_bytes = [], 0
        if shard.is_new_stretch:
            with Reader(self._cluster, self._role.retries) as reader:
                shard.is_new_stretch = stretches_of(reader, number)[-1] != shard.stretch
        if offset == shard.position and not shard.is_new_stretch:
            self._note_committed(shard)
        elif max(offset, 0) != shard.committed:
            del shard
            self._shards[number] = self._recover(number, offset, note)
            _collect_garbage()

    def _snapshot_if_due(self) -> None:
        for shard in self._shards.values() if self._snapshot_seconds is not None else ():
            is_old = shard.snapshot_age > SNAPSHOT_AGE_SECONDS
            is_due = shard.snapshot < 0 or is_old or shard.busy_seconds > (self._snapshot_seconds or 0)
            if is_due and self._snapshots.is_idle:
                self._snapshot(shard)

    def _snapshot(self, shard: Shard) -> None:
        is_settled = (
            shard.committed == shard.position > max(shard.snapshot, shard.stretch.offset)
            and not shard.engine.is_inside_step
        )
        if is_settled and self._snapshot_seconds is not None:
            self._snapshots.write(shard.number, shard.position, shard.engine.snapshot_parts())
            shard.snapshot, shard.busy_seconds, shard.snapshot_time = shard.position, 0.0, time.monotonic()

    def _take_over(self, committed: Committed) -> dict[Partition, int]:
        # Recovered outside the callback, so that the group's other workers go on. Added partitions are no shards.
        self._assigned |= {partition: offset for partition, offset in committed.items() if partition[1] < self._count}
        return {partition: max(offset, 0) for partition, (offset, _) in committed.items()}

    def _hand_over(self, partitions: list[Partition]) -> None:
        """With a snapshot, so that the next owner replays nothing."""
        for number in (number for _, number in partitions if number in self._shards):
            if self._shards[number].position > self._shards[number].committed:
                self._go_back_to_committed(number)
            self._snapshot(self._shards[number])
        self._drop(partitions)
        self._snapshots.wait_until_stored()

    def _go_back_to_committed(self, number: int) -> None:
        """A rebalance fails the commit that is in flight. Its work is left to the next owner."""
        self._find_what_counts(number)
        shard = self._shards[number]
        if shard.position > shard.committed:
            shard.engine = rebuilt(self._cluster, shard.stretch, shard.committed, self._role.retries)
            shard.position, shard.unsent = shard.committed, []

    def _drop(self, partitions: list[Partition]) -> None:
        """Without a snapshot: one of a lost shard would bury the new owner's later ones."""
        for partition in partitions:
            self._assigned.pop(partition, None)
        for number in (numbers := [number for _, number in partitions if self._shards.pop(number, None)]):
            self._snapshots.forget(number)
            log.info("shard %d is given up", number, extra={"fields": {"shard": number}})
        if numbers:
            _collect_garbage()

    def _refuse_expired(self, partition: Partition) -> None:
        raise CannotRun(
            f"shard {partition[1]} cannot go on: {self._journal} no longer holds offset "
            f"{self._group.positions[partition]}, which it has not processed"
        )
