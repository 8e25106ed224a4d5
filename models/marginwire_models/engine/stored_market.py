"""The market in a snapshot."""

import math

from marginwire_models.engine.stored import StoredListing, StoredMarket, StoredSeries
from marginwire_models.market.calendars import Calendars
from marginwire_models.market.dividends import owed_dividends
from marginwire_models.market.fx import pair_of
from marginwire_models.market.market import Market
from marginwire_models.market.marks import note_next_ex_price
from marginwire_models.market.price_history import PriceHistory
from marginwire_models.market.series import Kind, Listing, Series


def store_market(market: Market) -> StoredMarket:
    settled = [each for earlier in market.settled.values() for each in earlier]
    return StoredMarket(
        house=market.house,
        listings=list(map(_store_listing, market.listings.values())),
        instruments=[],
        curves=[curve for curve, _ in market.curves.values()],
        fx=market.fx.quotes(),
        gone=market.gone,
        series=list(map(_store_series, (*settled, *market.instruments.values()))),
        past_holidays=market.past_holidays,
        unreviewed=sorted(market.unreviewed),
        unreckoned=sorted(market.unreckoned),
        doubted_expiries=market.doubted_expiries,
        trusted_fx=list(market.fx.trusted.values()),
        trusted_curves=list(market.trusted_curves.values()),
        names=market.names,
        calendars=market.calendars.events,
    )


def _store_listing(listing: Listing) -> StoredListing:
    sent, stamp = listing.sent
    return StoredListing(
        listing.definition,
        listing.quote,
        [(int(each.kind), each.value_date, each.quote, math.inf) for each in listing.dated.values()],
        sent=None if sent == listing.definition else sent,
        stamp=stamp,
        past=listing.past,
        prices=listing.prices.stored(),
        exercised=list(listing.exercised),
    )


def _store_series(series: Series) -> StoredSeries:
    assert series.definition is not None
    assert series.sent is not None
    sent, stamp = series.sent
    return StoredSeries(
        series.definition,
        series.quote,
        series.key,
        series.future_key,
        None if sent == series.definition else sent,
        stamp,
        series.expiry,
        series.settled_at,
        series.prices.stored() if series.prices else None,
        series.defined_at,
    )


def load_market(snapshot: StoredMarket, market: Market) -> None:
    market.past_holidays, market.names = snapshot.past_holidays, snapshot.names
    market.calendars = Calendars(snapshot.calendars)
    market.set_house(snapshot.house)
    for curve in snapshot.curves:
        market.set_curve(curve)
    for rate in snapshot.fx:
        market.fx.set(rate)
    market.fx.trusted = {pair_of(each): each for each in snapshot.trusted_fx}
    market.trusted_curves = {(each.currency, each.index): each for each in snapshot.trusted_curves}
    for each in snapshot.listings:
        _load_listing(each, market)
    for series in snapshot.series:
        _load_series(series, market)
    for each in snapshot.listings:
        for key in each.exercised:
            market.exercised_series(market.by_key[key])
    market.gone, market.unreviewed, market.unreckoned = snapshot.gone, {*snapshot.unreviewed}, {*snapshot.unreckoned}
    market.doubted_expiries = snapshot.doubted_expiries


def _load_listing(stored: StoredListing, market: Market) -> None:
    assert stored.past is not None
    assert stored.stamp is not None
    listing = market.list_underlying(stored.definition, stored.past)
    listing.quote, listing.prices = stored.quote, PriceHistory(stored.prices)
    listing.sent, listing.dividends = (stored.sent or stored.definition, stored.stamp), owed_dividends(market, listing)
    note_next_ex_price(listing)
    for kind, value_date, quote, _ in stored.dated:
        market.dated_series(listing, Kind(kind), value_date).quote = quote


def _load_series(stored: StoredSeries, market: Market) -> None:
    series = market.list_instrument(stored.definition, stored.key)
    listing, quote, series.defined_at = series.listing, stored.quote, stored.defined_at
    series.quote, series.future_key, series.sent = (
        quote,
        stored.future_key,
        (stored.sent or stored.definition, stored.stamp),
    )
    if stored.prices:
        series.prices, listing.quoted[series.key] = PriceHistory(stored.prices), series
        if quote.price_time >= listing.quote.price_time:
            listing.fresh[series.key] = series
    market.note_suspicion(series)
    if quote.expired:
        listing.expired[series.key] = series
    if stored.settled_at < math.inf:
        series.expiry = stored.expiry
        market.retire(series, stored.settled_at)
