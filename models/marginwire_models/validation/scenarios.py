"""The simulated market: a return for every underlying and currency pair that the book is exposed to."""

from collections.abc import Callable

import numpy as np

from marginwire_models.numerics.arrays import Floats
from marginwire_models.rules.six_lambda import BOND_DAYS, CONFIDENCE, horizon_days
from marginwire_models.validation import risk_factors
from marginwire_models.validation.history import History, as_periods, find_stress, returns, within
from marginwire_models.validation.risk_factors import LEAST_DAYS, LEAST_REGIME_DAYS, Returns
from marginwire_models.validation.simulation import Simulation
from marginwire_schemas.inputs import Underlying

Pair = tuple[str, str]  # the price of the first currency in the second

LEAST_FX_PROXY = 0.05


class CannotValidate(Exception):
    pass


def _quoted(history: History, base: str, quote: str) -> Floats | None:
    for joint in ("", "/", "-", ".", "_"):
        for name, power in ((f"{base}{joint}{quote}", 1), (f"{quote}{joint}{base}", -1)):
            if (column := history.columns.get(name, history.columns.get(f"{name}=X"))) is not None:
                rates: Floats = np.where(column > 0, column, np.nan) ** power
                return rates
    return history.columns.get(quote) if base == "EUR" else None  # as the ECB writes them


def fx_history(history: History, base: str, quote: str) -> Floats | None:
    """Direct, inverse, or crossed through the euro or the dollar."""

    def either_way(one: str, other: str) -> Floats | None:
        rates = _quoted(history, one, other)
        if rates is None and (inverse := _quoted(history, other, one)) is not None:
            return 1 / np.where(inverse > 0, inverse, np.nan)
        return rates

    if (rates := either_way(base, quote)) is not None:
        return rates
    for between in ("EUR", "USD"):
        first, second = either_way(base, between), either_way(between, quote)
        if first is not None and second is not None:
            return first * second
    return None


class Scenarios:
    def __init__(
        self,
        history: History,
        underlyings: list[Underlying],
        pairs: list[Pair],
        simulation: Simulation,
        report: Callable[[float], None],
    ) -> None:
        prices: dict[str | Pair, Floats | None] = {
            each.underlying: history.columns.get(each.underlying) for each in underlyings
        }
        prices |= {pair: fx_history(history, *pair) for pair in pairs}
        daily = {key: returns(column) for key, column in prices.items() if column is not None}
        daily = {key: column for key, column in daily.items() if np.count_nonzero(np.nan_to_num(column)) >= LEAST_DAYS}
        self._horizons: dict[str | Pair, int] = {each.underlying: horizon_days(each.kind) for each in underlyings}
        self.count = simulation.scenarios
        self.curve_draws = np.random.default_rng([simulation.seed, 1]).random(self.count)
        self.stress = simulation.stress
        self.returns: dict[str | Pair, Returns] = {}
        if daily:
            matrix = np.column_stack(list(daily.values()))
            stressed = within(history.days, self.stress) if self.stress else find_stress(matrix)
            if (days := int((stressed & (~np.isnan(matrix)).any(axis=1)).sum())) < LEAST_REGIME_DAYS:
                raise CannotValidate(
                    f"the stress periods hold {days} days of the history, and {LEAST_REGIME_DAYS} are needed"
                )
            self.stress = as_periods(history.days, stressed)
            is_bond = np.array([self._horizons.get(key) == BOND_DAYS for key in daily])
            drawn = risk_factors.simulate(
                risk_factors.estimate(matrix, stressed), is_bond, self.count, simulation.seed, report
            )
            self.returns = dict(zip(daily, drawn, strict=True))
        self._widest: dict[int | None, float] = {}

    def _widest_move(self, horizon: int | None) -> float:
        """The largest 99% move of any underlying with that horizon; without one, of any currency pair."""
        if horizon not in self._widest:
            alike = (each for key, each in self.returns.items() if self._horizons.get(key) == horizon)
            self._widest[horizon] = max(
                (float(np.quantile(np.abs(each), 2 * CONFIDENCE - 1)) for each in alike), default=0
            )
        return self._widest[horizon]

    def proxy_move(self, underlying: Underlying) -> float:
        return max(underlying.price_range, self._widest_move(horizon_days(underlying.kind)))

    def fx_proxy_move(self) -> float:
        return max(LEAST_FX_PROXY, self._widest_move(None))
