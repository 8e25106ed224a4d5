"""Each credit group's Monte Carlo VaR, and the λ that follows from it."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from marginwire_models.market.names import under_current_ids
from marginwire_models.numerics.arrays import Floats, Slots, Table
from marginwire_models.numerics.money import decimals_of
from marginwire_models.pricing.lanes import whole_lanes
from marginwire_models.rules.six_lambda import CONFIDENCE, lambda_factor
from marginwire_models.validation.exposures import Exposures, Held, Portfolio
from marginwire_models.validation.history import History
from marginwire_models.validation.losses import POINTS, Layout, Losses, Market, Positions
from marginwire_models.validation.profiles import points_of, series_profiles, stretches_of
from marginwire_models.validation.scenarios import Scenarios
from marginwire_models.validation.simulation import Simulation
from marginwire_schemas.inputs import Contributor, Lambda, Underlying

LEAST_FX_PROXY = 0.05
STALE_AFTER = np.timedelta64(31, "D")
CONTRIBUTORS = 5
MOST_WARNINGS = 20


@dataclass
class Group:
    name: str
    currency: str  # the one that most of its clean IM is in
    rates: dict[int, float] = field(default_factory=dict)  # by portfolio: today's rate into `currency`
    clean_im: float = 0.0
    complete: bool = True
    warnings: set[str] = field(default_factory=set)


class Validation:
    def __init__(
        self,
        exposures: Exposures,
        history: History,
        simulation: Simulation,
        report: Callable[[float], None] = lambda share: None,
    ) -> None:
        history = History(history.days, under_current_ids(history.columns, exposures.names))
        self._exposures, self._report, self._owners = exposures, report, list(exposures.portfolios)
        self.groups, held = _groups(exposures), [each for _, each in sorted(exposures.underlyings.items())]
        underlyings = [underlying for underlying, _ in held]
        self._names = [each.underlying for each in underlyings] + sorted({name for name, _, _ in exposures.otc})
        self._currencies, own = [each.currency for each in underlyings], {each.currency for each in self._owners}
        pairs = sorted((base, quote) for base in {*self._currencies} for quote in own if base != quote)
        with_options = {each.underlying for each, holdings in held if any(one.has_options() for one in holdings)}
        self.scenarios = scenarios = Scenarios(
            history, underlyings, with_options, pairs, simulation, lambda share: report(0.3 * share)
        )
        size = whole_lanes(scenarios.count)
        places = np.zeros((len(held), 2, size), np.float32)
        self._points = [points_of(each, scenarios, place) for each, place in zip(underlyings, places, strict=True)]
        self._pairs = [pair for pair in pairs if pair in scenarios.returns]
        fx_moves = np.array([np.resize(scenarios.returns[x], size) for x in self._pairs], np.float32).reshape(-1, size)
        has_history = np.array([each.underlying in scenarios.returns for each in underlyings], bool)
        self._market = Market(
            places, has_history, fx_moves, np.resize(scenarios.curve_draws, size), np.zeros(POINTS, np.float32)
        )
        today = np.datetime64(datetime.fromtimestamp(exposures.clock, UTC).date())
        quoted = {n: history.days[history.columns[self._names[n]] > 0] for n in np.flatnonzero(has_history).tolist()}
        self._ended = {subject: days[-1] for subject, days in quoted.items() if today - days[-1] > STALE_AFTER}
        self._cells, self._positions, self._stretches = self._laid_out(held)

    def _laid_out(self, held: list[tuple[Underlying, list[Held]]]) -> tuple[Table, Positions, dict[str, Floats]]:
        """Every cell, by portfolio. A stretched move is priced over the next power of two, whatever others hold."""
        numbers, count = {group.name: number for number, group in enumerate(self.groups)}, len(self._owners)
        group_of = np.array([numbers[each.group] for each in self._owners], np.int64)
        is_customer = np.array([bool(each.customer) for each in self._owners], bool)
        conversions = {currency: self._conversion(currency) for currency in {*self._currencies}}
        layout, stretches = Layout(), {}
        for subject, (underlying, holdings) in enumerate(held):
            stretch = stretches[underlying.underlying] = stretches_of(underlying, holdings, group_of, is_customer)
            widths, (rates, pairs) = 2 ** np.ceil(np.log2(stretch)), conversions[underlying.currency]
            for each in holdings:
                for width in np.unique(widths[each.portfolios]).tolist():
                    rows = widths[each.portfolios] == width
                    owners, profiles = (
                        each.portfolios[rows],
                        series_profiles(underlying, each, self._points[subject], width),
                    )
                    cells = layout.add(subject, owners, each.contracts[rows], profiles)
                    cells["rate"], cells["pair"] = rates[owners], pairs[owners]
                    cells["value"], cells["stretch"] = each.values[rows], stretch[owners] / width
        for name, portfolio, gains in self._exposures.otc:
            layout.add_otc(self._names.index(name, len(held)), portfolio, gains)
        cells, positions = layout.finished()
        into_group = np.zeros(count)
        for group in self.groups:
            into_group[list(group.rates)] = list(group.rates.values())
        cells["rate"] *= into_group[cells["portfolio"]]
        cells["is_customer"] = is_customer[cells["portfolio"]]
        cells = cells[np.lexsort((cells["subject"], cells["portfolio"], group_of[cells["portfolio"]]))]
        self._starts = group_of[cells["portfolio"]].searchsorted(np.arange(len(self.groups) + 1))
        return cells, positions, stretches

    def _conversion(self, currency: str) -> tuple[Floats, Slots]:
        """By portfolio: today's rate and its pair. What has no rate is left out, as in the incomplete margin."""
        pairs = {quote: number for number, (base, quote) in enumerate(self._pairs) if base == currency}
        rates = {own: self._exposures.fx.rate(currency, own) for own in {each.currency for each in self._owners}}
        by_portfolio = np.nan_to_num([rates[each.currency] for each in self._owners])
        return by_portfolio, np.array([pairs.get(each.currency, -1) for each in self._owners], np.int64)

    def lambdas(self) -> list[Lambda]:
        events = []
        for number, group in enumerate(self.groups):
            events.append(self._lambda(group, self._cells[self._starts[number] : self._starts[number + 1]]))
            self._report(0.4 + 0.6 * len(events) / len(self.groups))
        return events

    def _proxies(self, group: Group, cells: Table, losses: Losses) -> dict[str, float]:
        """What has too little history is charged its own worst loss on top, with no credit for any offset."""
        proxied, fx_move = defaultdict[str, float](float), max(LEAST_FX_PROXY, self._exposures.fx_range)
        cells = cells[
            (cells["subject"] < len(self._points)) & ((cells["end"] > cells["start"]) | (cells["value"] != 0))
        ]
        for subject in self._ended.keys() & cells["subject"].tolist():
            group.warnings.add(
                f"the history of {self._names[subject]} ends on {self._ended[subject]}, so it may mislead"
            )
        for subject in np.unique(cells["subject"][~self._market.has_history[cells["subject"]]]).tolist():
            name, reach = self._names[subject], self._points[subject].reach
            proxied[name] = losses.worst_alone(subject)
            group.warnings.add(f"{name} has too little history; its worst loss within ±{reach:.1%} is added")
        for subject, owner, value, rate in cells[["subject", "portfolio", "value", "rate"]][cells["pair"] < 0].tolist():
            if self._currencies[subject] != self._owners[owner].currency:
                pair = f"{self._currencies[subject]}/{self._owners[owner].currency}"
                proxied[pair] += abs(value) * rate * fx_move
                group.warnings.add(
                    f"{pair} has too little history; a move of {fx_move:.1%} against the value held is added"
                )
        return proxied

    def _lambda(self, group: Group, cells: Table) -> Lambda:
        losses, count = Losses(cells, self._positions, self._market), self.scenarios.count
        # The number of losses above a quantile is binomial, so one standard deviation of it brackets the VaR.
        rank, spread = count - math.ceil(count * CONFIDENCE), round(math.sqrt(count * CONFIDENCE * (1 - CONFIDENCE)))
        scenarios, worst = losses.worst(rank + 5 * spread + 1, count)
        high, simulated, low = worst[max(rank - spread, 0)], max(float(worst[rank]), 0), worst[rank + spread]
        # Each underlying's mean loss in the scenarios around the VaR, scaled to add up to it.
        means = losses.parts(scenarios[max(rank - 5 * spread, 0) :], len(self._names))
        parts = (
            dict(zip(self._names, (means * simulated / means.sum()).tolist(), strict=True)) if means.sum() > 0 else {}
        )
        proxied = self._proxies(group, cells, losses)
        var = simulated + sum(proxied.values())
        largest = sorted((parts | proxied).items(), key=lambda part: -part[1])[:CONTRIBUTORS]
        if var and not group.clean_im:
            group.warnings.add("it has VaR but no clean IM, which no λ can mend")
        decimals = decimals_of(group.currency)
        return Lambda(
            time=datetime.fromtimestamp(self._exposures.clock, UTC),
            credit_group=group.name,
            value=round(lambda_factor(var, group.clean_im), 6),
            currency=group.currency,
            var=round(var, decimals),
            var_error=round(float(high - low) / 2, decimals),
            clean_im=round(group.clean_im, decimals),
            contributors=tuple(
                self._contributor(group, name, round(part, decimals)) for name, part in largest if part > 0
            ),
            warnings=tuple(sorted(group.warnings)[:MOST_WARNINGS]),
            complete=group.complete,
        )

    def _contributor(self, group: Group, name: str, part: float) -> Contributor:
        stretch = self._stretches[name][list(group.rates)].max() if name in self._stretches else 1.0
        return Contributor(name, part, round(float(stretch), 3))


