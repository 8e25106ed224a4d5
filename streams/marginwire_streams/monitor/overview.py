"""The desk's overview and list of accounts, gathered from every shard's copy."""

import heapq
import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from itertools import islice
from operator import itemgetter
from typing import Any

from marginwire_models.queries.breakdown import Row
from marginwire_models.queries.desk import Desk, account_row, stale_prices, suspect_prices
from marginwire_schemas.fields import time_text
from marginwire_streams.monitor.messages import AccountsQuery
from marginwire_streams.monitor.peers import Peers
from marginwire_streams.monitor.replicas import Replica

LONG_LIST, SHORT_LIST = 100, 20
CACHE_SECONDS, BUSY_CACHE_SECONDS = 0.5, 2
PATH = "/api/overview"
STATES = ("live", "quiet", "behind", "starting", "stopped")  # of the feed, the worst last


class Overviews:
    def __init__(self, held_of: Callable[[str | None], dict[int, Replica]], peers: Peers | None = None) -> None:
        self._held_of, self._peers = held_of, peers
        self._made: dict[str | None, tuple[float, Row]] = {}

    async def overview(self, member: str | None, feed: Row | None = None) -> Row:
        """Made at most twice a second, however many are watching. It would rather be a little older than wait."""
        held, age = self._held_of(member), time.monotonic() - self._made.get(member, (-math.inf,))[0]
        peers, longest = self._peers if member is None else None, CACHE_SECONDS
        if any(each.lock.locked() for each in held.values()):
            longest = BUSY_CACHE_SECONDS
        if age > longest or (peers and peers.wants_part):
            parts, troubled = [], Row()
            made_at = time.monotonic() if all(each.has_caught_up for each in held.values()) else -math.inf
            for shard, replica in held.items():
                async with replica.lock:
                    parts.append(_part(replica, member) | {"shard": shard})
            for theirs, their_feed in await peers.parts(list(held), (parts, feed), PATH) if peers else ():
                parts += theirs
                if feed and STATES.index(their_feed["state"]) > STATES.index(feed["state"]):
                    troubled["feed"] = feed = their_feed
            self._made[member] = made_at, _joined(sorted(parts, key=itemgetter("shard"))) | troubled
        return self._made[member][1]

    async def accounts(
        self,
        member: str | None,
        query: AccountsQuery,
        charged: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> Row:
        """A page of accounts. Each shard sorts its own, and rows are made only for those that may be shown."""
        total, ranked = 0, list[tuple[Any, tuple[str, str], int, Replica]]()
        descending, end = query.order == "desc", query.offset + query.limit
        held, peers = self._held_of(member), self._peers if member is None else None
        for replica in held.values():
            async with replica.lock:
                with charged():
                    rows = [(*row, replica) for row in Desk(replica.engine, member).search(query.search, query.sort)]
                    ranked += (heapq.nlargest if descending else heapq.nsmallest)(end, rows, key=itemgetter(0, 1))
            total += len(rows)
        page = []
        ranked = sorted(ranked, key=itemgetter(0, 1), reverse=descending)[0 if peers else query.offset : end]
        for key, ids, slot, replica in ranked:
            async with replica.lock:
                with charged():
                    page.append([list(ids), key, account_row(replica.engine, slot)])
        if peers:
            for more, theirs in await peers.parts(list(held), (total, page)):
                total, page = total + more, page + theirs
            page = sorted(page, key=itemgetter(1, 0), reverse=descending)[query.offset : end]
        return {"total": total, "accounts": [row for *_, row in page]}


def _part(replica: Replica, member: str | None) -> Row:
    desk = Desk(replica.engine, member)
    return {
        "clock": replica.engine.clock,
        "counts": desk.counts(),
        "calls": desk.calls(LONG_LIST),
        "breaches": desk.breaches(LONG_LIST),
        "nearest": desk.nearest(SHORT_LIST),
        "tightest": desk.tightest(SHORT_LIST),
        "incomplete": desk.incomplete(SHORT_LIST),
        "stale": stale_prices(replica.engine),
        "suspect": suspect_prices(replica.engine),
        "overdue_payments": desk.overdue_payments(LONG_LIST),
        "problems": list(
            islice((each for each in replica.problems if member in (None, each.get("member"))), SHORT_LIST * 2)
        ),
        "events": list(islice((each for each in replica.events if member in (None, each["member"])), SHORT_LIST * 2)),
        "lambdas": desk.lambdas(),
    }


def _joined(parts: list[Row]) -> Row:
    def merged(name: str, key: Any, count: int, *, largest: bool = True) -> list[Row]:
        return sorted((row for part in parts for row in part[name]), key=key, reverse=largest)[:count]

    counts: Counter[str] = Counter()
    for part in parts:
        counts.update(part["counts"])
    clock, first = max(part["clock"] for part in parts), parts[0]
    return {
        "time": time_text(clock) if clock else None,
        "counts": dict(counts, stale_prices=len(first["stale"]), suspect_prices=len(first["suspect"])),
        "calls": merged("calls", itemgetter("due", "call_id"), LONG_LIST, largest=False),
        "breaches": merged(
            "breaches", lambda row: (row["status"] == "delivery_proof_due", row.get("used", 0)), LONG_LIST
        ),
        "nearest": merged("nearest", itemgetter("used"), SHORT_LIST),
        "tightest": merged("tightest", itemgetter("used"), SHORT_LIST),
        "incomplete": merged("incomplete", itemgetter("member", "account"), SHORT_LIST, largest=False),
        "stale": first["stale"][:LONG_LIST],
        "suspect": first["suspect"][:LONG_LIST],
        "overdue_payments": merged("overdue_payments", itemgetter("value_date"), LONG_LIST, largest=False),
        "problems": merged("problems", itemgetter("time", "sequence"), SHORT_LIST * 2),
        "events": merged("events", itemgetter("time", "sequence"), SHORT_LIST * 2),
        "lambdas": sorted(first["lambdas"], key=lambda row: (-row["value"], row["credit_group"]))[:LONG_LIST],
    }
