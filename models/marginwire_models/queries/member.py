"""One member's margin accounts, its collateral by asset, and what it is to pay and be paid."""

import math
from collections import Counter
from datetime import date

import numpy as np

from marginwire_models.engine.engine import Engine
from marginwire_models.margin.collateral import WARNINGS
from marginwire_models.market.series import Kind
from marginwire_models.numerics.money import (
    FINE,
    apportion,
    decimals_of,
    fine_per_minor,
    money_text,
    plain_number,
    to_minor,
)
from marginwire_models.otc.state import State
from marginwire_models.queries.account import fields_of, open_call
from marginwire_models.queries.breakdown import Row
from marginwire_models.queries.directory import UnknownAccount
from marginwire_schemas.fields import time_text


def margin_slots_of(engine: Engine, member: str) -> list[int]:
    slots = engine.state.accounts.margin_slots
    if not (owned := [slots[key] for key in sorted(each for each in slots if each[0] == member)]):
        raise UnknownAccount(f"member {member} has no account")
    return owned


def margin_account_row(engine: Engine, margin_slot: int) -> Row:
    accounts = engine.state.accounts
    owned = [accounts.definitions[slot] for slot in accounts.margin_accounts[margin_slot].accounts]
    kind = "customer" if owned and all(each.kind == "customer" for each in owned) else "house"
    about = {"kind": kind, "accounts": [each.account for each in owned], "call": open_call(engine, margin_slot)}
    return fields_of(engine.publisher.current_cover(margin_slot)) | about


def pledge_rows(state: State, margin_slot: int) -> list[Row]:
    """Their values add up to the collateral exactly."""
    owner, margins = state.accounts.margin_accounts[margin_slot], state.accounts.margin_table[margin_slot]
    held = {
        asset: each.row(margin_slot) for asset, each in state.collateral.pledges.items() if margin_slot in each.row_of
    }
    held = {asset: pledge for asset, pledge in sorted(held.items()) if pledge["quantity"]}
    per_minor = int(margins["fine_per_minor"])
    values = apportion(to_minor(margins["collateral"], per_minor), [x["value"] / per_minor for x in held.values()])
    rows = []
    for (asset, pledge), value in zip(held.items(), values, strict=True):
        listing = state.collateral.security(asset)
        price, scale = (listing.quote.price, listing.definition.price_scale) if listing else (1.0, 1.0)
        rate = state.market.fx.rate(listing.definition.currency if listing else asset, owner.currency)
        worth = min(float(pledge["quantity"]) * price * scale * rate * FINE / per_minor, 1e17)
        rows.append(
            {
                "member": owner.member,
                "margin_account": owner.id,
                "currency": owner.currency,
                "asset": asset,
                "kind": "security" if listing else "cash",
                "quantity": plain_number(float(pledge["quantity"])),
                "price": price if listing and not math.isnan(price) else None,
                "market_value": None if math.isnan(worth) else money_text(round(worth), owner.decimals),
                "haircut": round(1 - int(pledge["value"]) / per_minor / worth, 6) + 0.0 if worth > 0 else None,
                "value": money_text(value, owner.decimals),
                "warning": WARNINGS[pledge["problem"]].format(asset) if pledge["problem"] else None,
            }
        )
    return rows


def due_rows(state: State, member: str) -> list[Row]:
    """What closes have published and is not yet paid. A positive amount or quantity goes to the account."""
    slots, calendar = state.accounts.of_member.get(member, []), state.market.calendar
    cash, units = Counter[tuple[int, int, str, str, str]](), dict[tuple[int, int, str, str, str], float]()
    for name, ledger in state.ledgers.items():
        listing, rows = state.market.listings[name], ledger.published[np.isin(ledger.published["account"], slots)]
        currency, rows = listing.definition.currency, rows[~ledger.has_settled(rows, state.clock)]
        for account, kind, day, quantity, cost in rows[["account", "kind", "paid_on", "quantity", "cost"]].tolist():
            is_delivery = kind in (Kind.SHARES, Kind.DELIVERY)
            key = day, account, currency, "delivery" if is_delivery else Kind(kind).name.lower(), name * is_delivery
            cash[key] -= cost // fine_per_minor(currency)
            units[key] = units.get(key, 0.0) + quantity
    for currency, book in state.otc.books.items():
        for slot in book.portfolios.keys() & slots:
            portfolio = book.portfolios[slot]
            for payment in portfolio.payments:
                cash[calendar.day_of(payment.settles_at).toordinal(), slot, currency, "swaps", ""] += payment.minor
            for day in portfolio.unpaid_days:
                cash[day, slot, currency, "swaps", ""] += portfolio.fallen_due.get(day, 0)
    for (account, currency, day), minor in state.payments.debited.items():
        if account in slots and state.days.settles_at(date.fromordinal(day)) > state.clock:
            cash[day, account, currency, "direct_debit", ""] -= minor
    return [
        {
            "member": member,
            "account": state.accounts.definitions[account].account,
            "value_date": date.fromordinal(day).isoformat(),
            "kind": kind,
            "currency": currency,
            "amount": money_text(minor, decimals_of(currency)),
            "underlying": underlying or None,
            "quantity": plain_number(quantity) if underlying else None,
            "status": "overdue" if state.days.settles_at(date.fromordinal(day)) <= state.clock else "published",
        }
        for (day, account, currency, kind, underlying), minor in sorted(cash.items())
        if (quantity := round(units.get((day, account, currency, kind, underlying), 0.0), 6)) or minor
    ]


def member_view(engine: Engine, member: str) -> Row:
    state, margin_slots = engine.state, margin_slots_of(engine, member)
    return {
        "member": member,
        "credit_group": state.accounts.credit_group(member),
        "time": time_text(state.clock),
        "margin_accounts": [margin_account_row(engine, slot) for slot in margin_slots],
        "pledges": [row for slot in margin_slots for row in pledge_rows(state, slot)],
        "settlements": due_rows(state, member),
    }
