"""A shard as it stood at an earlier time, from the journal."""

import math
from collections.abc import Generator, Iterator
from contextlib import suppress
from operator import itemgetter

from confluent_kafka import TopicPartition

from marginwire_models.engine import snapshot
from marginwire_models.engine.engine import Engine
from marginwire_models.engine.snapshot import UnreadableSnapshot
from marginwire_models.engine.stored import Stored
from marginwire_schemas.journal import Step
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.journal.allocator import returning_memory
from marginwire_streams.journal.records import Progress, steps_of
from marginwire_streams.journal.snapshots import newest_first
from marginwire_streams.journal.stretches import Stretch, first_state, stretches_of
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.retries import CALL_SECONDS, Retries
from marginwire_streams.kafka.topics import ARCHIVE, JOURNAL, SNAPSHOTS


def committed_offsets(cluster: Cluster, shards: int) -> list[tuple[int, int]]:
    """For each shard, the journal offset that its published events reach to, and their number."""
    consumer = cluster.consumer("shards")  # it never subscribes, so the group does not notice it
    wanted = [TopicPartition(cluster.topic(JOURNAL), shard) for shard in range(shards)]
    try:
        answers = Retries().retry("tell the committed offsets", lambda: consumer.committed(wanted, CALL_SECONDS))
    finally:
        consumer.close()
    answers.sort(key=lambda each: each.partition)
    return [(max(each.offset, 0), (Progress.from_note(each.metadata) or Progress(0)).sequence) for each in answers]


def _stored_states(reader: Reader, stretch: Stretch, time: float, end: float) -> Iterator[tuple[Stored, int]]:
    """Newest first: a stretch's snapshots that are no later than `time` and that the journal still leads on from."""
    shard, first_kept = stretch.shard, reader.bounds(JOURNAL, stretch.shard)[0]
    for topic in (SNAPSHOTS, ARCHIVE):
        # On the wall clock, what was stored well after `time` need not be read to know that it is too late.
        before = reader.offset_at(topic, shard, time + 600) if topic == ARCHIVE and time < math.inf else None
        for stored in newest_first(reader, shard, [], topic, before):
            if stored.journal_offset <= stretch.offset:
                break
            with suppress(UnreadableSnapshot):
                if first_kept <= stored.journal_offset <= end:
                    state = snapshot.read(stored.state, detached=True)
                    if state.clock <= time:
                        yield state, stored.journal_offset
                    del state


@returning_memory()
def state_in(reader: Reader, stretch: Stretch, time: float, end: float = math.inf) -> tuple[Engine, int] | None:
    """The stretch's latest stored state that is no later than `time`, and the journal offset that it leads on to."""
    if time >= stretch.clock and (found := next(_stored_states(reader, stretch, time, end), None)):
        return Engine.load(found[0]), found[1]
    is_kept = reader.bounds(JOURNAL, stretch.shard)[0] <= stretch.offset
    return (first_state(reader, stretch), stretch.offset) if is_kept else None


def earliest_kept_state(reader: Reader, stretch: Stretch, end: float) -> tuple[Engine, int] | None:
    earliest = min(_stored_states(reader, stretch, math.inf, end), key=itemgetter(1), default=None)
    return earliest and (Engine.load(earliest[0]), earliest[1])


def latest_state(reader: Reader, shard: int, time: float = math.inf) -> tuple[Engine, int]:
    stretches = stretches_of(reader, shard)
    stretch = next((each for each in reversed(stretches) if each.clock <= time), stretches[0])
    if found := state_in(reader, stretch, time):
        return found
    raise CannotRun(f"the journal and snapshots of shard {shard} no longer reach back that far")


def steps_from(reader: Reader, shard: int, time: float) -> tuple[Engine, Generator[Step, None, None]]:
    engine, offset = latest_state(reader, shard, time)
    engine.keep_quiet()
    return engine, (step for message in reader.read(JOURNAL, shard, offset) for step in steps_of(message))
