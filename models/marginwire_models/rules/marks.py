"""The price that a holding is valued at, its mark. These rules are ours. Times are the prices' own."""

from marginwire_models.numerics.compiled import rule

ONE_MOVE_SECONDS = 5


@rule
def future_mark(
    price: float, price_time: float, spot_then: float, spot: float, spot_time: float, dividends: float
) -> float:
    """A future's or forward's mark is its own last price + the change in the underlying's price (the spot) since
    + the dividends that have gone ex since.
    """
    return price if price_time >= spot_time else price + (spot - spot_then) + dividends


def counts_from_next_spot(
    price: float, price_time: float, spot_before: float, next_spot: float, next_spot_time: float
) -> bool:
    """Where the next spot comes within five seconds of a future's price, the two may show one move.

    The change then counts from whichever spot leaves the smaller basis, so that no move counts twice.
    """
    return next_spot_time - price_time <= ONE_MOVE_SECONDS and abs(price - next_spot) < abs(price - spot_before)


def expires_at_spot(price_time: float, spot_time: float, stale_before: float, *, is_cash_settled: bool) -> bool:
    """A cash-settled future whose own price is stale at its expiry, and older than the spot, expires at the spot."""
    return is_cash_settled and price_time < min(stale_before, spot_time)


@rule
def option_keeps_its_price(price_time: float, spot_time: float, future_time: float) -> bool:
    """An option's mark is its own last price while that is at least as new as those of what it is on.

    Those are the underlying's price and, for an option on a future, that future's. Otherwise it is the model's value.
    """
    return price_time >= max(spot_time, future_time)
