"""What is suspect just now, and setting it aside for whatever moves money."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from marginwire_models.market.curves import largest_move, points_of
from marginwire_models.market.market import Market
from marginwire_models.market.marks import future_mark_at, last_price, show_latest_prices


class Suspect(NamedTuple):
    name: str
    what: str  # price, volatility, fx or curve
    value: float
    trusted: float
    time: float


def all_suspects(market: Market) -> list[Suspect]:
    found = []
    for name, listing in market.listings.items():
        quote = listing.quote
        if quote.suspects and (spot := last_price(listing, listing.prices, math.inf)):
            found.append(Suspect(name, "price", quote.price, spot.price, quote.price_time))
        for series in (each for each in listing.suspected.values() if each.settled_at == math.inf):
            quote = series.quote
            if quote.suspects and (
                mark := future_mark_at(series, math.inf) or last_price(listing, listing.prices, math.inf)
            ):
                found.append(Suspect(series.id, "price", quote.price, mark.price, quote.price_time))
            if not (quote.expired or math.isnan(quote.trusted_price)):
                found.append(Suspect(series.id, "price", quote.price, quote.trusted_price, quote.price_time))
            if not (quote.expired or quote.awaits_base or math.isnan(trusted := quote.trusted_volatility)):
                found.append(Suspect(series.id, "volatility", quote.volatility, trusted, quote.volatility_time))
    for before in market.fx.trusted.values():
        now = market.fx.held(before) or before
        rate = before.rate if before.base == now.base else 1 / before.rate
        found.append(Suspect(f"{now.base}/{now.quote}", "fx", now.rate, rate, now.time.timestamp()))
    for key, trusted_curve in market.trusted_curves.items():
        curve, points = market.curves[key]
        trusted, rate = largest_move(points_of(trusted_curve), points)
        found.append(Suspect(curve.index or curve.currency, "curve", rate, trusted, curve.time.timestamp()))
    return sorted(found)


@contextmanager
def on_trusted_prices(market: Market) -> Iterator[None]:
    """Meanwhile the last trusted prices and rates stand in for the suspect ones. Their holders stay incomplete."""
    _swap(market)
    yield
    _swap(market)


def _swap(market: Market) -> None:
    market.shows_trusted = not market.shows_trusted
    for listing in market.listings.values():
        if listing.quote.suspects or listing.suspected:
            show_latest_prices(market, listing)
    for key, other in market.trusted_curves.items():
        market.trusted_curves[key] = market.curves[key][0]
        market.set_curve(other)
    market.fx.swap_trusted()
    market.fx_changed |= bool(market.fx.trusted)
