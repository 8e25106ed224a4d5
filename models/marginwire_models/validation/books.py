"""What all the books of a backtest have in common."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple, Protocol

from marginwire_models.engine.engine import Engine
from marginwire_models.numerics.arrays import Floats, Table
from marginwire_models.numerics.money import FINE
from marginwire_schemas.codec import encode
from marginwire_schemas.inputs import Input
from marginwire_schemas.journal import Entry, Step
from marginwire_schemas.outputs import Reject


class CannotBacktest(ValueError):
    pass


@dataclass(frozen=True)
class Book:
    name: str
    currency: str
    horizon: int


class Day(NamedTuple):
    """For each book: the engine's clean IM, what it would be with no offset credit, and the loss that followed."""

    margins: Floats
    without_offsets: Floats
    losses: Floats


class Books(Protocol):
    books: list[Book]

    def on(self, index: int, day: date) -> Day: ...


def day_of(accounts: Table, losses: Floats) -> Day:
    separate = (accounts["change_value"] + accounts["fx_im"]) / FINE
    return Day(separate - accounts["offset_credit"] / FINE, separate, losses)


def send(engine: Engine, moment: datetime, events: Iterable[Input]) -> None:
    entries = [Entry(encode(event), "backtest", None, number) for number, event in enumerate(events)]
    for output in engine.step(Step(moment.timestamp(), entries)):
        if isinstance(output, Reject):
            raise CannotBacktest(f"the engine refused an event made from the history: {output.reason}")
