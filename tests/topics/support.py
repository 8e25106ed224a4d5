"""What an operator does to topics with Kafka's own tools."""

from confluent_kafka import KafkaError
from confluent_kafka.admin import NewPartitions, NewTopic

from marginwire_streams.kafka.keeping import describe
from tests.support.service import wait_until

SOUND = {"retention.ms": "-1"}


def make_topic(cluster, name, settings, replicas=1, partitions=4):
    admin, topic = cluster.admin(), cluster.topic(name)
    admin.create_topics([NewTopic(topic, partitions, replicas, config=settings)])[topic].result(30)
    wait_until_known(cluster, topic, partitions)


def add_partitions(cluster, name, total):
    admin, topic = cluster.admin(), cluster.topic(name)
    admin.create_partitions([NewPartitions(topic, total)])[topic].result(30)
    wait_until_known(cluster, topic, total)


def wait_until_known(cluster, topic, partitions):
    admins = [type(cluster)(address).admin() for address in cluster.brokers.split(",")]
    wait_until(
        lambda: all(len(each.list_topics(topic, 30).topics[topic].partitions) == partitions for each in admins), topic
    )


def settings_of(cluster, name):
    admin, topic = cluster.admin(), cluster.topic(name)
    wait_until(lambda: not isinstance(describe(admin, [topic])[topic], KafkaError), topic)
    return {name: entry.value for name, entry in describe(admin, [topic])[topic].items()}


def replicas_of(cluster):
    """Each replication factor among our topics."""
    topics = cluster.admin().list_topics(timeout=30).topics
    ours = [topic for name, topic in topics.items() if name.startswith(cluster.prefix)]
    return {len(each.replicas) for topic in ours for each in topic.partitions.values()}
