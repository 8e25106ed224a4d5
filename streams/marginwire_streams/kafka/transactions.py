"""Records and the offsets that they came from, committed together or not at all."""

import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition

from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.group import Committed, Group
from marginwire_streams.kafka.retries import CALL_SECONDS, Retries, refuse_if_lasting

# A dead worker's open transaction holds up readers for this long.
TIMEOUT_MS = 10_000
STUCK_SECONDS = CALL_SECONDS + 1
RETRY_SECONDS = TIMEOUT_MS / 1000
ANY_PARTITION = -1

Record = tuple[Any, ...]  # the arguments of `Producer.produce`: topic, value, key, partition, and perhaps more

log = logging.getLogger(__name__)


class Transactions:
    """librdkafka's classes of error:

    - retriable: the same call is made again, until the transaction would have timed out; then it counts as fatal;
    - abortable: the transaction is aborted;
    - fatal, which includes being fenced: the producer is replaced, and that ends whatever the old one had open.

    After the last two `commit` returns False, and the caller asks the group what was committed.
    """

    def __init__(self, cluster: Cluster, role: str, retries: Retries) -> None:
        self._cluster, self._retries = cluster, retries
        self._id = f"{cluster.prefix}{role}-{uuid.uuid4().hex[:12]}"
        self._producer = self._start_producer()

    def _start_producer(self) -> Producer:
        since = time.monotonic()
        while True:
            producer = self._cluster.producer({"transactional.id": self._id, "transaction.timeout.ms": TIMEOUT_MS})
            try:
                start = partial(producer.init_transactions, CALL_SECONDS)
                self._retries.retry("start transactions", start, _is_retriable)
            except KafkaException as failure:
                self._retries.wait("start transactions", failure.args[0].str(), since)
            else:
                return producer

    def commit(
        self, records: Iterable[Record], offsets: Committed, group: Group, *more: tuple[Committed, Group]
    ) -> bool:
        memberships = [(own, each.membership()) for own, each in ((offsets, group), *more)]
        if any(membership is None for _, membership in memberships):
            return False
        try:
            self._begin()  # 1
            self._produce(records)  # 2
            for own, membership in memberships:
                self._send_offsets(own, membership)  # 3
            self._commit()  # 4
        except KafkaException as failure:
            self._recover(failure.args[0])
            return False
        return True

    def _begin(self) -> None:
        self._producer.poll(0)
        self._producer.begin_transaction()

    def _produce(self, records: Iterable[Record]) -> None:
        produce = self._producer.produce
        for record in records:
            try:
                produce(*record)
            except BufferError:
                self._produce_when_there_is_room(record)

    def _produce_when_there_is_room(self, record: Record) -> None:
        since = time.monotonic()
        while True:
            self._producer.poll(0.05)
            try:
                return self._producer.produce(*record)
            except BufferError:
                self._retries.wait("take our records", "the queue is full", since)

    def _send_offsets(self, offsets: Committed, membership: Any) -> None:
        positions = [TopicPartition(*partition, offset, note) for partition, (offset, note) in offsets.items()]
        if positions:
            send = self._producer.send_offsets_to_transaction
            self._retry("take our offsets", lambda seconds: _in_time(lambda: send(positions, membership, seconds)))

    def _commit(self) -> None:
        self._retry("commit", self._producer.commit_transaction)

    def _retry(self, doing: str, call: Callable[[float], None]) -> None:
        """Not for ever: after a broker's restart, a producer may never reach its coordinator again."""
        last = time.monotonic() + RETRY_SECONDS
        self._retries.retry(
            doing, lambda: call(CALL_SECONDS), lambda error: _is_retriable(error) and time.monotonic() < last
        )

    def _recover(self, error: KafkaError) -> None:
        refuse_if_lasting(error, "take our records")
        log.warning("a transaction failed and will be made again: %s", error.str())
        if error.txn_requires_abort():
            try:
                return self._retry("abort", self._producer.abort_transaction)
            except KafkaException as failure:
                log.warning("it could not be aborted: %s", failure.args[0].str())
        self._producer = self._start_producer()
        return None


def _is_retriable(error: KafkaError) -> bool:
    return error.retriable() and not error.txn_requires_abort()


def _in_time(call: Callable[[], None]) -> None:
    """After a broker's restart, librdkafka 2.16 may never return from sending offsets, whatever its timeout.

    Such a call is left to its thread. The error is of no class that keeps the producer, and the next one fences it.
    """
    outcome: Future[None] = Future()

    def run() -> None:
        try:
            call()
        except Exception as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)

    threading.Thread(target=run, name="offsets", daemon=True).start()
    if not wait([outcome], STUCK_SECONDS).done:
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "sending the offsets got no answer"))
    outcome.result()
