"""Why an account's total changed between two times.

The earlier positions are taken to the later market one cause at a time, each time through the real engine, and the
later positions come last. The parts are differences of a chain of totals, so they add up exactly. The order is ours,
and what two causes do only together goes to the later one.
"""

import math
from copy import copy

from msgspec.structs import replace

from marginwire_models.book.figures import TOTAL
from marginwire_models.engine.engine import Engine
from marginwire_models.margin.concentration import Scaling
from marginwire_models.market.series import Change, Series
from marginwire_models.numerics.money import decimals_of, money_text
from marginwire_models.otc.state import State
from marginwire_models.queries.breakdown import Row
from marginwire_models.queries.fork import Fork
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import time_text


class Earlier:
    """An account as it stands now, kept while its engine goes on."""

    def __init__(self, engine: Engine, member: str, account: str) -> None:
        self.key, self.clock = (member, account), engine.state.clock
        slot = engine.state.accounts.slots.get(self.key)
        self.state = Fork(
            engine, [] if slot is None else [int(engine.state.accounts.table["margin_account"][slot])]
        ).state
        self.total = self.remargin()

    def remargin(self) -> int:
        slot = self.state.accounts.slots.get(self.key)
        self.state.market.touch_all(Change.TERMS)
        self.state.market.fx_changed = True
        self.state.remargin()
        return 0 if slot is None else int(self.state.accounts.figures[slot, TOTAL])


def leads_to(earlier: Engine, later: Engine) -> bool:
    """Whether `later` could be the same book at a later time."""
    then, now = earlier.state, later.state
    return (
        then.clock <= now.clock
        and then.market.listings.keys() <= now.market.listings.keys()
        and then.accounts.slots.keys() <= now.accounts.slots.keys()
    )


def explain_change(earlier: Earlier, later: Engine, slot: int) -> Row:
    """Uses `earlier` up."""
    state, currency = earlier.state, later.state.accounts.definitions[slot].currency
    if (
        earlier.key in state.accounts.slots
        and state.accounts.definitions[state.accounts.slots[earlier.key]].currency != currency
    ):
        raise InvalidEvent("the account's currency changed between these times")
    totals = {}
    for cause, take in _CAUSES.items():
        take(state, later.state)
        totals[cause] = earlier.remargin()
    totals["trades"] = int(later.state.accounts.figures[slot, TOTAL])
    decimals, chain = decimals_of(currency), [earlier.total, *totals.values()]
    notes = [
        f"{name} was split in between, so all of its change counts under trades"
        for name, listing in state.market.listings.items()
        if later.state.market.listings[name].past.splits != listing.past.splits
    ]
    if later.state.days.closed_at > earlier.clock:
        notes.append("a close lies in between; cash and deliveries that have settled count under trades")
    return {
        "member": earlier.key[0],
        "account": earlier.key[1],
        "currency": currency,
        "from": {"time": time_text(earlier.clock), "total": money_text(chain[0], decimals)},
        "to": {"time": time_text(later.state.clock), "total": money_text(chain[-1], decimals)},
        "change": money_text(chain[-1] - chain[0], decimals),
        "parts": {
            cause: money_text(total - before, decimals)
            for (cause, total), before in zip(totals.items(), chain, strict=False)
        },
        "notes": notes,
    }


def _pairs(state: State, later: State) -> list[tuple[Series, Series]]:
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


def _take_time(state: State, later: State) -> None:
    state.set_clock(later.clock)
    state.otc.take_fixings(later.otc)  # the days that pass are fixed


def _take_prices(state: State, later: State) -> None:
    state.market.curves = later.market.curves
    state.market.moved_curves |= state.otc.books.keys()
    for name, listing in state.market.listings.items():
        if (new := later.market.listings[name]).past.splits == listing.past.splits:
            listing.quote = copy(new.quote)
            for series in listing.series.values():
                if math.isnan(series.quote.anchor):
                    series.quote.anchor = new.quote.price
    for old, new_series in _pairs(state, later):
        for field in ("price", "price_time", "anchor", "dividends"):
            setattr(old.quote, field, getattr(new_series.quote, field))


def _take_volatilities(state: State, later: State) -> None:
    for old, new in _pairs(state, later):
        old.quote.volatility = new.quote.volatility


def _take_fx(state: State, later: State) -> None:
    state.market.fx = later.market.fx


def _take_parameters(state: State, later: State) -> None:
    market, accounts = state.market, state.accounts
    market.set_house(later.market.house)
    # A corrected multiplier or price scale changes what was traded, and counts there.
    for name, listing in market.listings.items():
        new = later.market.listings[name]
        if (new.past.splits, new.definition.price_scale) == (listing.past.splits, listing.definition.price_scale):
            listing.definition = new.definition
    for old, new_series in _pairs(state, later):
        if new_series.definition and new_series.multiplier == old.multiplier:
            market.define(old, new_series.definition)
    for member in accounts.of_member:
        if definition := later.accounts.members.get(member):
            accounts.set_member(definition)
    for held in list(state.offsets.definitions.values()):
        state.offsets.define(replace(held, underlyings=()))
    for offset_group in later.offsets.definitions.values():
        state.offsets.define(offset_group)
    for scaling in later.accounts.lambdas.values():
        accounts.set_lambda(scaling)
    for currency, book in state.otc.books.items():
        book.set_scenarios(later.otc.book(currency).scenarios)
    state.concentration.limits = later.concentration.limits
    for key, slot in accounts.slots.items():
        for group in later.concentration.groups:
            if tier := later.concentration.scalings.get((later.accounts.slots[key], group)):
                state.concentration.scalings[slot, group] = tier
            elif (slot, group) in state.concentration.scalings:
                state.concentration.scalings[slot, group] = Scaling()


_CAUSES = {
    "time": _take_time,
    "prices": _take_prices,
    "volatility": _take_volatilities,
    "fx": _take_fx,
    "parameters": _take_parameters,
}
