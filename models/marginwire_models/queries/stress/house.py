"""Scenarios over all shards, in one currency."""

from collections.abc import Sequence

import numpy as np

from marginwire_models.engine.engine import Engine
from marginwire_models.market.names import with_ids
from marginwire_models.numerics.arrays import Floats
from marginwire_models.numerics.money import money_text
from marginwire_models.queries.breakdown import Row
from marginwire_models.queries.reporting_currency import ReportingCurrency
from marginwire_models.queries.stress.shadow import Cover, Shadow
from marginwire_models.rules import stress
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import EARLIEST, time_text
from marginwire_schemas.inputs import StressScenario
from marginwire_schemas.inputs.desk import OTHERS

DEFAULT_MOVES = (-0.2, -0.1, 0.1, 0.2)


def everything_by(move: float) -> StressScenario:
    return StressScenario(EARLIEST, f"every price {move:+.0%}", {OTHERS: move})


def stored_scenarios(engine: Engine) -> list[StressScenario]:
    return [each for _, each in sorted(engine.state.desk.scenarios.items()) if not each.is_removed]


def held_scenarios(engine: Engine) -> list[str]:
    held = ((each.event, each.need[-1]) for each in engine.state.held if each.need[0] == "market")
    return [
        f"scenario {event.scenario} is left out, or as it was, until {name} is known"
        for event, name in held
        if isinstance(event, StressScenario)
    ]


def _joined(covers: list[Cover]) -> Cover:
    return Cover(*map(np.concatenate, zip(*covers, strict=True)))


class StressedHouse:
    def __init__(self, shadows: Sequence[Shadow], currency: str | None = None) -> None:
        self.shadows, self.market = shadows, shadows[0].state.market
        self.owners = [owner for shadow in shadows for owner in shadow.owners]
        codes = np.concatenate([np.array(x.currencies, object)[x.margins["currency"]] for x in shadows]).tolist()
        self.currency = ReportingCurrency(self.market.fx, codes, currency)
        keys = np.concatenate([each.margins["credit_group_key"] for each in shadows])
        _, firsts, self.group_of = np.unique(keys, return_index=True, return_inverse=True)
        members = {name: x for shadow in shadows for name, x in shadow.state.accounts.members.items()}
        names = (self.owners[each].member for each in firsts.tolist())
        self.groups = [(name in members and members[name].credit_group) or name for name in names]
        self.present = _joined([shadow.present for shadow in shadows])
        self.is_complete = np.concatenate([shadow.is_complete for shadow in shadows])

    def under(self, scenario: StressScenario) -> Cover:
        scenario = with_ids(scenario, self.market.names.current)
        if unknown := [name for name in scenario.moves if name != OTHERS and name not in self.market.listings]:
            raise InvalidEvent(f"`underlying` {unknown[0]} is not known")
        return _joined([shadow.under(scenario) for shadow in self.shadows])

    def by_group(self, amounts: Floats) -> Floats:
        return np.bincount(self.group_of, amounts, len(self.groups)).astype(float)

    def describe(self) -> Row:
        warnings = list(self.currency.warnings)
        if count := int((~self.is_complete).sum()):
            warnings.append(f"{count} of the margin accounts are incomplete, so their losses may be too low")
        about = {"time": time_text(max(each.clock for each in self.shadows)), "currency": self.currency.code}
        return about | {"complete": not warnings, "warnings": warnings}

    def owner(self, place: int) -> Row:
        owner = self.owners[place]
        group, is_complete = self.groups[self.group_of[place]], bool(self.is_complete[place])
        names = {"member": owner.member, "margin_account": owner.id, "credit_group": group}
        return names | {"currency": owner.currency, "complete": is_complete}

    def result(self, scenario: StressScenario, most: int | None) -> Row:
        """With `most`, the lists hold only that many of the largest calls and of the largest uncovered losses."""
        cover, text = self.under(scenario), self.currency.text
        uncovered = stress.uncovered_loss(cover.owed, cover.collateral, self.present.requirement)
        losses, calls = (np.round(each * self.currency.factors) for each in (uncovered, cover.called))
        groups = self.by_group(losses)
        order = np.lexsort((-calls, -losses))
        if most is not None:
            by_loss, by_call = order[uncovered[order] > 0][:most], np.argsort(-calls, kind="stable")[:most]
            order = order[np.isin(order, [*by_loss, *by_call[cover.called[by_call] > 0]])]
        ranks = np.argsort(np.argsort(-calls, kind="stable")) + 1
        figures = {"requirement": cover.requirement, "collateral": cover.collateral, "call": cover.called}
        figures |= {"owed": cover.owed, "uncovered_loss": uncovered, "present_requirement": self.present.requirement}
        return {
            "scenario": scenario.scenario,
            **{name: getattr(scenario, name) for name in ("moves", "volatility", "rates")},
            "cover_two": text(float(stress.cover_two(groups))),
            "uncovered_loss": text(losses.sum()),
            "called": text(calls.sum()),
            "calls": int((cover.called > 0).sum()),
            "credit_groups": [
                {"credit_group": self.groups[each], "uncovered_loss": text(groups[each])}
                for each in np.argsort(-groups, kind="stable")[:most].tolist()
                if groups[each]
            ],
            "margin_accounts": [
                self.owner(place)
                | {name: money_text(int(x[place]), self.owners[place].decimals) for name, x in figures.items()}
                | {"call_rank": int(ranks[place]) if cover.called[place] else None}
                for place in order.tolist()
            ],
        }
