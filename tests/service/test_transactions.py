"""Each of librdkafka's classes of error, and a worker that has been replaced, on Apache Kafka."""

import threading
from contextlib import closing

import pytest
from confluent_kafka import KafkaError, KafkaException

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.group import Group
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.retries import Retries
from marginwire_streams.kafka.topics import create_missing
from marginwire_streams.kafka.transactions import Transactions
from tests.support.service import produce, wait_until


class Copier:
    """The least that a role is: one partition in, one out."""

    def __init__(self, cluster):
        self.cluster, self.source, self.lost = cluster, (cluster.topic("in"), 0), []
        self.transactions = Transactions(cluster, "copier", Retries())
        self.group = Group(
            cluster,
            "copier",
            ["in"],
            Retries(),
            on_assign=lambda committed: {each: max(at, 0) for each, (at, _) in committed.items()},
            on_revoke=lambda partitions: None,
            on_lost=self.lost.extend,
            on_expired=lambda partition: None,
        )
        wait_until(lambda: self.group.take(1, 0.05) or self.group.positions, "the partition")

    def close(self):
        self.group.close()

    def commit(self, value, offset=1):
        records = [(self.cluster.topic("out"), value, None, 0)]
        return self.transactions.commit(records, {self.source: (offset, "")}, self.group)

    def outcome(self):
        offset, _ = self.group.committed([self.source])[self.source]
        with Reader(self.cluster) as reader:
            end = wait_until(lambda: reader.bounds("out", 0)[1], "the transaction's marker")
            return offset, [each.value() for each in reader.read("out", 0, 0, end)]


class FailingOnce:
    """A real producer whose first commit raises `error`."""

    def __init__(self, producer, error):
        self.calls, self._producer, self._errors = [], producer, [error]

    def __getattr__(self, name):
        self.calls.append(name)
        return getattr(self._producer, name)

    def commit_transaction(self, seconds):
        self.calls.append("commit_transaction")
        if self._errors:
            self._producer.flush()
            raise KafkaException(self._errors.pop())
        self._producer.commit_transaction(seconds)


def cluster_with_topics(brokers, prefix, **client):
    cluster = Cluster(brokers, prefix, client)
    create_missing(cluster, {"in": 1, "out": 1})
    return cluster


@pytest.fixture
def copier(brokers, prefix):
    with closing(Copier(cluster_with_topics(brokers, prefix))) as copier:
        yield copier


def failing(copier, code, **kind):
    producer = copier.transactions._producer = FailingOnce(copier.transactions._producer, KafkaError(code, **kind))
    return producer


def ends_with_only(copier, value):
    return wait_until(lambda: (outcome := copier.outcome())[1] and outcome, "a record") == (1, [value])


def test_retriable_error_repeats_the_call_and_nothing_else(copier):
    producer = failing(copier, KafkaError._TIMED_OUT, retriable=True)
    assert copier.commit(b"once")
    assert (producer.calls.count("begin_transaction"), producer.calls.count("commit_transaction")) == (1, 2)
    assert ends_with_only(copier, b"once")


def test_abortable_error_aborts_and_keeps_the_producer(copier):
    producer = failing(copier, KafkaError.UNKNOWN_PRODUCER_ID, txn_requires_abort=True)
    assert not copier.commit(b"aborted", 7)
    assert producer.calls[-1] == "abort_transaction"
    assert copier.commit(b"again")
    assert copier.transactions._producer is producer
    assert ends_with_only(copier, b"again")


def test_fatal_error_replaces_the_producer_which_ends_its_transaction(copier):
    producer = failing(copier, KafkaError._FATAL, fatal=True)
    assert not copier.commit(b"abandoned", 7)
    assert "abort_transaction" not in producer.calls
    assert copier.commit(b"again")
    assert copier.transactions._producer is not producer
    assert ends_with_only(copier, b"again")


def test_fenced_producer_commits_nothing_and_is_replaced(copier):
    copier.cluster.producer({"transactional.id": copier.transactions._id}).init_transactions(30)
    assert not copier.commit(b"fenced", 7)
    assert copier.commit(b"again")
    assert ends_with_only(copier, b"again")


def test_producer_that_never_returns_from_sending_offsets_is_replaced(copier):
    stuck, release = failing(copier, KafkaError._FAIL), threading.Event()
    stuck.send_offsets_to_transaction = lambda *_: release.wait(60)
    assert not copier.commit(b"stuck", 7)
    release.set()
    assert copier.commit(b"again")
    assert ends_with_only(copier, b"again")


@pytest.mark.parametrize("call", ["commit_transaction", "abort_transaction"])
def test_producer_that_times_out_for_ever_is_replaced(copier, monkeypatch, call):
    def time_out(_):
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "timed out", retriable=True))

    monkeypatch.setattr("marginwire_streams.kafka.transactions.RETRY_SECONDS", 1)
    setattr(failing(copier, KafkaError._INCONSISTENT, txn_requires_abort=True), call, time_out)
    assert not copier.commit(b"stuck", 7)
    assert copier.commit(b"again")
    assert ends_with_only(copier, b"again")


def test_error_that_no_wait_mends_ends_the_role(copier):
    failing(copier, KafkaError.TOPIC_AUTHORIZATION_FAILED, txn_requires_abort=True)
    with pytest.raises(CannotRun, match="Kafka refused to commit"):
        copier.commit(b"refused")


def test_replaced_worker_commits_nothing_with_its_old_member_id_or_with_none(brokers, prefix, monkeypatch):
    impatient = {"session.timeout.ms": "1500", "max.poll.interval.ms": "1500"}
    with closing(Copier(cluster_with_topics(brokers, prefix, **impatient))) as zombie:
        old_membership = zombie.group.membership()
        with closing(Copier(Cluster(brokers, prefix))) as heir:  # has the partition only once the zombie is out
            assert not zombie.commit(b"no member id", 7)
            monkeypatch.setattr(zombie.group, "membership", lambda: old_membership)
            assert not zombie.commit(b"old member id", 7)
            assert heir.commit(b"heir")
            assert ends_with_only(heir, b"heir")
            wait_until(lambda: zombie.group.take(1, 0.05) or zombie.lost, "the zombie to hear of it")
            assert zombie.lost == [zombie.source]


def test_record_that_the_client_delivers_again_is_not_taken_again(copier, brokers, prefix):
    def take(count):
        taken = []
        wait_until(lambda: taken.extend(copier.group.take(10, 0.05)) or len(taken) >= count, "records")
        return [each.value() for each in taken]

    produce(brokers, prefix, [("in", b"a"), ("in", b"b")])
    assert take(2) == [b"a", b"b"]
    copier.group.rewind({copier.source: 0})
    copier.group.positions[copier.source] = 2
    produce(brokers, prefix, [("in", b"c")])
    assert take(1) == [b"c"]