def _groups(exposures: Exposures) -> list[Group]:
    owned: defaultdict[str, list[Portfolio]] = defaultdict(list)
    for portfolio in sorted(exposures.portfolios, key=lambda each: (each.group, each.customer, each.currency)):
        owned[portfolio.group].append(portfolio)
    groups = []
    for name, portfolios in owned.items():
        own = sorted({each.currency for each in portfolios})
        sizes = np.nan_to_num([exposures.clean_im[name, each] * exposures.fx.rate(each, own[0]) for each in own])
        group = Group(name, own[int(sizes.argmax())])
        rates = {currency: exposures.fx.rate(currency, group.currency) for currency in own}
        for currency, rate in rates.items():
            if not math.isnan(rate):
                group.clean_im += rate * exposures.clean_im[name, currency]
            elif exposures.clean_im[name, currency]:
                group.complete = False
                group.warnings.add(f"its {currency} accounts are left out: there is no rate to {group.currency}")
        group.rates = {
            exposures.portfolios[x]: rates[x.currency] for x in portfolios if not math.isnan(rates[x.currency])
        }
        if count := exposures.incomplete[name]:
            group.complete = False
            group.warnings.add(f"{count} of its accounts are incomplete, so the VaR may be too low")
        groups.append(group)
    return groups
