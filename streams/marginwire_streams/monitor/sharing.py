"""Which monitor copies which shard. Kafka's group decides, and each owner notes its address with the offset."""

from collections.abc import Callable
from contextlib import suppress

from confluent_kafka import OFFSET_END, KafkaException, TopicPartition

from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.group import Committed, Group, Partition
from marginwire_streams.kafka.retries import Retries
from marginwire_streams.kafka.topics import JOURNAL

GROUP = "monitors"
LOOK_SECONDS = 0.5


class Sharing:
    def __init__(self, cluster: Cluster, shards: int, address: str, retries: Retries) -> None:
        self.address = address
        self.own: frozenset[int] | None = None  # until it has joined
        self.owners: dict[int, str] = {}
        self._partitions = [(cluster.topic(JOURNAL), shard) for shard in range(shards)]
        self._group = Group(
            cluster,
            GROUP,
            [JOURNAL],
            retries,
            on_assign=self._start,
            on_revoke=lambda partitions: None,
            on_lost=lambda partitions: None,
            on_expired=lambda partition: None,
        )

    def _start(self, committed: Committed) -> dict[Partition, int]:
        return dict.fromkeys(committed, OFFSET_END)

    def run(self, goes_on: Callable[[], bool]) -> None:
        group = self._group
        try:
            while goes_on():
                group.consumer.poll(LOOK_SECONDS)
                group.consumer.pause(group.consumer.assignment())  # the copies read the journal by themselves
                own = [each for each in self._partitions if each in group.positions]
                self.own = frozenset(shard for _, shard in own) if group.joined else self.own
                self.owners = {shard: note for (_, shard), (_, note) in group.committed(self._partitions).items()}
                if unnoted := [TopicPartition(*x, 0, self.address) for x in own if self.owners[x[1]] != self.address]:
                    with suppress(KafkaException):  # a rebalance is under way
                        group.consumer.commit(offsets=unnoted, asynchronous=False)
        finally:
            group.close()
