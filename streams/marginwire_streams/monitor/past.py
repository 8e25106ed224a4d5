"""Answers from the journal, for a time that has passed. Each is worked out aside."""

import asyncio
from collections.abc import Iterator

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.breakdown import Row
from marginwire_models.queries.directory import UnknownAccount, is_empty
from marginwire_models.queries.question import Question, ask
from marginwire_schemas.fields import time_text
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.monitor.messages import AccountsQuery
from marginwire_streams.monitor.overview import Overviews
from marginwire_streams.monitor.replicas import Replica
from marginwire_streams.replay.journal import engines_at


def _engines(cluster: Cluster, member: str | None, time: float) -> Iterator[Engine]:
    has_begun = False
    for engine in engines_at(cluster, member, time):
        has_begun |= not is_empty(engine)
        yield engine
    if not has_begun:
        raise UnknownAccount(f"the book had not begun at {time_text(time)}")


def answer_at(cluster: Cluster, time: float, question: Question) -> Row:
    return ask(question, _engines(cluster, question.member, time))


def _overviews(cluster: Cluster, member: str | None, time: float) -> Overviews:
    """A member's shard alone stands for all."""
    replicas = []
    for engine in _engines(cluster, member, time):
        replicas.append(Replica(0))
        replicas[-1].start_from(engine, 0)
    return Overviews(lambda _: dict(enumerate(replicas)))


def overview_at(cluster: Cluster, time: float, member: str | None) -> Row:
    return asyncio.run(_overviews(cluster, member, time).overview(member))


def accounts_at(cluster: Cluster, time: float, member: str | None, query: AccountsQuery) -> Row:
    return asyncio.run(_overviews(cluster, member, time).accounts(member, query))
