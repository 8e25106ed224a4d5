"""Shards as they stood at some time, from a running service's journal."""

from collections.abc import Iterator
from contextlib import closing
from itertools import takewhile

from marginwire_models.engine.cursor import Cursor, show_time
from marginwire_models.engine.engine import Engine
from marginwire_models.queries.directory import account_of, account_slots
from marginwire_schemas.journal import Step, shard_of
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.journal.states import steps_from
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.layout import existing_layouts
from marginwire_streams.kafka.reader import Reader


def engines_at(cluster: Cluster, member: str | None, time: float) -> Iterator[Engine]:
    """The member's shard, or each in turn."""
    shards = [each.shards for each in existing_layouts(cluster) if each.since <= time][-1]
    with Reader(cluster) as reader:
        for shard in [shard_of(member, shards)] if member else range(shards):
            engine, steps = steps_from(reader, shard, time)
            with closing(steps):
                for step in Cursor(engine, steps).until(time):
                    engine.step(step)
            show_time(engine, time)
            yield engine


def steps_between(cluster: Cluster, member: str, since: float, until: float) -> Iterator[Step]:
    """Of the member's shard."""
    found, shard = existing_layouts(cluster), None
    for layout, ends_at in zip(found, [*(each.since for each in found[1:]), until], strict=True):
        start, end = max(since, layout.since), min(until, ends_at)
        before, shard = shard, shard_of(member, layout.shards)
        has_moved = start > since and shard != before  # so the steps of that very instant are in both shards
        if start <= end:
            with Reader(cluster) as reader, closing(steps_from(reader, shard, start)[1]) as steps:
                own = takewhile(lambda step, end=end: step.clock <= end, steps)  # type: ignore[misc]
                yield from (step for step in own if step.clock > start or (has_moved and step.clock == start))


def engine_with(cluster: Cluster, account: str, member: str | None, time: float) -> tuple[Engine, int]:
    found = [
        (engine, slot)
        for engine in engines_at(cluster, member, time)
        for slot in account_slots(engine, member, account)
    ]
    if len(found) > 1:
        members = ", ".join(account_of(engine, slot).member for engine, slot in found[:5])
        raise CannotRun(f"members {members} each have an account {account}; name the member")
    if not found:
        raise CannotRun(f"there was no account {account} at that time")
    return found[0]
