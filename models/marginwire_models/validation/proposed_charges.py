"""The charges that a history supports, each with what it rests on. The methods are ours."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from marginwire_models.numerics.arrays import Floats
from marginwire_models.validation.calibration import YEAR_DAYS, Settings, quantile
from marginwire_models.validation.history import returns
from marginwire_schemas.inputs import Underlying

LEAST_EXTREME = 2.0  # ranges
LEAST_MINIMUM = 0.1  # of one range
SPREAD_BY_KIND = {"stock": 0.05, "index": 0.05, "fixed_income": 0.15, "commodity": 0.5}  # of one range


class Proposal(NamedTuple):
    value: float
    rests_on: str


def _rounded_up(value: float) -> float:
    """To three significant digits."""
    step = 10.0 ** (math.floor(math.log10(value)) - 2) if value > 0 else 1
    return float(f"{math.ceil(value / step - 1e-9) * step:.3g}")


def proposed_charges(
    underlying: Underlying, price: float, prices: Floats, futures: list[Floats], settings: Settings
) -> dict[str, Proposal]:
    """For an underlying that has its new ranges and that price. `futures` are histories, in the order of expiry."""
    horizon, cover, reach = settings.horizon_of(underlying.kind), underlying.extreme_cover, underlying.price_range
    largest = float(np.nanmax(np.abs(returns(prices, horizon)), initial=0))
    # Further out than 1 / cover, an extreme scenario would raise a future's margin above its range.
    most = max(math.floor(10 / cover) / 10, LEAST_EXTREME) if cover else LEAST_EXTREME
    extreme = min(max(math.ceil(10 * largest / reach) / 10, LEAST_EXTREME), most)
    beyond, move = cover * (largest - extreme * reach), max(abs(price) * reach, underlying.min_price_move)
    minimum = Proposal(_rounded_up(LEAST_MINIMUM * move), f"a convention: {LEAST_MINIMUM:.0%} of one range")
    if beyond * abs(price) > minimum.value:
        minimum = Proposal(
            _rounded_up(beyond * abs(price)), f"{cover:.0%} of the largest move's part beyond the extreme"
        )
    elif underlying.short_option_minimum > minimum.value:
        minimum = Proposal(underlying.short_option_minimum, "its present value, since the history asks for no more")
    return {
        "look_ahead_days": Proposal(horizon + 2 * (horizon // 5), f"the horizon of {horizon} business days"),
        "extreme_move": Proposal(
            extreme,
            f"the largest move, {largest:.1%} or {largest / reach:.1f} ranges, kept from {LEAST_EXTREME:g} to {most:g}",
        ),
        "short_option_minimum": minimum,
        "calendar_spread": _calendar_spread(underlying, move, futures, settings),
    }


def _calendar_spread(underlying: Underlying, move: float, futures: list[Floats], settings: Settings) -> Proposal:
    horizon, found = settings.horizon_of(underlying.kind), []
    for near, far in pairwise(futures):
        spreads = (far - near)[~np.isnan(far - near)][-max(settings.floor_years * YEAR_DAYS, settings.lookback) :]
        if len(changes := np.abs(spreads[horizon:] - spreads[:-horizon])) >= settings.lookback:
            samples = changes, changes[-settings.lookback :]
            found += [quantile(sorted(each.tolist()), 1 - settings.confidence) for each in samples]
    if max(found, default=0):
        return Proposal(_rounded_up(max(found) * (1 + settings.buffer)), "the moves of the spreads between its futures")
    if underlying.calendar_spread:
        return Proposal(underlying.calendar_spread, "its present value, since its futures have too little history")
    share = SPREAD_BY_KIND[underlying.kind]
    return Proposal(
        _rounded_up(share * move), f"a convention, since its futures have no history: {share:.0%} of one range"
    )
