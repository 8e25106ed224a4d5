"""Each credit group's Monte Carlo VaR, and the λ that follows from it."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from marginwire_models.numerics.arrays import Floats, Slots
from marginwire_models.numerics.money import decimals_of
from marginwire_models.rules.six_lambda import CONFIDENCE, lambda_factor
from marginwire_models.validation.exposures import Exposures
from marginwire_models.validation.history import History
from marginwire_models.validation.profiles import Profile, add_gains, profile_of
from marginwire_models.validation.scenarios import Scenarios
from marginwire_models.validation.simulation import Simulation
from marginwire_schemas.inputs import Contributor, Lambda

CHUNK = 2048  # scenarios whose gains stay in the processor's cache
BLOCK = 128  # portfolios whose losses are in memory together
CONTRIBUTORS = 5
MOST_WARNINGS = 20


@dataclass
class Group:
    name: str
    currency: str  # the one that most of its clean IM is in
    rates: dict[int, float] = field(default_factory=dict)  # by portfolio: today's rate into `currency`
    clean_im: float = 0.0
    complete: bool = True
    proxied: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    warnings: set[str] = field(default_factory=set)


class Validation:
    def __init__(
        self,
        exposures: Exposures,
        history: History,
        simulation: Simulation,
        report: Callable[[float], None] = lambda share: None,
    ) -> None:
        self._exposures, self._report = exposures, report
        self._currencies = [currency for _, currency in exposures.portfolios]
        self.groups = _groups(exposures)
        numbers = {group.name: number for number, group in enumerate(self.groups)}
        self._group_of: Slots = np.array([numbers[group] for group, _ in exposures.portfolios], np.int64)
        underlyings = [underlying for _, (underlying, _) in sorted(exposures.underlyings.items())]
        pairs = {
            (underlying.currency, self._currencies[portfolio])
            for underlying, holdings in exposures.underlyings.values()
            for held in holdings
            for portfolio in held.portfolios.tolist()
        }
        foreign = sorted(pair for pair in pairs if pair[0] != pair[1])
        self.scenarios = Scenarios(history, underlyings, foreign, simulation, lambda share: report(0.4 * share))
        self.profiles: list[Profile] = []
        for number, underlying in enumerate(underlyings):
            moves = self.scenarios.returns.get(underlying.underlying)
            reach = self.scenarios.proxy_move(underlying) if moves is None else float(np.abs(moves).max())
            profile = profile_of(underlying, exposures.underlyings[underlying.underlying][1], self._group_of, reach)
            self._add_proxies(profile, has_history=moves is not None)
            self.profiles.append(profile)
            report(0.4 + 0.3 * number / len(underlyings))

    def _add_proxies(self, profile: Profile, *, has_history: bool) -> None:
        """What has too little history is charged its own worst loss on top, with no credit for any offset."""
        name, currency = profile.underlying.underlying, profile.underlying.currency
        for group in self.groups:
            held = [each for each in group.rates if profile.values[each] or profile.gains[:, each].any()]
            rates = {each: self._rate(currency, each) * group.rates[each] for each in held}
            if held and not has_history:
                gains = sum((profile.gains[:, each] * rate for each, rate in rates.items()), np.zeros(1))
                group.proxied[name] += max(-float(gains.min()), 0)
                group.warnings.add(
                    f"{name} has too little history; its worst loss within ±{profile.reach:.1%} is added"
                )
            for each, rate in rates.items():
                pair = currency, self._currencies[each]
                if pair[0] != pair[1] and pair not in self.scenarios.returns:
                    move = self.scenarios.fx_proxy_move()
                    group.proxied["/".join(pair)] += float(abs(profile.values[each]) * rate * move)
                    group.warnings.add(
                        f"{'/'.join(pair)} has too little history; a move of {move:.1%} against the value held is added"
                    )
        if not has_history:
            profile.gains[:] = 0

    def _rate(self, currency: str, portfolio: int) -> float:
        """What has no rate is left out here as in the margin, whose account is then incomplete."""
        rate = self._exposures.fx.rate(currency, self._currencies[portfolio])
        return 0.0 if math.isnan(rate) else rate

    def _converted(
        self, gains: Floats, value: float, currency: str, portfolio: int, scenarios: Slots | slice
    ) -> Floats:
        """In the portfolio's currency, with the value held exposed to the rate too."""
        moves, rate = (
            self.scenarios.returns.get((currency, self._currencies[portfolio])),
            self._rate(currency, portfolio),
        )
        converted: Floats = rate * (gains if moves is None else gains + (value + gains) * moves[scenarios])
        return converted

    def _losses(self, groups: list[Group]) -> Floats:
        """Groups × scenarios."""
        owners = [
            (place, portfolio, rate) for place, group in enumerate(groups) for portfolio, rate in group.rates.items()
        ]
        portfolios, count = [portfolio for _, portfolio, _ in owners], self.scenarios.count
        losses = np.zeros((len(groups), count))
        for currency in sorted({profile.underlying.currency for profile in self.profiles}):
            profiles = [each for each in self.profiles if each.underlying.currency == currency]
            tables = [
                (np.ascontiguousarray(each.gains[:, portfolios]), each.reach, moves)
                for each in profiles
                if (moves := self.scenarios.returns.get(each.underlying.underlying)) is not None
            ]
            gains, values = np.zeros((count, len(portfolios))), np.sum([each.values for each in profiles], axis=0)
            for start in range(0, count, CHUNK):
                for table, reach, moves in tables:
                    add_gains(table, reach, moves[start : start + CHUNK], gains[start : start + CHUNK])
            for column, (place, portfolio, rate) in enumerate(owners):
                losses[place] -= rate * self._converted(
                    gains[:, column], values[portfolio], currency, portfolio, slice(None)
                )
        for place, group in enumerate(groups):
            losses[place] -= sum(self._otc_gains(group, slice(None)).values(), np.zeros(1))
        return losses

    def _otc_gains(self, group: Group, scenarios: Slots | slice) -> dict[str, Floats]:
        """Each scenario takes a loaded curve scenario at random; currencies take the same place in theirs."""
        summed: dict[tuple[str, int], Floats] = {}
        for name, portfolio, gains in self._exposures.otc:
            if portfolio in group.rates:
                summed[name, len(gains)] = summed.get((name, len(gains)), 0) + gains * group.rates[portfolio]
        drawn: dict[str, Floats] = {}
        for (name, count), gains in summed.items():
            drawn[name] = drawn.get(name, 0) + gains[(self.scenarios.curve_draws[scenarios] * count).astype(np.int64)]
        return drawn

    def lambdas(self) -> list[Lambda]:
        events: list[Lambda] = []
        for start in range(0, len(self.groups), BLOCK):
            groups = self.groups[start : start + BLOCK]
            events += map(self._lambda, groups, self._losses(groups))
            self._report(0.7 + 0.3 * len(events) / len(self.groups))
        return events

    def _lambda(self, group: Group, losses: Floats) -> Lambda:
        # The number of losses above a quantile is binomial, so one standard deviation of it brackets the VaR.
        rank, spread = (
            math.ceil(len(losses) * CONFIDENCE) - 1,
            round(math.sqrt(len(losses) * CONFIDENCE * (1 - CONFIDENCE))),
        )
        ranks = [rank - spread, rank, min(rank + spread, len(losses) - 1)]
        order = np.argpartition(losses, [rank - 5 * spread, *ranks, min(rank + 5 * spread, len(losses) - 1)])
        low, simulated, high = losses[order[ranks]].tolist()
        var = max(simulated, 0) + sum(group.proxied.values())
        parts = self._contributions(group, order[rank - 5 * spread : rank + 5 * spread], max(simulated, 0))
        largest = sorted((parts | group.proxied).items(), key=lambda part: -part[1])[:CONTRIBUTORS]
        if var and not group.clean_im:
            group.warnings.add("it has VaR but no clean IM, which no λ can mend")
        decimals = decimals_of(group.currency)
        return Lambda(
            time=datetime.fromtimestamp(self._exposures.clock, UTC),
            credit_group=group.name,
            value=round(lambda_factor(var, group.clean_im), 6),
            currency=group.currency,
            var=round(var, decimals),
            var_error=round((high - low) / 2, decimals),
            clean_im=round(group.clean_im, decimals),
            contributors=tuple(
                self._contributor(group, name, round(part, decimals)) for name, part in largest if part > 0
            ),
            warnings=tuple(sorted(group.warnings)[:MOST_WARNINGS]),
            complete=group.complete,
        )

    def _contributions(self, group: Group, near: Slots, var: float) -> dict[str, float]:
        """Each underlying's mean loss in the scenarios around the VaR, scaled to add up to it."""
        parts: defaultdict[str, float] = defaultdict(float)
        for profile in self.profiles:
            name, currency = profile.underlying.underlying, profile.underlying.currency
            moves = self.scenarios.returns.get(name)
            for portfolio, rate in group.rates.items():
                gains = np.zeros(len(near)) if moves is None else profile.at(moves[near], portfolio)
                parts[name] -= rate * float(
                    self._converted(gains, profile.values[portfolio], currency, portfolio, near).mean()
                )
        for name, gains in self._otc_gains(group, near).items():
            parts[name] -= float(gains.mean())
        total = sum(parts.values())
        return {name: part * var / total for name, part in parts.items()} if total > 0 else {}

    def _contributor(self, group: Group, name: str, part: float) -> Contributor:
        profile = next((each for each in self.profiles if each.underlying.underlying == name), None)
        return Contributor(name, part, round(float(profile.stretches[next(iter(group.rates))]), 3) if profile else 1.0)


def _groups(exposures: Exposures) -> list[Group]:
    currencies: defaultdict[str, list[str]] = defaultdict(list)
    for name, currency in sorted(exposures.portfolios):
        currencies[name].append(currency)
    groups = []
    for name, own in currencies.items():
        sizes = np.nan_to_num([exposures.clean_im[name, each] * exposures.fx.rate(each, own[0]) for each in own])
        group = Group(name, own[int(sizes.argmax())])
        for currency in own:
            if not math.isnan(rate := exposures.fx.rate(currency, group.currency)):
                group.rates[exposures.portfolios[name, currency]] = rate
                group.clean_im += rate * exposures.clean_im[name, currency]
            elif exposures.clean_im[name, currency]:
                group.complete = False
                group.warnings.add(f"its {currency} accounts are left out: there is no rate to {group.currency}")
        if count := exposures.incomplete[name]:
            group.complete = False
            group.warnings.add(f"{count} of its accounts are incomplete, so the VaR may be too low")
        groups.append(group)
    return groups
