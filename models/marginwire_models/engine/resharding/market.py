"""One market from every shard's. They differ only in what each has made or kept for its own holdings."""

import math

from msgspec.structs import replace

from marginwire_models.engine.stored import Stored, StoredMarket


class CannotReshard(Exception):
    pass


def _live_series(market: StoredMarket) -> dict[str, int]:
    return {each.definition.instrument: each.key for each in market.series if each.settled_at == math.inf}


def require_alike(first: Stored, other: Stored) -> None:
    if other.is_inside_step or other.undrained:
        raise CannotReshard(f"shard {other.shard} is inside a step")
    if shared := [each for each in other.omissions if each.scope[0] not in ("member", "account", "margin_account")]:
        raise CannotReshard(f"in shard {other.shard}, {shared[0].reason}; mend that first")
    marks = [
        (
            each.clock,
            each.days.last_close,
            _live_series(each.market),
            [x.past.folded for x in each.market.listings if x.past],
        )
        for each in (first, other)
    ]
    if marks[0] != marks[1]:
        raise CannotReshard(f"shards {first.shard} and {other.shard} differ in their clock, closes or instruments")


def take_in(market: StoredMarket, other: StoredMarket) -> None:
    theirs = {each.definition.underlying: each for each in other.listings}
    for listing in market.listings:
        twin, known = theirs[listing.definition.underlying], {each[:2] for each in listing.dated}
        priced = {each[:2]: each for each in twin.dated if not math.isnan(each[2].price)}
        listing.dated = [priced.get(each[:2], each) for each in listing.dated]
        listing.dated += [each for each in twin.dated if each[:2] not in known]
        listing.exercised = list(dict.fromkeys([*listing.exercised, *twin.exercised]))
    keys = {each.key for each in market.series}
    kept_longer = [each for each in other.series if each.key not in keys]
    market.series = (
        sorted(market.series + kept_longer, key=lambda each: each.settled_at) if kept_longer else market.series
    )
    market.gone = other.gone | market.gone
    market.names = replace(market.names, meanings=other.names.meanings | market.names.meanings)
