"""Rebuilding a shard: the latest sound snapshot, then the journal, silently. A first start is the same path."""

import logging

from confluent_kafka import Message

from marginwire_models.engine.engine import Engine
from marginwire_models.engine.snapshot import UnreadableSnapshot
from marginwire_schemas.outputs import Output
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.journal.records import steps_of
from marginwire_streams.journal.snapshots import newest_first
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.retries import Retries
from marginwire_streams.kafka.topics import JOURNAL, SNAPSHOTS

log = logging.getLogger(__name__)


def recover(cluster: Cluster, shard: int, committed: int, note: str, retries: Retries) -> tuple[Engine, int]:
    """The engine as it stood at the committed offset, and the offset of the snapshot that it came from, or −1."""
    with Reader(cluster, retries) as reader:
        if committed < 0:
            _require_first_start(cluster, reader, shard)
            return Engine(shard), -1
        engine, snapshot = starting_point(reader, shard, committed)
        for message in reader.read(JOURNAL, shard, max(snapshot, 0), committed):
            apply_record(engine, message)
    if note.isdigit() and int(note) != engine.sequence:
        raise CannotRun(
            f"shard {shard} cannot start: replaying its journal gives {engine.sequence} events where {note} were "
            "published. If this is a new release, start the old one and stop it cleanly first"
        )
    return engine, snapshot


def starting_point(reader: Reader, shard: int, committed: int) -> tuple[Engine, int]:
    first_kept, end = reader.bounds(JOURNAL, shard)
    faults: list[str] = []
    if committed > end:
        raise CannotRun(
            f"shard {shard} cannot start: its journal ends at offset {end}, before its committed {committed}"
        )
    for snapshot in newest_first(reader, shard, faults):
        if snapshot.journal_offset > committed:
            raise CannotRun(
                f"shard {shard} cannot start: its committed offset {committed} lies before its snapshot at "
                f"{snapshot.journal_offset}, so events would go out twice; see 'Lost offsets' in docs/operations.md"
            )
        if snapshot.journal_offset < first_kept:
            faults.append(f"the snapshot at journal offset {snapshot.journal_offset} is older than that")
            continue  # a worker that had been replaced may have stored it after a later one
        try:
            engine = Engine.restore(snapshot.state)
        except UnreadableSnapshot as error:
            faults.append(f"the snapshot at journal offset {snapshot.journal_offset} {error}")
            continue
        _warn(shard, faults)
        return engine, snapshot.journal_offset
    if first_kept > 0:
        why = "; ".join(faults[:5]) or "it has no snapshot"
        raise CannotRun(f"shard {shard} cannot start: its journal has expired up to offset {first_kept}, and {why}")
    _warn(shard, faults)
    return Engine(shard), -1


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
