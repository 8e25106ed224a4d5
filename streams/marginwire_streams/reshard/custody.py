"""Standing in for the service in both of its groups, so that Kafka refuses our commits if a worker starts meanwhile."""

import time
from collections.abc import Iterable

from confluent_kafka import OFFSET_END

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.group import Committed, Group
from marginwire_streams.kafka.layout import LAYOUT
from marginwire_streams.kafka.retries import CALL_SECONDS, Retries
from marginwire_streams.kafka.topics import JOURNAL
from marginwire_streams.kafka.transactions import Record, Transactions

GROUPS = {"sequencer": LAYOUT, "shards": JOURNAL}
JOIN_SECONDS = 60
LEAVE_SECONDS = 2.0  # beyond the session's timeout, after which Kafka drops a worker that was killed
AGAIN = "The book is whole; stop every worker, and run this again"


def require_stopped(cluster: Cluster) -> None:
    admin, names = cluster.admin(), [cluster.prefix + each for each in GROUPS]
    deadline = time.monotonic() + int(cluster.client.get("session.timeout.ms", 10_000)) / 1000 + LEAVE_SECONDS

    def members() -> list[str]:
        answers = admin.describe_consumer_groups(names, request_timeout=CALL_SECONDS).values()
        return [member.host for each in answers for member in each.result().members]

    while hosts := Retries().retry("tell whether the service runs", members):
        if time.monotonic() > deadline:
            raise CannotRun(f"the service still runs, on {hosts[0].lstrip('/')}; stop every worker first")
        time.sleep(0.5)


class Custody:
    def __init__(self, cluster: Cluster, shards: int, retries: Retries) -> None:
        self._journal, self._baton = cluster.topic(JOURNAL), (cluster.topic(LAYOUT), 0)
        self._needed = {self._baton, *((self._journal, shard) for shard in range(shards))}
        self._transactions = Transactions(cluster, "shards", retries)
        self._sequencer, self._shards = self._groups = [
            Group(
                cluster,
                name,
                [topic],
                retries,
                on_assign=lambda committed: dict.fromkeys(committed, OFFSET_END),
                on_revoke=lambda partitions: None,
                on_lost=lambda partitions: None,
                on_expired=lambda partition: None,
            )
            for name, topic in GROUPS.items()
        ]
        self._expected: Committed = {}

    def close(self) -> None:
        for group in self._groups:
            group.close()

    def take(self) -> None:
        deadline = time.monotonic() + JOIN_SECONDS
        while not self._has_all(0.05):
            if time.monotonic() > deadline:
                raise CannotRun(f"a worker has started. {AGAIN}")
        self._expected = self._committed()

    def _has_all(self, seconds: float) -> bool:
        for group in self._groups:
            group.consumer.poll(seconds)
        return self._needed <= self._sequencer.positions.keys() | self._shards.positions.keys()

    def _committed(self) -> Committed:
        return self._sequencer.committed([self._baton]) | self._shards.committed(self._needed - {self._baton})

    def require(self) -> None:
        """Call it now and then, or Kafka takes us for dead."""
        if not self._has_all(0) or self._committed() != self._expected:
            raise CannotRun(f"a worker has started. {AGAIN}")

    def offset_of(self, shard: int) -> tuple[int, str]:
        return self._expected[self._journal, shard]

    def commit(self, records: Iterable[Record], offsets: dict[int, tuple[int, str]]) -> None:
        self.require()
        own: Committed = {(self._journal, shard): offset for shard, offset in offsets.items()}
        baton = {self._baton: (1, self._expected[self._baton][1])}
        if not self._transactions.commit(records, own, self._shards, (baton, self._sequencer)):
            raise CannotRun(f"Kafka did not confirm a transaction. {AGAIN}")
        self._expected |= own | baton
