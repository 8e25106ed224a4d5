"""Who and what a shard knows: members, accounts, underlyings and instruments."""

import math
from collections.abc import KeysView
from datetime import date
from itertools import chain, islice

from marginwire_models.engine.engine import Engine
from marginwire_models.market.marks import last_price
from marginwire_models.market.series import Kind
from marginwire_models.queries.breakdown import Row
from marginwire_schemas.inputs import Account, OffsetGroup, Underlying
from marginwire_schemas.outputs import Source


class UnknownAccount(LookupError):
    pass


def find_account(engine: Engine, account: str, member: str | None = None) -> int:
    accounts = engine.state.accounts
    members = [member] if member else [each for each in accounts.of_member if (each, account) in accounts.slots]
    if len(members) > 1:
        raise UnknownAccount(f"members {', '.join(members[:5])} each have an account {account}; name the member")
    if not members or (members[0], account) not in accounts.slots:
        raise UnknownAccount(f"there is no account {account}" + (f" of member {member}" if member else ""))
    return accounts.slots[members[0], account]


def is_empty(engine: Engine) -> bool:
    return not (engine.state.accounts.definitions or engine.state.market.listings)


def members(engine: Engine) -> KeysView[str]:
    """Those that have an account."""
    return engine.state.accounts.of_member.keys()


def account_slots(engine: Engine, member: str | None = None, account: str | None = None) -> list[int]:
    """The numbers that other queries know these accounts by, in the order of members and accounts."""
    accounts = engine.state.accounts
    owners = sorted(accounts.of_member) if member is None else [member]
    if account is not None:
        return [accounts.slots[owner, account] for owner in owners if (owner, account) in accounts.slots]
    slots = (accounts.of_member.get(owner, []) for owner in owners)
    return [slot for own in slots for slot in sorted(own, key=lambda each: accounts.definitions[each].account)]


def account_of(engine: Engine, slot: int) -> Account:
    return engine.state.accounts.definitions[slot]


def underlyings(engine: Engine) -> dict[str, Underlying]:
    return {name: listing.definition for name, listing in engine.state.market.listings.items()}


def has_normal_options(engine: Engine, underlying: str) -> bool:
    series = engine.state.market.listings[underlying].series.values()
    return any(each.definition and each.definition.model == "normal" for each in series)


def search_instruments(engine: Engine, text: str, count: int) -> list[Row]:
    """Underlyings and then instruments whose id holds the text, in any case."""
    market, wanted = engine.state.market, text.casefold()
    listed = ((name, "underlying", name) for name in market.listings)
    series = ((name, each.kind.name.lower(), each.listing.id) for name, each in market.instruments.items())
    found = islice((each for each in chain(listed, series) if wanted in each[0].casefold()), count)
    return [dict(zip(("instrument", "kind", "underlying"), each, strict=True)) for each in found]


def held_events(engine: Engine) -> list[tuple[Source, str]]:
    """Where each came from, and the name that it waits for."""
    return [(held.entry.source(), held.need[-1]) for held in engine.state.held]


def house_date(engine: Engine) -> date:
    return engine.state.market.calendar.day_of(engine.clock)


def quotes_of(engine: Engine, underlying: str) -> tuple[float, list[str]]:
    """Its last trusted price, or NaN, and its live futures in the order of expiry."""
    listing = engine.state.market.listings[underlying]
    futures = (each for each in listing.series.values() if each.kind == Kind.FUTURE and not each.quote.expired)
    trusted = last_price(listing, listing.prices, math.inf)
    return trusted.price if trusted else math.nan, [
        each.id for each in sorted(futures, key=lambda each: (each.expiry, each.id))
    ]


def offset_groups(engine: Engine) -> list[OffsetGroup]:
    return engine.state.offsets.in_force()


def currency_pairs(engine: Engine) -> list[tuple[str, str]]:
    """Each underlying's or swap's currency against each account's other one."""
    state = engine.state
    held = {each.currency for each in underlyings(engine).values()} | {x.currency for x in state.otc.at_work().values()}
    return sorted((base, quote) for base in held for quote in state.accounts.currencies if base != quote)
