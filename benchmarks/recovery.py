"""Recovering a shard of the standard book from Apache Kafka: from its snapshot, and from its whole journal."""

from benchmarks.book import Book
from benchmarks.measure import Result, seconds
from marginwire_models.engine.engine import Engine
from marginwire_models.queries.warm_up import warm_up
from marginwire_schemas.journal import Step
from marginwire_streams.journal.recovery import recover
from marginwire_streams.journal.snapshots import SnapshotWriter
from marginwire_streams.journal.stretches import Stretch
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.retries import Retries
from marginwire_streams.kafka.topics import JOURNAL, create_all
from marginwire_streams.sequencer.records import journal_records, split_by_shard
from tests.support.broker import LocalKafka

ROUNDS = 3


def write_journal(cluster: Cluster, book: Book) -> int:
    """The book's history in the largest steps that the sequencer makes, which are the quickest to replay."""
    producer, count = cluster.producer(), 0
    producer.produce(*Stretch.of_this_release(0).record(cluster))
    for step in book.steps():
        for record in journal_records(split_by_shard([step], 1, step.clock)[0]):
            producer.produce(cluster.topic(JOURNAL), record, partition=0)
            count += 1
        producer.flush()
    return count


def run() -> list[Result]:
    warm_up()
    engines: list[Engine] = []
    with LocalKafka() as kafka:
        cluster = Cluster(kafka.address)
        create_all(cluster, shards=1)
        end = write_journal(cluster, Book())

        def back_at_work() -> None:
            engine = recover(cluster, 0, end, "", Retries()).engine
            engines.append(engine)
            engine.step(Step(0.0, []))

        replaying = []
        for _ in range(ROUNDS):
            engines.clear()
            replaying.append(seconds(back_at_work))
        replayed = engines.pop()
        writer = SnapshotWriter(cluster)
        writer.write(0, end, replayed.snapshot())
        writer.wait()
        restoring = []
        for _ in range(ROUNDS):
            engines.clear()
            restoring.append(seconds(back_at_work))
    count = len(replayed.state.accounts.definitions)
    if (engines[0].state.accounts.figures[:count] != replayed.state.accounts.figures[:count]).any():
        raise AssertionError("the restored shard has other margins than the replayed one")
    return [
        Result("Restoring 1,000,000 positions", "replaying their journal", "shard", restoring, replaying, target=5),
        Result("From assignment to work", "", "shard", restoring, [], target=10),
    ]
