"""The simulated market. Its model rests on the whole history, so no move depends on what anybody holds."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from marginwire_models.rules.six_lambda import BOND_DAYS, CONFIDENCE, EQUITY_DAYS, horizon_days
from marginwire_models.validation import risk_factors
from marginwire_models.validation.calibration import fallback_price_range, implied_volatility, realised_volatility
from marginwire_models.validation.currency_columns import Pair, columns_of
from marginwire_models.validation.history import History, as_periods, find_stress, returns, within
from marginwire_models.validation.risk_factors import LEAST_DAYS, LEAST_REGIME_DAYS, Returns
from marginwire_models.validation.simulation import Simulation
from marginwire_schemas.inputs import Underlying

LARGEST_VOLATILITY_MOVE = 0.5  # in a day, as a logarithm; a price that stood still gives absurd ones

Report = Callable[[float], None]


class CannotValidate(Exception):
    pass


class Scenarios:
    def __init__(
        self,
        history: History,
        underlyings: list[Underlying],
        with_options: set[str],
        pairs: list[Pair],
        simulation: Simulation,
        report: Report,
    ) -> None:
        self.count, self.stress, self._simulation = simulation.scenarios, simulation.stress, simulation
        self.curve_draws = np.random.default_rng([simulation.seed, 1]).random(self.count)
        self.returns: dict[str | Pair, Returns] = {}
        self.volatility_moves: dict[str, Returns] = {}  # logarithms
        self._history, self._implied, self._widest = history, dict(simulation.volatility), 0.0
        for column in sorted({*self._implied.values()} - history.columns.keys()):
            raise CannotValidate(f"--volatility: {column} is not a column of the history")
        daily = {name: returns(x) for name, x in sorted(history.columns.items()) if name not in self._implied.values()}
        daily = {
            name: column for name, column in daily.items() if np.count_nonzero(np.nan_to_num(column)) >= LEAST_DAYS
        }
        if not daily:
            return
        self._number, self._daily = {name: n for n, name in enumerate(daily)}, np.column_stack(list(daily.values()))
        self._stressed = within(history.days, self.stress) if self.stress else find_stress(self._daily)
        if (days := int((self._stressed & (~np.isnan(self._daily)).any(axis=1)).sum())) < LEAST_REGIME_DAYS:
            raise CannotValidate(
                f"the stress periods hold {days} days of the history, and {LEAST_REGIME_DAYS} are needed"
            )
        self._regimes = risk_factors.estimate(self._daily, self._stressed, own_stress=not self.stress)
        self.stress = as_periods(history.days, self._stressed)
        horizons = {each.underlying: horizon_days(each.kind) for each in underlyings if each.underlying in daily}
        self._simulate_prices(horizons, pairs, lambda share: report(share / 2))
        if horizons := {name: days for name, days in horizons.items() if name in with_options}:
            self._simulate_volatilities(horizons, lambda share: report((1 + share) / 2))

    def _simulate_prices(self, horizons: dict[str, int], pairs: list[Pair], report: Report) -> None:
        number, seed = self._number, (self._simulation.seed, 3)
        powers = {pair: columns_of(number, *pair) for pair in pairs}
        widest = int(self._regimes[1].volatilities.argmax())
        wanted = dict.fromkeys([widest, *(number[name] for each in powers.values() for name, _ in each)], EQUITY_DAYS)
        wanted |= {number[name]: days for name, days in horizons.items()}
        drawn = risk_factors.simulate(self._regimes, wanted, self.count, seed, report)
        self.returns = {name: drawn[number[name]] for name in horizons}
        for pair, columns in powers.items():
            if columns:
                self.returns[pair] = np.sum([drawn[number[name]] * power for name, power in columns], axis=0)
        if wanted[widest] != EQUITY_DAYS:
            drawn = risk_factors.simulate(self._regimes, {widest: EQUITY_DAYS}, self.count, seed, lambda share: None)
        self._widest = float(np.quantile(np.abs(drawn[widest]), 2 * CONFIDENCE - 1))

    def _simulate_volatilities(self, horizons: dict[str, int], report: Report) -> None:
        """Each follows its own price as far as it has done. What is left has a model of its own, as prices have."""
        columns, changes = self._history.columns, np.empty(self._daily.shape)
        for name, number in self._number.items():
            column = self._implied.get(name, self._implied.get(""))
            changes[:, number] = returns(implied_volatility(columns[column])) if column else np.nan
            if np.count_nonzero(~np.isnan(changes[:, number])) < LEAST_DAYS:
                changes[:, number] = returns(realised_volatility(columns[name]))
        changes = np.log1p(changes).clip(-LARGEST_VOLATILITY_MOVE, LARGEST_VOLATILITY_MOVE)
        prices = np.nan_to_num(self._daily) * ~np.isnan(changes)
        slopes = np.nansum(changes * prices, axis=0) / np.maximum((prices**2).sum(axis=0), 1e-18)
        rest = np.where(np.isnan(changes).all(axis=0), 0.0, changes - slopes * prices)
        ordinary, stressed = (
            replace(own, degrees_of_freedom=of_prices.degrees_of_freedom)
            for own, of_prices in zip(risk_factors.estimate(rest, self._stressed), self._regimes, strict=True)
        )
        wanted = {self._number[name]: days for name, days in horizons.items()}
        drawn = risk_factors.simulate((ordinary, stressed), wanted, self.count, (self._simulation.seed, 4), report)
        for name in horizons:
            number = self._number[name]
            self.volatility_moves[name] = drawn[number] + float(slopes[number]) * self.returns[name]

    def proxy_move(self, underlying: Underlying) -> float:
        """For one with too little history: at least the 99% move of the history's most volatile column."""
        bond = fallback_price_range("fixed_income", BOND_DAYS)
        return max(underlying.price_range, bond if underlying.kind == "fixed_income" else self._widest)
