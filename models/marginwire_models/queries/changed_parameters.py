"""Taking a copy of an account to a later book's parameters, one at a time."""

from collections.abc import Callable, Iterator
from typing import Any

import msgspec
from msgspec.structs import replace

from marginwire_models.margin.concentration import Scaling
from marginwire_models.market.series import Change, Series
from marginwire_models.otc.state import State
from marginwire_models.queries.breakdown import Row

OTHER_PARAMETER: Row = {"of": "several together", "parameter": None, "from": None, "to": None}


def alive_at_both(state: State, later: State) -> list[tuple[Series, Series]]:
    """The instruments that are alive at both times, in the same shares."""
    pairs = ((series, later.market.instruments.get(name)) for name, series in state.market.instruments.items())
    return [
        (old, new)
        for old, new in pairs
        if new
        and not old.quote.expired
        and new.listing.id == old.listing.id
        and new.listing.past.splits == old.listing.past.splits
    ]


def _row(of: str, parameter: str, old: object, new: object) -> Row:
    return {"of": of, "parameter": parameter, "from": msgspec.to_builtins(old), "to": msgspec.to_builtins(new)}


def _field_by_field(of: str, old: Any, new: Any, put: Callable[[Any], object]) -> Iterator[Row]:
    for name in [each for each in new.__struct_fields__ if each != "time" and getattr(old, each) != getattr(new, each)]:
        row, old = _row(of, name, getattr(old, name), getattr(new, name)), replace(old, **{name: getattr(new, name)})
        put(old)
        yield row


def take_parameters(state: State, later: State) -> Iterator[Row]:
    """Each row is given just after its change is made."""
    yield from _field_by_field("the house", state.market.house, later.market.house, state.market.set_house)
    yield from _take_terms(state, later)
    yield from _take_offset_groups(state, later)
    for currency, book in state.otc.books.items():
        if book.scenarios != (scenarios := later.otc.book(currency).scenarios):
            book.set_scenarios(scenarios)
            yield _row(f"{currency} swaps", "curve scenarios", None, None)
    yield from _take_scaling(state, later)
    yield from _take_tiers(state, later)


def _take_terms(state: State, later: State) -> Iterator[Row]:
    """A corrected multiplier or price scale changes what was traded, and counts there."""
    market = state.market
    for name, listing in market.listings.items():
        new = later.market.listings[name]
        if (new.past.splits, new.definition.price_scale) == (listing.past.splits, listing.definition.price_scale):
            yield from _field_by_field(name, listing.definition, new.definition, market.list_underlying)
    for old, series in alive_at_both(state, later):
        before, after = old.definition, series.definition
        if before and after and series.multiplier == old.multiplier and replace(after, time=before.time) != before:
            market.define(old, after)
            market.touch(old.listing, Change.TERMS)
            yield _row(old.id, "terms", None, None)


def _take_offset_groups(state: State, later: State) -> Iterator[Row]:
    offsets, wanted = state.offsets, later.offsets.definitions
    regrouped = [x for name, x in offsets.definitions.items() if {*x.underlyings} != {*wanted[name].underlyings}]
    for group in regrouped:  # first all of them, since an underlying may have gone from one to another
        offsets.define(replace(group, underlyings=()))
    for name, group in wanted.items():
        if (held := offsets.definitions.get(name)) and {*held.underlyings} == {*group.underlyings}:
            held = replace(held, underlyings=group.underlyings)
            yield from _field_by_field(f"offset group {name}", held, group, offsets.define)
        else:
            offsets.define(group)
            was = next((each.underlyings for each in regrouped if each.group == name), ())
            yield _row(f"offset group {name}", "underlyings", was, group.underlyings)


def _take_scaling(state: State, later: State) -> Iterator[Row]:
    accounts = state.accounts
    for member, slots in accounts.of_member.items():
        group = later.accounts.credit_group(member)
        was, scaling = 1 + float(accounts.table["lambda_excess"][slots[0]]), later.accounts.lambdas.get(group)
        definition, held = later.accounts.members.get(member), accounts.members.get(member)
        coefficient = held.risk_coefficient if held else 1.0
        if definition:
            accounts.set_member(replace(definition, risk_coefficient=coefficient))
        if scaling:
            accounts.set_lambda(scaling)
        yield _row(f"credit group {group}", "lambda", round(was, 10), max(scaling.value if scaling else 1, 1))
        if definition:
            accounts.set_member(definition)
            yield _row(f"member {member}", "risk_coefficient", coefficient, definition.risk_coefficient)


def _take_tiers(state: State, later: State) -> Iterator[Row]:
    concentration = state.concentration
    for group in later.concentration.groups:
        was = max((x.tier for (_, name), x in concentration.scalings.items() if name == group), default=0)
        concentration.limits |= {key: x for key, x in later.concentration.limits.items() if key[0] == group}
        for key, slot in state.accounts.slots.items():
            if tier := later.concentration.scalings.get((later.accounts.slots[key], group)):
                concentration.scalings[slot, group] = tier
            elif (slot, group) in concentration.scalings:
                concentration.scalings[slot, group] = Scaling()
        concentration.look_again()
        now = max((x.tier for (_, name), x in concentration.scalings.items() if name == group), default=0)
        yield _row(f"market group {group}", "concentration tier" if was != now else "concentration limit", was, now)
