"""A whole stress test: which scenarios it takes, and what it answers."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Annotated

from msgspec import Meta, Struct

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.breakdown import Row
from marginwire_models.queries.stress.call_moves import call_moves
from marginwire_models.queries.stress.house import (
    DEFAULT_MOVES,
    StressedHouse,
    everything_by,
    held_scenarios,
    stored_scenarios,
)
from marginwire_models.queries.stress.shadow import Shadow
from marginwire_models.queries.stress.worst_days import PastMoves, candidate_days, large_moves
from marginwire_models.queries.what_if import Shock
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import EARLIEST, Currency, Id
from marginwire_schemas.inputs import StressScenario
from marginwire_schemas.inputs.desk import OTHERS

TYPED = "typed shock"
CANDIDATES_PER_DAY = 2


class StressQuestion(Struct, forbid_unknown_fields=True):
    """With no scenario, shock or history, it takes every stored scenario."""

    scenarios: Annotated[list[Id], Meta(max_length=200, description="Stored ones, by name")] = []
    shocks: Annotated[list[Shock], Meta(max_length=5000, description="Together they are one scenario")] = []
    worst_days: Annotated[int, Meta(ge=1, le=100, description="How many to take from a history")] = 5
    currency: Currency | None = None
    most: Annotated[int, Meta(ge=1, description="Rows in each ranking; by default, all")] | None = None
    call_moves: Annotated[bool, Meta(description="Also find the smallest move that calls each margin account")] = True


def typed_scenario(shocks: Sequence[Shock]) -> StressScenario:
    """A shock that names an underlying takes the place of the one for all."""
    moves: dict[str, float] = {}
    for shock in shocks:
        if shock.underlying and (shock.volatility or shock.rates):
            raise InvalidEvent(
                f"a stress test moves `volatility` and `rates` for all, not for {shock.underlying} alone"
            )
        if shock.price or shock.underlying:
            if (name := shock.underlying or OTHERS) in moves:
                raise InvalidEvent(f"there are two moves for {shock.underlying or 'all prices'}")
            moves[name] = shock.price
    return StressScenario(EARLIEST, TYPED, moves, sum(x.volatility for x in shocks), sum(x.rates for x in shocks))


class StressTest:
    member = None

    def __init__(self, question: StressQuestion, past: PastMoves | None = None) -> None:
        self._question, self._past, self._shadows = question, past, list[Shadow]()
        self._stored: dict[str, StressScenario] = {}
        self._held: list[str] = []

    def take(self, engine: Engine) -> None:
        self._shadows.append(Shadow(engine))
        self._stored, self._held = {each.scenario: each for each in stored_scenarios(engine)}, held_scenarios(engine)

    def _chosen(self) -> list[StressScenario]:
        question, stored = self._question, self._stored
        if unknown := [name for name in question.scenarios if name not in stored]:
            raise InvalidEvent(f"there is no stored scenario {unknown[0]}; there are: {', '.join(stored) or 'none'}")
        if not (question.scenarios or question.shocks or self._past):
            return list(stored.values()) or list(map(everything_by, DEFAULT_MOVES))
        typed = [typed_scenario(question.shocks)] if question.shocks else []
        return [*(stored[name] for name in dict.fromkeys(question.scenarios)), *typed]

    def answer(self) -> Row:
        question, house = self._question, StressedHouse(self._shadows, self._question.currency)
        results, notes = [house.result(each, question.most) for each in self._chosen()], list(self._held)
        if self._past:
            candidates, missing = candidate_days(house, self._past, CANDIDATES_PER_DAY * question.worst_days + 5)
            days = [(house.result(each, question.most), each) for each in candidates]
            days = sorted(days, key=lambda each: -Decimal(each[0]["cover_two"]))[: question.worst_days]
            results += [result for result, _ in days]
            notes += missing + large_moves([scenario for _, scenario in days])
        results.sort(key=lambda each: (-Decimal(each["cover_two"]), -Decimal(each["called"])))
        about = house.describe()
        return (
            {"cover_two": results[0]["cover_two"]}
            | about
            | {"complete": about["complete"] and not self._held}
            | {"warnings": about["warnings"] + notes, "scenarios": results}
            | {"call_moves": call_moves(house, question.most) if question.call_moves else []}
        )
