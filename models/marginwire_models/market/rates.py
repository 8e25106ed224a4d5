"""What `fx` and `curve` events do to the market. The latest by its own time counts, and is suspect if it has jumped."""

import math

from msgspec.structs import replace

from marginwire_models.market.curves import largest_move, points_of
from marginwire_models.market.market import Market
from marginwire_models.market.option_quotes import follow_verdict
from marginwire_models.numerics.arrays import Floats
from marginwire_models.rules import suspects
from marginwire_schemas.inputs import Curve, Fx


def take_fx(market: Market, quote: Fx) -> None:
    held = market.fx.held(quote)
    if held is None or (quote.time >= held.time and quote != held):
        if not math.isnan(trusted := market.fx.weigh(quote, market.house.suspect_ranges)):
            market.suspect(f"the FX rate from {quote.base} to {quote.quote}", trusted, quote.rate)
        market.fx.set(quote)
        market.fx_changed = True


def _stand_in(market: Market, first: Curve) -> tuple[Curve, Floats] | None:
    """The curve that has served in its place: its currency's own, or else another of that currency."""
    keys = sorted((key for key in market.curves if key[0] == first.currency), key=lambda key: key[1] or "")
    if not keys:
        return None
    served = replace(market.trusted_curves.get(keys[0], market.curves[keys[0]][0]), index=first.index, time=first.time)
    return served, points_of(served)


def take_curve(market: Market, curve: Curve) -> None:
    key, false_since = (curve.currency, curve.index), math.inf
    was_suspect = key in market.trusted_curves
    held = market.curves.get(key)
    if held and (curve.time < held[0].time or curve == held[0]):
        return
    if held := held or _stand_in(market, curve):
        trusted, points = market.trusted_curves.pop(key, held[0]), points_of(curve)
        before, after = largest_move(held[1] if trusted is held[0] else points_of(trusted), points)
        is_later = trusted is not held[0] and curve.time > held[0].time
        last, now = largest_move(held[1], points) if is_later else (0, math.inf)
        limit = suspects.RATE_JUMP if market.house.suspect_ranges and not curve.confirmed else math.inf
        if suspects.is_suspect(after - before, limit, now - last, suspects.RATE_RANGE):
            market.trusted_curves[key] = trusted
            market.suspect(f"a rate of the {curve.index or curve.currency} curve", before, after)
        elif not suspects.is_beyond(after - before, suspects.RATE_JUMP):
            false_since = -math.inf
    market.set_curve(curve)
    for listing in market.listings.values() if was_suspect and key not in market.trusted_curves else ():
        if (listing.definition.currency, None) == key:
            follow_verdict(market, listing, false_since)
