"""Rebuilding a shard: the latest sound snapshot, then the journal, silently. A first start is the same path."""

import logging
from typing import NamedTuple

from confluent_kafka import Message
from msgspec.structs import replace

from marginwire_models.engine.engine import Engine
from marginwire_models.engine.snapshot import UnreadableSnapshot, read
from marginwire_models.engine.stored import Stored
from marginwire_models.engine.takeover import Takeover
from marginwire_models.rules import RULES_VERSION
from marginwire_schemas.outputs import Output
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.journal.allocator import returning_memory
from marginwire_streams.journal.published import published_since
from marginwire_streams.journal.records import Progress, steps_of
from marginwire_streams.journal.snapshots import SnapshotWriter, newest_first
from marginwire_streams.journal.stretches import Stretch, first_state, stretches_of
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.retries import Retries
from marginwire_streams.kafka.topics import JOURNAL, SNAPSHOTS

log = logging.getLogger(__name__)


class Recovered(NamedTuple):
    engine: Engine
    snapshot: int  # the journal offset of the one that it came from, or −1
    stretch: Stretch  # that it goes on in
    is_new_stretch: bool = False  # which counts only once it is committed


def recover(cluster: Cluster, shard: int, committed: int, note: str, retries: Retries) -> Recovered:
    """The engine as it stood at the committed offset; or, if other rules published up to there, as they left it."""
    with Reader(cluster, retries) as reader:
        stretch, progress = stretches_of(reader, shard)[-1], Progress.from_note(note)
        if stretch.rules > RULES_VERSION:
            raise CannotRun(
                f"shard {shard} cannot start: release {stretch.release} has taken it over, with later rules"
            )
        if committed < 0:
            _require_first_start(cluster, reader, shard)
            return Recovered(Engine(shard), -1, Stretch.of_this_release(shard), stretch.rules != RULES_VERSION)
        engine, snapshot = starting_point(reader, stretch, committed)
        takeover = Takeover(engine)
        for message in reader.read(JOURNAL, shard, max(snapshot, 0), committed):
            takeover.note_replayed(apply_record(engine, message))
        if stretch.rules == RULES_VERSION and (progress is None or progress.sequence == engine.sequence):
            return Recovered(engine, snapshot, stretch)
        published = _published(reader, takeover, shard) if committed > max(snapshot, 0) else []
    sequence = progress.sequence if progress else max([engine.sequence, *(each.sequence for each in published)])
    begun = replace(Stretch.of_this_release(shard), offset=committed, sequence=sequence, clock=engine.clock)
    why = f"was taken over from release {stretch.release} by {begun.release}"
    if stretch.rules == RULES_VERSION:
        why += f", whose replay gave {engine.sequence} events where {sequence} were published"
    state = takeover.finish([each for each in published if each.sequence <= sequence], sequence, why)
    log.info("shard %d %s", shard, why)
    end = retries.retry("store a snapshot", lambda: SnapshotWriter(cluster).keep_for_good(shard, committed, state))
    return Recovered(Engine.restore(state), -1, replace(begun, snapshot_end=end), is_new_stretch=True)


def _published(reader: Reader, takeover: Takeover, shard: int) -> list[Output]:
    published = published_since(reader, shard, takeover.first_sequence)
    if not published.is_whole and takeover.would_miss_any(published.events):
        raise CannotRun(
            f"shard {shard} cannot be taken over: some of what it published since its last snapshot may have expired. "
            "Start the release that crashed, and stop it cleanly first"
        )
    return published.events


def rebuilt(cluster: Cluster, stretch: Stretch, position: int, retries: Retries) -> Engine:
    """The engine of a worker that has come as far as `position`."""
    with Reader(cluster, retries) as reader:
        engine, snapshot = starting_point(reader, stretch, position)
        for message in reader.read(JOURNAL, stretch.shard, max(snapshot, 0), position):
            apply_record(engine, message)
    return engine


@returning_memory()
def starting_point(reader: Reader, stretch: Stretch, committed: int) -> tuple[Engine, int]:
    shard = stretch.shard
    first_kept, end = reader.bounds(JOURNAL, shard)[0], reader.end(JOURNAL, shard)
    faults: list[str] = []
    if committed > end:
        raise CannotRun(
            f"shard {shard} cannot start: its journal ends at offset {end}, before its committed {committed}"
        )
    if found := _latest_sound(reader, stretch, committed, first_kept, faults):
        _warn(shard, faults)
        return Engine.load(found[0]), found[1]
    _require_not_rewound(shard, committed, stretch.offset)
    if first_kept > stretch.offset:
        why = "; ".join(faults[:5]) or "it has no snapshot"
        raise CannotRun(f"shard {shard} cannot start: its journal has expired up to offset {first_kept}, and {why}")
    _warn(shard, faults)
    return first_state(reader, stretch), stretch.offset or -1


def _latest_sound(
    reader: Reader, stretch: Stretch, committed: int, first_kept: int, faults: list[str]
) -> tuple[Stored, int] | None:
    """Only read, so that its bytes are freed before the book is built."""
    for snapshot in newest_first(reader, stretch.shard, faults):
        _require_not_rewound(stretch.shard, committed, snapshot.journal_offset)
        if snapshot.journal_offset <= stretch.offset:  # of earlier rules
            continue
        if snapshot.journal_offset < first_kept:
            faults.append(f"the snapshot at journal offset {snapshot.journal_offset} is older than that")
            continue  # a worker that had been replaced may have stored it after a later one
        try:
            return read(snapshot.state, detached=True), snapshot.journal_offset
        except UnreadableSnapshot as error:
            faults.append(f"the snapshot at journal offset {snapshot.journal_offset} {error}")
    return None


def _require_not_rewound(shard: int, committed: int, snapshot: int) -> None:
    if snapshot > committed:
        raise CannotRun(
            f"shard {shard} cannot start: its committed offset {committed} lies before its snapshot at "
            f"{snapshot}, so events would go out twice; see 'Lost offsets' in docs/operations.md"
        )


def _warn(shard: int, faults: list[str]) -> None:
    if faults:
        log.warning("shard %d falls back to an earlier state: %s", shard, "; ".join(faults[:5]))


def _require_first_start(cluster: Cluster, reader: Reader, shard: int) -> None:
    """Kafka forgets an idle group's offsets. To start from 0 then would publish every call and payment again."""
    if reader.bounds(SNAPSHOTS, shard)[1] > 0:
        latest = next(newest_first(reader, shard, []), None)
        hint = f" (its latest snapshot is at journal offset {latest.journal_offset})" if latest else ""
        raise CannotRun(
            f"shard {shard} cannot start: it has run before{hint}, but the group {cluster.prefix}shards has lost "
            "its offset; see 'Lost offsets' in docs/operations.md"
        )
    if first_kept := reader.bounds(JOURNAL, shard)[0]:
        raise CannotRun(f"shard {shard} cannot start: its journal has expired up to offset {first_kept} unread")


def apply_record(engine: Engine, message: Message) -> list[Output]:
    return [output for step in steps_of(message) for output in engine.step(step)]
