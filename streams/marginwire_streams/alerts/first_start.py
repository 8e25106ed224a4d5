"""Where a new consumer group begins: turning alerts on must not announce every call since the book was opened."""

import time
from contextlib import closing

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.topics import DAY_MS, is_embedded

TIMEOUT_SECONDS = 10


def skip_history(cluster: Cluster, group: str, partitions: dict[str, int]) -> None:
    """A group with no offsets begins a day ago. If it has some, the other partitions were added, and are read whole."""
    since_ms = int(time.time() * 1000) - DAY_MS
    with closing(cluster.consumer(group, {"isolation.level": "read_uncommitted"})) as consumer:
        if is_embedded(consumer.list_topics(timeout=TIMEOUT_SECONDS)):  # no history, and no search by time
            return
        new = [TopicPartition(cluster.topic(name), each) for name, count in partitions.items() for each in range(count)]
        if any(each.offset >= 0 for each in consumer.committed(new, TIMEOUT_SECONDS)):
            return
        # The ends first: a record that arrives between the two look-ups must not be skipped.
        ends = {each: consumer.get_watermark_offsets(each, TIMEOUT_SECONDS)[1] for each in new}
        times = [TopicPartition(each.topic, each.partition, since_ms) for each in new]
        starts = [
            TopicPartition(each.topic, each.partition, each.offset if each.offset >= 0 else ends[each])
            for each in consumer.offsets_for_times(times, TIMEOUT_SECONDS)
        ]
        try:
            consumer.commit(offsets=starts, asynchronous=False)
        except KafkaException as error:
            if error.args[0].code() != KafkaError.UNKNOWN_MEMBER_ID:  # another monitor was first, and has joined
                raise
