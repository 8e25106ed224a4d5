"""Snapshots in Kafka: a partition for each shard, in checksummed chunks.

They are written outside any transaction. A snapshot is a pure function of the journal up to its offset, so one from a
worker that has been replaced is as good as any, and one that was cut short is simply never whole.
"""

import hashlib
import io
import logging
import os
import struct
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException, Message, Producer, TopicPartition

from marginwire_streams.journal.differences import Base, applied, plan_of
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.topics import ARCHIVE, SNAPSHOTS, TAKEOVER_SNAPSHOTS

CHUNK_VERSION, DIFFERENCE_VERSION = 1, 2
LEAST_FOR_DIFFERENCES = 8_000_000  # bytes; a smaller snapshot is always whole
CHUNK_BYTES = 900_000
READ_CHUNKS = 32  # at a time, so that a snapshot is in memory little more than once
CHUNK_PAUSE_SECONDS = 0.02  # unless somebody waits for it, so that a snapshot does not crowd out calls at the broker
KEPT = 3  # whole ones, with the differences after them
WRITE_SECONDS = 20
TIDY_SECONDS = 8
ARCHIVE_SECONDS = 1800  # between the copies that questions about the past start from

_HEADER = struct.Struct("<BQ32sII")  # version, journal offset, SHA-256 of that and the whole state, number, count

State = bytes | Sequence[memoryview]  # whole, or in parts

log = logging.getLogger(__name__)


class Snapshot(NamedTuple):
    journal_offset: int  # of the first record that it has not seen
    state: bytes
    stored_at: int


def _parts(state: State) -> Sequence[memoryview]:
    return [memoryview(state)] if isinstance(state, bytes) else state


def _checksum(journal_offset: int, state: State) -> bytes:
    digest = hashlib.sha256()
    for part in _parts(state):
        digest.update(part)
    digest.update(journal_offset.to_bytes(8))
    return digest.digest()


def chunks_of(journal_offset: int, state: State, version: int = CHUNK_VERSION) -> Iterator[bytes]:
    checksum, left = _checksum(journal_offset, state), deque(_parts(state))
    count = -(-sum(map(len, left)) // CHUNK_BYTES)
    for number in range(count):
        pieces, room = [memoryview(_HEADER.pack(version, journal_offset, checksum, number, count))], CHUNK_BYTES
        while left and room:
            part = left.popleft()
            pieces.append(part[:room])
            if len(part) > room:
                left.appendleft(part[room:])
            room -= len(pieces[-1])
        yield b"".join(pieces)


def _joined(chunks: dict[int, bytes]) -> bytes:
    """Each chunk is let go as it is copied."""
    whole = io.BytesIO()
    for number in sorted(chunks):
        whole.write(chunks.pop(number))
    return whole.getvalue()


def newest_first(
    reader: Reader, shard: int, faults: list[str], topic: str = SNAPSHOTS, before: int | None = None
) -> Iterator[Snapshot]:
    """The shard's sound snapshots. What is wrong with the others is added to `faults`."""
    found: dict[tuple[int, bytes, int], dict[int, bytes]] = {}
    first, end = reader.bounds(topic, shard)
    end, wanted = end if before is None else before, 1
    while end > first:
        start, wanted = max(first, end - wanted), 1
        for message in reversed(list(reader.read(topic, shard, start, end))):
            record = message.value() or b""
            if len(record) < _HEADER.size or record[0] not in (CHUNK_VERSION, DIFFERENCE_VERSION):
                faults.append(f"record {message.offset()} is not a chunk in format {CHUNK_VERSION}")
                continue
            _, offset, checksum, number, count = _HEADER.unpack_from(record)
            chunks = found.setdefault((offset, checksum, count), {})
            chunks[number], wanted = record[_HEADER.size :], min(max(number, 1), READ_CHUNKS)
            if len(chunks) == count:
                del found[offset, checksum, count]
                state = _joined(chunks)
                if _checksum(offset, state) != checksum:
                    faults.append(f"the snapshot at journal offset {offset} fails its checksum")
                elif record[0] == CHUNK_VERSION or (state := _on_its_base(reader, shard, state)):
                    yield Snapshot(offset, state, message.offset() or 0)
                else:
                    faults.append(f"the snapshot at journal offset {offset} has lost the one that it builds on")
        end = start
    faults += [f"the snapshot at journal offset {offset} lacks chunks" for offset, _, _ in found]


def _on_its_base(reader: Reader, shard: int, difference: bytes) -> bytes:
    plan, changed = plan_of(difference)
    base = next(newest_first(reader, shard, [], SNAPSHOTS, plan.base_end), None)
    return (base and base.journal_offset == plan.base_journal_offset and applied(plan, changed, base.state)) or b""


def _starts_before(reader: Reader, shard: int, end: int) -> Iterator[int]:
    """Where earlier whole snapshots that were written to their end start, newest first, from their last chunks."""
    first = reader.bounds(SNAPSHOTS, shard)[0]
    while end > first:
        end -= 1
        for message in list(reader.read(SNAPSHOTS, shard, end, end + 1)):
            if len(record := message.value() or b"") >= _HEADER.size and record[0] <= DIFFERENCE_VERSION:
                *_, number, count = _HEADER.unpack_from(record)
                end = max(end - number, first)
                if number == count - 1 and record[0] == CHUNK_VERSION:
                    yield end


def _give_way() -> None:
    """On Linux a priority is the thread's own, and the threads that it starts inherit it."""
    if sys.platform == "linux":
        os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), min(os.nice(0) + 5, 19))


