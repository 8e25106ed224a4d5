"""Every question can be answered on any book, as JSON, and changes nothing."""

from contextlib import suppress
from functools import partial

import orjson
import pytest

from marginwire_models.queries.actions import Actions
from marginwire_models.queries.change import Earlier, explain_change
from marginwire_models.queries.directory import account_of, account_slots, members
from marginwire_models.queries.in_force import in_force
from marginwire_models.queries.outlook import Outlook
from marginwire_models.queries.parameters import ParameterChange
from marginwire_models.queries.preview import Preview
from marginwire_models.queries.question import AboutAccount, AboutMember, ask
from marginwire_models.queries.requests import event_for
from marginwire_models.queries.statements import Statements
from marginwire_models.queries.stress.report import StressQuestion, StressTest
from marginwire_models.queries.totals import Totals
from marginwire_models.queries.trades.check import Check
from marginwire_models.queries.trades.remedy import Remedy
from marginwire_models.queries.what_if import Deal
from marginwire_schemas.codec import InvalidEvent, encode_lines
from marginwire_streams.formats.exports import file_of
from marginwire_streams.formats.statements import statement_sheets
from tests.queries.books import after_history
from tests.support import events as e
from tests.support.extremes import extreme_history
from tests.support.histories import steps


def after_extremes(seed):
    house = e.House()
    for step in steps(extreme_history(seed, 60)):
        house.engine.step(step)
    return house


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("book", [after_history, after_extremes])
def test_every_answer_is_json_and_leaves_the_engine_as_it_was(book, seed):
    engine = book(seed).engine
    before, change = engine.snapshot(), ParameterChange("house", None, {"fx_range": "7%"})
    questions = [
        Totals(),
        Actions(None, 9),
        StressTest(StressQuestion()),
        Preview(event_for(engine, change, "x", None)),
    ]
    questions += [AboutMember(name, Outlook) for name in members(engine)]
    for slot in account_slots(engine):
        owner = account_of(engine, slot).member, account_of(engine, slot).account
        deals = [partial(Check, deal=Deal(name, -3)) for name in list(engine.state.market.instruments)[:2]]
        questions += [AboutAccount(*owner, prepare) for prepare in (Remedy, *deals)]
        orjson.dumps(explain_change(Earlier(e.House().engine, *owner), engine, slot))
    for question in questions:
        with suppress(InvalidEvent):
            assert orjson.dumps(ask(question, [engine]))
    assert orjson.dumps(statement := ask(Statements(None), [engine]))
    assert file_of(statement_sheets(statement), "xlsx")
    encode_lines(in_force(engine, None))
    assert engine.snapshot() == before
