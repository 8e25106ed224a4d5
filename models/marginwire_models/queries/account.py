"""Everything about one account, as it stands."""

from typing import Any

import msgspec
import numpy as np

from marginwire_models.engine.engine import Engine
from marginwire_models.engine.uncharged import uncharged_risks
from marginwire_models.numerics.money import money_text
from marginwire_models.queries.breakdown import Detail, Row, by_underlying
from marginwire_models.queries.corrections import corrections
from marginwire_models.queries.headroom import headroom
from marginwire_schemas.fields import time_text
from marginwire_schemas.outputs import Output


def fields_of(output: Output) -> Row:
    fields: dict[str, Any] = msgspec.to_builtins(output)
    del fields["type"]
    return fields


def open_call(engine: Engine, margin_slot: int) -> Row | None:
    call, accounts = engine.state.calls.open.get(margin_slot), engine.state.accounts
    if call is None:
        return None
    row, decimals = accounts.margin_table[margin_slot], accounts.margin_accounts[margin_slot].decimals
    amount = money_text(int(row["called"]), decimals)
    return {"call_id": call.id, "amount": amount, "due": time_text(call.due), "overdue": bool(row["overdue"])}


def open_calls(engine: Engine) -> list[Row]:
    accounts = engine.state.accounts
    owners = (
        (accounts.margin_accounts[slot], open_call(engine, slot)) for _, slot in sorted(accounts.margin_slots.items())
    )
    return [
        {"member": owner.member, "margin_account": owner.id, "currency": owner.currency} | call
        for owner, call in owners
        if call
    ]


def standing(engine: Engine, slot: int) -> Row:
    """The figures as they are now, which thinning may not have published yet."""
    publisher, margin_slot = engine.publisher, margin_slot_of(engine, slot)
    return {
        "requirement": fields_of(publisher.requirements_of(np.array([slot]))[0]),
        "cover": fields_of(publisher.current_cover(margin_slot)),
        "call": open_call(engine, margin_slot),
    }


def statement(engine: Engine, slot: int) -> Row:
    """The total is the sum of its underlyings' `margin`, or 0 if that is negative."""
    requirement: Row = standing(engine, slot)["requirement"]
    underlyings = by_underlying(engine.state, slot, with_positions=False)
    return requirement | {"underlyings": underlyings, "corrections": corrections(engine.state, slot)}


def limits_used(engine: Engine, slot: int) -> list[Row]:
    definition = engine.state.accounts.definitions[slot]
    owner, is_complete = (
        {"member": definition.member, "account": definition.account},
        not engine.state.accounts.table["incomplete"][slot],
    )
    return [owner | row | {"complete": is_complete} for row in headroom(engine.state, slot)]


def margin_slot_of(engine: Engine, slot: int) -> int:
    """The number of the account's margin account."""
    return int(engine.state.accounts.table["margin_account"][slot])


def explain(engine: Engine, slot: int, detail: Detail = True) -> Row:
    state = engine.state
    definition, row = state.accounts.definitions[slot], state.accounts.table[slot]
    return {
        "member": definition.member,
        "account": definition.account,
        "kind": definition.kind,
        "currency": definition.currency,
        "time": time_text(state.clock),
        "credit_group": state.accounts.credit_group(definition.member),
        "lambda": round(1 + float(row["lambda_excess"]), 10),
        "risk_coefficient": round(1 + float(row["rating_excess"]), 10),
        **standing(engine, slot),
        "uncharged": uncharged_risks(state, slot),
        "headroom": headroom(state, slot),
        "underlyings": by_underlying(state, slot, with_positions=detail),
        "corrections": corrections(state, slot),
    }
