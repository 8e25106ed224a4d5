"""The price that a holding is valued at, its mark. These rules are ours. Times are the prices' own."""

from marginwire_models.numerics.compiled import rule


@rule
def future_mark(price: float, price_time: float, spot_then: float, spot: float, spot_time: float) -> float:
    """A future's or forward's mark is its own last price + the change in the underlying's price (the spot) since."""
    return price if price_time >= spot_time else price + (spot - spot_then)


@rule
def option_keeps_its_price(price_time: float, spot_time: float, future_time: float) -> bool:
    """An option's mark is its own last price while that is at least as new as those of what it is on.

    Those are the underlying's price and, for an option on a future, that future's. Otherwise it is the model's value.
    """
    return price_time >= max(spot_time, future_time)
