"""A rename that comes late may find its new id defined, priced and traded already. That *twin* is then taken in."""

from typing import Any

import numpy as np
from msgspec.structs import replace

from marginwire_models.book.held import NotYetKnown
from marginwire_models.book.positions import HOLDING
from marginwire_models.clearing.claims import joined
from marginwire_models.engine.definitions import follow_dividends
from marginwire_models.market.dividends import announce_dividends
from marginwire_models.market.marks import show_latest_prices
from marginwire_models.market.option_quotes import imply_again
from marginwire_models.market.price_history import PriceHistory
from marginwire_models.market.quotes import weigh_again
from marginwire_models.market.series import Change, Kind, Listing, Series
from marginwire_models.market.splits import instrument_after, mark_again, underlying_after
from marginwire_models.otc.state import State
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import time_text

_OF_UNDERLYING: tuple[str, ...] = ("kind", "currency", "price_scale")
_OF_INSTRUMENT = ("kind", "multiplier", "expiry", "settlement", "right", "strike", "exercise")


def is_defined(state: State, name: str) -> bool:
    return name in state.market.listings or name in state.market.instruments


def require_same(state: State, old: str, new: str, time: float) -> None:
    """What had the id before the rename's time is something else."""
    market, problem = state.market, ""
    if (listing := market.listings.get(old)) and (twin := market.listings.get(new)):
        past, fields = twin.past, _OF_UNDERLYING
        if past.listed_at[0] < time or past.opening or len(past.closes) > len(listing.past.closes):
            problem = f"since {time_text(past.listed_at[0])}"
        elif past.delistings or past.splits or listing.past.delistings or listing.past.splits_after(past.listed_at[0]):
            problem = "and one of the two has had a corporate action since"
        terms: tuple[object, object] = listing.definition, twin.definition
    elif (series := market.instruments.get(old)) and (other := market.instruments.get(new)):
        if other.defined_at < time:
            problem = "since before the rename"
        elif other.listing is not series.listing:
            raise NotYetKnown("new", ("market", other.listing.id), f"{new} is on another underlying than {old}")
        fields, terms = _OF_INSTRUMENT, (series.definition, other.definition)
    else:
        raise InvalidEvent(f"`new` {new} is already in use, for another kind of thing than {old}")
    differing = (f"with another `{x}`" for x in fields if getattr(terms[0], x) != getattr(terms[1], x))
    if problem := problem or next(differing, ""):
        raise InvalidEvent(f"`new` {new} is already in use, {problem}")


def take_in_listing(state: State, listing: Listing, twin: Listing) -> None:
    """Its closes are the last of the other's, since every close is of every underlying."""
    market, past = state.market, listing.past
    _end_book(state, twin)
    for series in twin.instruments():
        series.listing = listing
        assert series.sent is not None
        series.definition = instrument_after(series.sent[0], past.splits_after(series.sent[1]))
    for name in ("series", "quoted", "suspected", "expired", "exercised"):
        getattr(listing, name).update(getattr(twin, name))
    for series in twin.exercised.values():
        series.listing = listing
    for close, theirs in zip(reversed(past.closes), reversed(twin.past.closes), strict=False):
        close.marks, close.loan_rates = close.marks | theirs.marks, close.loan_rates | theirs.loan_rates
    past.final_prices = [*past.final_prices, *twin.past.final_prices]
    for day, prices in twin.past.settlement_prices.items():
        past.settlement_prices[day] = past.settlement_prices.get(day, {}) | prices
    if ledger := state.ledgers.pop(twin.id, None):
        own, published = state.ledger(listing), ledger.published.copy()
        published["close"] += past.folded + len(past.closes) - len(twin.past.closes)
        own.unpaid, own.settled_until = own.unpaid | ledger.unpaid, max(own.settled_until, ledger.settled_until)
        own.set_lots(joined(own.lots, ledger.lots))
        own.set_published(joined(own.published, published))
    _replace_key(state, listing, twin.dated[Kind.SHARES, None].key, listing.dated[Kind.SHARES, None].key)
    for series in twin.dated.values():
        del market.by_key[series.key]
    listing.prices = _together(listing.prices, twin.prices)
    listing.quote.suspects = tuple(sorted((*listing.quote.suspects, *twin.quote.suspects), key=lambda each: each[1]))
    del market.listings[twin.id]
    market.doubted_expiries.pop(twin.id, None)


def take_definition(state: State, listing: Listing, twin: Listing) -> None:
    """Once the underlying has the twin's id."""
    market, (sent, stamp) = state.market, twin.sent
    announce_dividends(market, listing, sent, stamp)
    if sent.time >= listing.definition.time:
        market.list_underlying(underlying_after(listing, sent, listing.past.splits_after(stamp)))
        listing.sent = twin.sent
    follow_dividends(state, listing, is_new=False)
    _reckon_again(state, listing, twin.id, twin.past.listed_at[0])


def take_in_series(state: State, series: Series, twin: Series) -> None:
    market, listing, past = state.market, series.listing, series.listing.past
    if twin.prices:
        series.prices, listing.quoted[series.key] = _together(series.prices or PriceHistory(), twin.prices), series
        series.quote.suspects += twin.quote.suspects
    elif max(twin.quote.price_time, twin.quote.volatility_time) > max(
        series.quote.price_time, series.quote.volatility_time
    ):
        series.quote = twin.quote
    market.note_suspicion(series)
    for among in listing.expired, listing.quoted, listing.fresh, listing.suspected, market.by_key:
        among.pop(twin.key, None)
    del market.instruments[twin.id], listing.series[twin.id]
    if exercised := listing.exercised.pop(twin.key, None):
        del market.by_key[exercised.key]
    for option in listing.instruments():
        option.future_key = series.key if option.future_key == twin.key else option.future_key
    past.final_prices = [replace(x, future=series.key) if x.future == twin.key else x for x in past.final_prices]
    by_key: list[dict[int, Any]] = [*past.settlement_prices.values(), *(x.loan_rates for x in past.closes)]
    for keyed in (each for each in by_key if twin.key in each):
        keyed[series.key] = keyed.pop(twin.key)
    _replace_key(state, listing, twin.key, series.key)
    _reckon_again(state, listing, twin.id, twin.defined_at)


def _together(history: PriceHistory, later: PriceHistory) -> PriceHistory:
    return history.with_prices(list(zip(later.prices, later.times, strict=True)))


def _end_book(state: State, twin: Listing) -> None:
    """Take its holdings out of the accounts' sums, and end its breaches."""
    if book := state.books.get(twin.id):
        book.load(np.zeros(0, HOLDING), [])
        state.market.touch(twin, Change.TERMS)
        state.remargin()
        del state.books[twin.id]
    state.position_limits.watched.pop(twin.id, None)


def _replace_key(state: State, listing: Listing, old: int, new: int) -> None:
    state.trades.replace_all("series", old, new)
    if ledger := state.ledgers.get(listing.id):
        lots = ledger.lots.copy()
        lots["series"][lots["series"] == old] = new
        ledger.set_lots(lots)
        ledger.terms = [each._replace(key=new) if each.key == old else each for each in ledger.terms]


def _reckon_again(state: State, listing: Listing, name: str, since: float) -> None:
    market = state.market
    show_latest_prices(market, listing)
    weigh_again(market, listing)
    imply_again(market, listing, since)
    mark_again(market, listing, since)
    market.unreviewed.add(listing.id)
    market.restate(listing, f"the rename to {name} came late")
