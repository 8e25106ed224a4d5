"""Slow, independent values to check the kernels against.

QuantLib counts whole days, so every option is rescaled to a life of `DAYS`: rates and variance over the life stay
the same, and ex-dates fall on whole days.
"""

import math
from typing import NamedTuple

import numba
import numpy as np
import QuantLib as ql

from marginwire_models.pricing import PRICE_STEPS, ROW, TERMS, Cache, scenario_values

DAYS = 36500
MINUTE = 1 / (365 * 24 * 60)
TODAY = ql.Date(1, 1, 2020)


class Option(NamedTuple):
    strike: float = 100.0
    years: float = 1.0
    rate: float = 0.05
    dividend_yield: float = 0.0
    volatility: float = 0.25
    spot: float = 100.0
    move: float = 15.0
    is_call: bool = False
    american: bool = False
    normal: bool = False
    on_future: bool = False
    dividends: tuple[tuple[float, float], ...] = ()

    @property
    def terms(self):
        return np.array([self[:-1]], TERMS)

    @property
    def schedule(self):
        return np.array(self.dividends, dtype=float).reshape(-1, 2)

    @property
    def spots(self):
        return self.spot + PRICE_STEPS * self.move

    def row(self, volatility_range=0.0):
        """Our values, by volatility and price."""
        out = np.empty((1, ROW))
        scenario_values(self.terms, np.arange(1), volatility_range, self.schedule, Cache(), out)
        return out.reshape(3, -1)

    def value(self):
        return self.row()[1, 15]

    def scenario(self, level, step, volatility_range):
        middle = self.volatility
        volatilities = max(middle - volatility_range, min(middle, 0.01)), middle, middle + volatility_range
        return self._replace(spot=float(self.spots[step]), volatility=volatilities[level])


def _process(option):
    ql.Settings.instance().evaluationDate = TODAY
    scale, day_count = option.years * 365 / DAYS, ql.Actual365Fixed()
    carry_yield = option.rate if option.on_future else option.dividend_yield
    dividend_curve, curve = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate * scale, day_count))
        for rate in (carry_yield, option.rate)
    )
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), option.volatility * math.sqrt(scale), day_count)
    spot = ql.QuoteHandle(ql.SimpleQuote(option.spot))
    return ql.BlackScholesMertonProcess(spot, dividend_curve, curve, ql.BlackVolTermStructureHandle(surface))


def _dividends(option):
    paid = [] if option.on_future else [(years, cash) for years, cash in option.dividends if 0 < years <= option.years]
    return ql.DividendVector(
        [TODAY + round(years / option.years * DAYS) for years, _ in paid], [cash for _, cash in paid]
    )


def _price(option, engine):
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if option.is_call else ql.Option.Put, option.strike)
    exercise = ql.AmericanExercise(TODAY, TODAY + DAYS) if option.american else ql.EuropeanExercise(TODAY + DAYS)
    instrument = ql.VanillaOption(payoff, exercise)
    instrument.setPricingEngine(engine)
    return instrument.NPV()


def black(option):
    return _price(option, ql.AnalyticDividendEuropeanEngine(_process(option), _dividends(option)))


def bachelier(option):
    carry = 0.0 if option.on_future else option.rate - option.dividend_yield
    return ql.bachelierBlackFormula(
        ql.Option.Call if option.is_call else ql.Option.Put,
        option.strike,
        option.spot * math.exp(carry * option.years),
        option.volatility * math.sqrt(option.years),
        math.exp(-option.rate * option.years),
    )


def fixed_point(option):
    return _price(option, ql.QdFpAmericanEngine(_process(option), ql.QdFpAmericanEngine.highPrecisionScheme()))


def converged(option):
    """QuantLib's boundary iteration can fail, or go astray, once the drift outruns the volatility."""
    carry = 0.0 if option.on_future else option.rate - option.dividend_yield
    return tree(option, 8000) if abs(carry) * math.sqrt(option.years) > option.volatility else fixed_point(option)


def finite_differences(option, steps=800):
    engine = ql.FdBlackScholesVanillaEngine(
        _process(option),
        _dividends(option),
        steps,
        steps,
        0,
        ql.FdmSchemeDesc.TrBDF2(),
        False,
        -1.0,
        ql.FdBlackScholesVanillaEngine.Escrowed,
    )
    return _price(option, engine)


def tree(option, steps=4000):
    """A binomial tree from one spot, for what QuantLib has no engine for: the normal model and two boundaries."""
    carry_yield = option.rate if option.on_future else option.dividend_yield
    sign = 1.0 if option.is_call else -1.0
    paid = option.schedule[(option.schedule[:, 0] <= option.years) & (not option.on_future)]
    arguments = (sign, option.spot, option.strike, option.years, option.rate, carry_yield, option.volatility)
    return sum(_tree(*arguments, option.normal, paid, count) for count in (steps, steps + 1)) / 2


@numba.njit
def _tree(sign, spot, strike, years, rate, carry_yield, volatility, normal, dividends, steps):
    carry, jump = rate - carry_yield, volatility * math.sqrt(years / steps)
    for index in range(len(dividends)):
        spot -= dividends[index, 1] * math.exp(-carry * dividends[index, 0])
    forward, up = spot * math.exp(carry * years), 0.5 if normal else 1 / (1 + math.exp(jump))
    forwards, values = np.empty(2 * steps + 1), np.zeros(steps + 2)
    for node in range(2 * steps + 1):
        forwards[node] = forward + (node - steps) * jump if normal else forward * math.exp((node - steps) * jump)
    discount = math.exp(-rate * years / steps)
    for step in range(steps, -1, -1):
        now, to_come = years * step / steps, 0.0
        for index in range(len(dividends)):
            if dividends[index, 0] > now:
                to_come += dividends[index, 1] * math.exp(-carry * (dividends[index, 0] - now))
        shrink = math.exp(-carry * (years - now))
        for node in range(step + 1):
            exercise = sign * (forwards[steps - step + 2 * node] * shrink + to_come - strike)
            values[node] = max(discount * (up * values[node + 1] + (1 - up) * values[node]), exercise)
    return values[0]


def error_unit(option):
    """The spot; under the normal model, where that may be zero, at least one standard deviation."""
    return max(abs(option.spot), option.volatility * math.sqrt(option.years)) if option.normal else option.spot


def worst_error(sample, reference, *, options, points, seed=1):
    """The largest error at random points of random options' rows, as a share of each point's own spot."""
    random, errors = np.random.default_rng(seed), []
    for _ in range(options):
        option = sample(random)
        volatility_range = 0.3 * option.volatility if option.normal else 0.1
        row = option.row(volatility_range)
        for level, step in zip(random.integers(3, size=points), random.integers(31, size=points), strict=True):
            scenario = option.scenario(level, step, volatility_range)
            errors.append(abs(row[level, step] - reference(scenario)) / error_unit(scenario))
    return np.max(errors)
