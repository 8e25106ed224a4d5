"""What trades, positions and exercises share on their way into the ledger."""

import math

from marginwire_models.book.held import Need
from marginwire_models.clearing.state import ClearingState
from marginwire_models.market.series import Kind, Series
from marginwire_models.numerics.money import FINE, MAX_VALUE, MICRO
from marginwire_schemas.codec import InvalidEvent


def own_time(state: ClearingState, time: float) -> float:
    """Within one instant, what comes after a close is the next day's."""
    return math.nextafter(time, math.inf) if time == state.days.schedule.closed_at == state.clock else time


def series_named(state: ClearingState, name: str, time: float) -> Series:
    market = state.market
    if series := market.series_at(name, time):
        return series
    if name in market.gone:
        raise InvalidEvent(f"`instrument` {name} has expired, and was settled before the window for corrections began")
    return market.dated_series(state.listing(name, "instrument"), Kind.SHARES, None)


def millionths(series: Series, quantity: float, price: float) -> int:
    whole = int(quantity)
    fraction = (quantity - whole) * MICRO
    if abs(fraction - round(fraction)) > 1e-3 + abs(whole) * 1e-9:
        raise InvalidEvent("`quantity` has more than six decimals")
    if price < 0 and series.kind == Kind.OPTION:
        raise InvalidEvent("`price` is below zero, which an option's cannot be")
    if price < 0 and series.kind != Kind.LOAN:
        series.listing.require_possible(price)
    cost = 0.0 if series.kind == Kind.LOAN else quantity * (price * series.unit_value)
    if abs(cost) > MAX_VALUE or abs(quantity * series.multiplier) > 100 * MAX_VALUE:
        raise InvalidEvent(f"`quantity` × `price` × multiplier is above the limit of {MAX_VALUE:g}")
    return whole * MICRO + round(fraction)


def cost_of(series: Series, quantity: int, price: float) -> int:
    """In fine units. A multiplier that was corrected since a trade was booked may have made it too large."""
    return round(max(min(quantity / MICRO * (price * series.unit_value) * FINE, 4.5e18), -4.5e18))


def position_need(member: str, account: str, option: str) -> Need:
    return "position", member, account, f"a position in {option} that covers it"


def positions_awaited(state: ClearingState, account: int, names: list[str]) -> list[Need]:
    """For the exercises that are held until their account has the position."""
    if account not in state.held.awaited:
        return []
    owner = state.accounts.definitions[account]
    return [position_need(owner.member, owner.account, name) for name in names]
