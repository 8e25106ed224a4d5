"""A real Apache Kafka of three nodes on loopback. Each is a broker and a controller, so any one may be lost."""

import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Self, TypeVar

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, ClusterMetadata

from tests.support.broker import HOST, QUIET, START_SECONDS, BrokerError, LocalKafka, free_ports, new_cluster_id

NODES = 3
STATE_PARTITIONS = 3  # of each internal topic, so that every node starts as a coordinator
GROUPS, TRANSACTIONS = "__consumer_offsets", "__transaction_state"

CLUSTER_SETTINGS = {
    "min.insync.replicas": 2,  # the offsets topic has no setting of its own
    "offsets.topic.num.partitions": STATE_PARTITIONS,
    "offsets.topic.replication.factor": NODES,
    "transaction.state.log.min.isr": 2,
    "transaction.state.log.num.partitions": STATE_PARTITIONS,
    "transaction.state.log.replication.factor": NODES,
}

Found = TypeVar("Found")


class Node(LocalKafka):
    """Its `start` returns only once a second node runs too."""

    heap = "400m"

    def __init__(
        self, id: int, cluster_id: str, ports: Sequence[int], settings: Mapping[str, object], plugins: Path | None
    ) -> None:
        super().__init__(settings={"node.id": id, **settings}, plugins=plugins, spare_ports=ports)
        self.id, self._cluster_id = id, cluster_id

    def __repr__(self) -> str:
        return f"node {self.id}"


class LocalCluster:
    """Its ports and data last until the `with` block ends. `settings` override every node's properties."""

    def __init__(self, *, settings: Mapping[str, object] | None = None, plugins: Path | None = None) -> None:
        spare, cluster_id = free_ports(3 * NODES), new_cluster_id()
        ports = {number + 1: spare[number::NODES] for number in range(NODES)}
        voters = ",".join(f"{id}@{HOST}:{controller}" for id, (_, _, controller) in ports.items())
        settings = {**CLUSTER_SETTINGS, "controller.quorum.voters": voters, **(settings or {})}
        self.nodes = [Node(id, cluster_id, own, settings, plugins) for id, own in ports.items()]
        self.address = ",".join(node.address for node in self.nodes)

    def __enter__(self) -> Self:
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_: object) -> None:
        for node in self.nodes:
            node.__exit__()

    def start(self) -> Self:
        """Start every node that is down. They start together, since none is ready without a majority."""
        with ThreadPoolExecutor(NODES) as threads:
            list(threads.map(Node.start, self.nodes))
        self.wait_until_in_sync()
        return self

    def leader_of(self, topic: str, partition: int) -> Node:
        """After a fault, it waits for a leader that is neither down nor frozen."""

        def leader() -> Node | None:
            with suppress(KeyError):
                id = _metadata(self._answering()[0]).topics[topic].partitions[partition].leader
                return next((node for node in self._answering() if node.id == id), None)
            return None

        return _wait_for(leader, f"partition {partition} of {topic} has no leader")

    def group_coordinator(self, group: str) -> Node:
        return self.leader_of(GROUPS, _state_partition(group))

    def transaction_coordinator(self, transactional_id: str) -> Node:
        return self.leader_of(TRANSACTIONS, _state_partition(transactional_id))

    def transaction_coordinators(self) -> list[Node]:
        """Every node that coordinates some transactional ids."""
        leaders = {self.leader_of(TRANSACTIONS, partition) for partition in range(STATE_PARTITIONS)}
        return [node for node in self.nodes if node in leaders]

    def wait_until_in_sync(self) -> None:
        """Until the nodes that answer are the only brokers and the only replicas in sync, and each of them says so."""
        ids = {node.id for node in self._answering()}

        def is_in_sync(metadata: ClusterMetadata) -> bool:
            partitions = [each for topic in metadata.topics.values() for each in topic.partitions.values()]
            return set(metadata.brokers) == ids and all(
                set(each.isrs) == live and each.leader in live
                for each in partitions
                if (live := ids.intersection(each.replicas))
            )

        _wait_for(lambda: all(is_in_sync(_metadata(node)) for node in self._answering()), "the replicas are behind")

    def _answering(self) -> list[Node]:
        if not (nodes := [node for node in self.nodes if node.running and not node.frozen]):
            raise BrokerError("every node is down or frozen")
        return nodes


def _metadata(node: Node) -> ClusterMetadata:
    return AdminClient({"bootstrap.servers": node.address, "logger": QUIET}).list_topics(timeout=2)


def _wait_for(find: Callable[[], Found | None], failure: str) -> Found:
    deadline = time.monotonic() + START_SECONDS
    while time.monotonic() < deadline:
        with suppress(KafkaException):
            if found := find():
                return found
        time.sleep(0.2)
    raise BrokerError(f"{failure} after {START_SECONDS} s")


def _state_partition(name: str) -> int:
    """Kafka's own choice: by the absolute value of Java's `String.hashCode`."""
    code = 0
    for character in name:
        code = (31 * code + ord(character)) % 2**32
    return min(code, 2**32 - code) % 2**31 % STATE_PARTITIONS
