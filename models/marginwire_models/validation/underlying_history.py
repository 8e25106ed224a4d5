"""What a backtest knows of one underlying, on the calendar that all of them share."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from marginwire_models.numerics.arrays import Floats
from marginwire_models.validation import calibration
from marginwire_models.validation.calibration import Settings, carried_forward, realised_volatility
from marginwire_models.validation.history import Days, Mask
from marginwire_models.validation.jumps import Prices
from marginwire_schemas.inputs import Underlying

MAX_DAYS_UNQUOTED = 5  # a holiday is bridged; after a longer gap the underlying has left


@dataclass(frozen=True)
class UnderlyingHistory:
    definition: Underlying
    horizon: int
    column: Prices
    prices: Floats
    volatilities: Floats  # implied, or else realised
    listed: Mask
    price_ranges: Floats
    volatility_ranges: Floats
    # These alone look ahead. A position in a halted market can only be closed at the next quoted price.
    closing_prices: Floats
    price_moves: Floats  # over the horizon that starts on each day
    volatility_moves: Floats

    def definition_on(self, index: int) -> Underlying:
        return replace(
            self.definition,
            price_range=float(self.price_ranges[index]),
            volatility_range=float(self.volatility_ranges[index]),
        )


def history_of(
    definition: Underlying, days: Days, prices: Floats, implied: Floats | None, settings: Settings, *, options: bool
) -> UnderlyingHistory:
    """Without `options` the volatility range stays as defined."""
    kind, quoted, column = definition.kind, prices > 0, Prices(days, prices, keep_jumps=settings.keep_jumps)
    horizon, filled = settings.horizon_of(kind), carried_forward(np.where(quoted, prices, np.nan))
    volatility_ranges, volatility_moves = np.full(len(days), definition.volatility_range), np.zeros(len(days))
    following = carried_forward(np.where(quoted, prices, np.nan)[::-1])[::-1]
    closing = np.where(np.isnan(following), filled, following)

    def volatilities(days: Days, prices: Floats) -> Floats:
        return realised_volatility(prices) if implied is None else implied[: len(days)].copy()

    if options:
        volatility_ranges = column.each_day(
            lambda days, prices: calibration.volatility_ranges(days, volatilities(days, prices), kind, settings).values
        )
        if implied is not None:
            volatility_moves = np.nan_to_num(_ahead(carried_forward(implied), horizon) - carried_forward(implied))
    return UnderlyingHistory(
        definition,
        horizon,
        column,
        filled,
        carried_forward(column.each_day(volatilities)),
        np.convolve(quoted, np.ones(MAX_DAYS_UNQUOTED + 1))[: len(days)] > 0,
        column.each_day(lambda days, prices: calibration.price_ranges(days, prices, kind, settings).values),
        volatility_ranges,
        closing,
        _ahead(closing, horizon) / filled - 1,
        volatility_moves,
    )


def _ahead(values: Floats, days: int) -> Floats:
    return np.append(values, np.full(days, np.nan))[days:]