class SnapshotWriter:
    """Writes on a thread of its own, so that margining pauses only while the state is copied."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self._topic = cluster, cluster.topic(SNAPSHOTS)
        self._thread = ThreadPoolExecutor(1, "snapshots", initializer=_give_way)
        self._tidier = ThreadPoolExecutor(
            1, "old-snapshots", initializer=_give_way
        )  # apart, so that no hand-over waits for it
        self._latest: Future[None] | None = None
        self._tidying: Future[None] | None = None
        self._producer: Producer | None = None
        self._is_awaited = threading.Event()
        self._archived: dict[int, float] = {}
        self._stored_at: dict[int, deque[int]] = {}
        self._bases: dict[int, Base] = {}

    @property
    def is_idle(self) -> bool:
        return self._latest is None or self._latest.done()

    def write(self, shard: int, journal_offset: int, state: State) -> None:
        self._is_awaited.clear()
        self._latest = self._thread.submit(self._write, shard, journal_offset, state)

    def forget(self, shard: int) -> None:
        """Its next owner may delete what we have stored."""
        self._thread.submit(self._bases.pop, shard, None)

    def wait_until_stored(self) -> None:
        self._is_awaited.set()
        if self._latest is not None:
            wait([self._latest], WRITE_SECONDS)

    def wait(self) -> None:
        """Also until old snapshots are deleted."""
        self.wait_until_stored()
        if self._tidying is not None:
            wait([self._tidying], TIDY_SECONDS)

    def keep_for_good(self, shard: int, journal_offset: int, state: State) -> int:
        """The snapshot that a new stretch of the journal starts from. Return the offset after its last chunk."""
        self._is_awaited.set()
        return max(self._produce(self._cluster.topic(TAKEOVER_SNAPSHOTS), shard, chunks_of(journal_offset, state))) + 1

    def _write(self, shard: int, journal_offset: int, state: State) -> None:
        try:
            parts = _parts(state)
            size = self._store_difference(shard, journal_offset, parts) or self._store_whole(
                shard, journal_offset, parts
            )
            fields = {"shard": shard, "offset": journal_offset, "bytes": size}
            log.info("shard %d has a new snapshot", shard, extra={"fields": fields})
            if time.monotonic() - self._archived.setdefault(shard, time.monotonic()) > ARCHIVE_SECONDS:
                self._archived[shard] = time.monotonic()
                self._produce(self._cluster.topic(ARCHIVE), shard, chunks_of(journal_offset, state))
        except KafkaException as failure:
            log.error("shard %d could not store a snapshot: %s", shard, failure.args[0].str())
        except Exception:
            log.exception("shard %d could not store a snapshot", shard)

    def _store_whole(self, shard: int, journal_offset: int, parts: Sequence[memoryview]) -> int:
        self._bases.pop(shard, None)
        offsets, size = self._produce(self._topic, shard, chunks_of(journal_offset, parts)), sum(map(len, parts))
        self._tidying = self._tidier.submit(self._tidy, shard, min(offsets))
        if size >= LEAST_FOR_DIFFERENCES:
            self._bases[shard] = Base.of(parts, offsets, journal_offset)
        return size

    def _store_difference(self, shard: int, journal_offset: int, parts: Sequence[memoryview]) -> int:
        """Return its size, or 0 if a whole snapshot is due."""
        if (base := self._bases.get(shard)) is None:
            return 0
        size = sum(map(len, difference := base.difference(parts)))
        with Reader(self._cluster) as reader:
            if size > base.room or reader.bounds(SNAPSHOTS, shard)[0] > base.start:
                return 0
        self._produce(self._topic, shard, chunks_of(journal_offset, difference, DIFFERENCE_VERSION))
        base.room -= size
        return size

    def _produce(self, topic: str, shard: int, chunks: Iterator[bytes]) -> list[int]:
        results: list[KafkaError | int] = []

        def note(error: KafkaError | None, message: Message) -> None:
            results.append(error or message.offset() or 0)

        # A new one waits half a second for its id. It is kept only after a success, so no failure outlasts a snapshot.
        producer, self._producer = self._producer, None
        producer = (
            self._cluster.producer({"message.timeout.ms": WRITE_SECONDS * 1000}) if producer is None else producer
        )
        for chunk in chunks:
            while len(producer) >= 32:
                producer.poll(0.01)
            producer.produce(topic, chunk, partition=shard, on_delivery=note)
            self._is_awaited.wait(CHUNK_PAUSE_SECONDS)
        producer.flush()
        if error := next((each for each in results if isinstance(each, KafkaError)), None):
            raise KafkaException(error)
        self._producer = producer
        return [each for each in results if isinstance(each, int)]

    def _tidy(self, shard: int, newest: int) -> None:
        try:
            self._delete_old(shard, newest)
        except Exception as error:
            log.warning("shard %d could not delete its old snapshots: %s", shard, error)

    def _delete_old(self, shard: int, newest: int) -> None:
        if shard not in self._stored_at:  # earlier processes' count too, or restarts would pile them up
            with Reader(self._cluster) as reader:
                starts = sorted(islice(_starts_before(reader, shard, newest), KEPT))
            self._stored_at[shard] = deque(starts, maxlen=KEPT)
        stored_at = self._stored_at[shard]
        if not stored_at or newest > stored_at[-1]:
            stored_at.append(newest)
        if len(stored_at) == KEPT:
            admin = self._cluster.admin()
            for future in admin.delete_records([TopicPartition(self._topic, shard, stored_at[0])]).values():
                future.result(WRITE_SECONDS)
