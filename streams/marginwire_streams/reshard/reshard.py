"""The steps of a resharding. Until the last one's transaction, the book is what it was, so any run may be cut short."""

import mmap
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import msgspec
from msgspec.structs import replace

from marginwire_models.engine.engine import Engine
from marginwire_models.engine.resharding.market import CannotReshard
from marginwire_models.engine.resharding.shard import gathered
from marginwire_models.queries.in_force import digests
from marginwire_schemas.codec import encode
from marginwire_schemas.journal import Step, Visibility, encode_steps
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.console.text import counted
from marginwire_streams.journal.records import Progress, record_key, steps_of
from marginwire_streams.journal.recovery import recover
from marginwire_streams.journal.snapshots import SnapshotWriter
from marginwire_streams.journal.stretches import Stretch
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.layout import LAYOUT, LAYOUT_VERSION, Layout, existing_layouts, require_shards
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.retries import Retries
from marginwire_streams.kafka.topics import JOURNAL, add_partitions, create_all
from marginwire_streams.kafka.transactions import ANY_PARTITION, Record
from marginwire_streams.reshard.custody import Custody, require_stopped

RECORDS_IN_A_COMMIT = 20_000


def reshard(cluster: Cluster, shards: int, replication_factor: int | None, say: Callable[[str], None]) -> None:
    if (before := existing_layouts(cluster)[-1].shards) == shards:
        return say(f"the book has {counted(shards, 'shard')} already")
    require_stopped(cluster)
    create_all(cluster, None, replication_factor)
    add_partitions(cluster, shards)
    retries = Retries()
    with closing(Custody(cluster, max(before, shards), retries)) as custody, ExitStack() as stack:
        custody.take()
        require_shards(cluster, before, retries)
        move = _Move(cluster, custody, retries, stack)
        for shard in range(before):
            say(f"shard {shard} of {before}: {counted(move.finish(shard), 'waiting event')} published")
        try:
            stretches = [move.begin(shard, shards) for shard in range(shards)]
        except CannotReshard as error:
            raise CannotRun(f"the book stays on {counted(before, 'shard')}: {error}") from None
        move.switch(stretches, before)
    unchanged = "each member's figures, calls and breaches are as they were"
    return say(f"the book has {counted(shards, 'shard')}, and {unchanged}")


class _Move:
    def __init__(self, cluster: Cluster, custody: Custody, retries: Retries, stack: ExitStack) -> None:
        self._cluster, self._custody, self._retries, self._stack = cluster, custody, retries, stack
        self._reader = stack.enter_context(Reader(cluster, retries))
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="marginwire-")))
        self._snapshots: list[memoryview] = []  # on disk, so that only one shard is in memory at a time
        self._before: dict[str, bytes] = {}
        self._after: dict[str, bytes] = {}

    def _progress(self, shard: int) -> Progress:
        return Progress.from_note(self._custody.offset_of(shard)[1]) or Progress(0)

    def finish(self, shard: int) -> int:
        """Publish what the journal still holds, as a worker would. Return how many events that was."""
        engine, _, stretch, is_new = recover(self._cluster, shard, *self._custody.offset_of(shard), self._retries)
        first = engine.sequence
        visibility = self._drain(engine, shard, [stretch.record(self._cluster)] if is_new else [])
        while engine.is_inside_step or engine.has_unseen_calls or engine.sequence < engine.numbered:
            # The sequencer would have written this step next. It lets no deadline pass, as no later input is read.
            is_on_wall_clock = visibility or engine.has_unseen_calls
            seen = Visibility(time.time(), *self._progress(shard), 0.0) if is_on_wall_clock else None
            record = encode_steps([Step(engine.clock, [], thinned=seen is not None, visibility=seen)])
            self._custody.commit([(self._cluster.topic(JOURNAL), record, None, shard)], {})
            self._drain(engine, shard, [])
        self._before |= digests(engine)
        with (self._folder / str(shard)).open("w+b") as file:
            file.writelines(engine.snapshot_parts())
            file.flush()
            self._snapshots.append(memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)))
        return engine.sequence - first

    def _drain(self, engine: Engine, shard: int, records: list[Record]) -> Visibility | None:
        """Return that of the last step."""
        position = committed = max(self._custody.offset_of(shard)[0], 0)
        visibility = None

        def commit() -> None:
            self._custody.commit(records, {shard: (position, Progress(engine.sequence, time.time()).note())})
            records.clear()

        for message in self._reader.read(JOURNAL, shard, position, self._reader.end(JOURNAL, shard)):
            for step in steps_of(message):
                visibility = step.visibility
                for output in engine.step(step):
                    topic = self._cluster.topic(output.topic)
                    records.append((topic, encode(output), record_key(output.key()), ANY_PARTITION))
            position = (message.offset() or 0) + 1
            if len(records) > RECORDS_IN_A_COMMIT and not engine.is_inside_step:
                commit()
        if records or position > committed:
            commit()
        return visibility

    def begin(self, shard: int, shards: int) -> Stretch:
        """Store a new shard's first snapshot, which nothing names yet."""
        self._custody.require()
        offset, sequence = self._reader.end(JOURNAL, shard), self._progress(shard).sequence
        state = gathered(self._snapshots, shard, shards, sequence).snapshot()
        engine = Engine.restore(state)
        self._after |= digests(engine)
        store = partial(SnapshotWriter(self._cluster).keep_for_good, shard, offset, state)
        begun = replace(Stretch.of_this_release(shard), offset=offset, sequence=sequence, clock=engine.clock)
        return replace(begun, shards=shards, snapshot_end=self._retries.retry("store a snapshot", store))

    def switch(self, stretches: list[Stretch], before: int) -> None:
        if differing := sorted({member for member, _ in self._before.items() ^ self._after.items()}):
            why = f"the figures of member {differing[0]} would change"
            raise CannotRun(f"the book stays on {counted(before, 'shard')}: {why}")
        layout = msgspec.json.encode(Layout(LAYOUT_VERSION, len(stretches), stretches[0].clock))
        records = [*(each.record(self._cluster) for each in stretches), (self._cluster.topic(LAYOUT), layout, None, 0)]
        offsets = {
            shard: (self._reader.end(JOURNAL, shard), Progress(self._progress(shard).sequence, time.time()).note())
            for shard in range(max(before, len(stretches)))
        }
        self._custody.commit(records, offsets)
