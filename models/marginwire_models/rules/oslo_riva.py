"""Oslo Clearing's risk-based margin (RIVA), clauses 2.1 to 2.5.

Quantities are signed, long positive. A mark is the value of one contract, in currency. A value is positive when it
is the account's asset, and a margin is positive when the account must cover it.
"""

from typing import NamedTuple

from marginwire_models.numerics.compiled import rule


class Value(NamedTuple):
    """What one holding adds to its account's margin."""

    at_risk: float  # the contracts that the scenario grid moves
    market_value: float
    receivables: float
    unsettled: float  # ours: cash that is earned or owed, and not yet paid


@rule
def riva(change_value: int, market_value: int, receivables: int) -> int:
    """2.1: RIVA = change value − market value − receivables. An account's underlyings are summed (1.1)."""
    return change_value - market_value - receivables


@rule
def change_value(worst_gain: float) -> float:
    """2.3.3: the largest loss over the grid of all that is held in one underlying; never below 0."""
    return max(-worst_gain, 0.0)


@rule
def option(contracts: float, mark: float, unpaid_premium: float) -> Value:
    """2.2: market value = contracts × mark. A premium is unsettled until it is paid (ours)."""
    return Value(at_risk=contracts, market_value=contracts * mark, receivables=0.0, unsettled=-unpaid_premium)


@rule
def future(contracts: float, mark: float, cost: float) -> Value:
    """2.2: market value = 0. The gain that no close has settled, contracts × mark − cost, is unsettled (ours)."""
    return Value(at_risk=contracts, market_value=0.0, receivables=0.0, unsettled=contracts * mark - cost)


@rule
def forward(open_contracts: float, mark: float, net_cost: float, locked_in: float) -> Value:
    """2.2: market value = open contracts × (mark − their average trade price). What is locked in is a receivable.

    The open contracts cost what was paid less what was received (the net cost), plus what is locked in.
    A pending delivery (2.5) and an unsettled trade in shares (ours) count in the same way, at the underlying's price.
    """
    market_value = open_contracts * mark - (net_cost + locked_in)
    return Value(at_risk=open_contracts, market_value=market_value, receivables=locked_in, unsettled=0.0)


@rule
def locked_in(bought: float, sold: float, paid: float, received: float) -> float:
    """2.4: of a forward that is both bought and sold, only the difference between the prices counts.

    locked in = matched quantity × (average selling price − average buying price)
    """
    matched = min(bought, sold)
    return matched / sold * received - matched / bought * paid if matched > 0 else 0.0


@rule
def loan(lent: float, mark: float, interest_owed: float) -> Value:
    """2.2: borrowed shares count at minus their price, and lent ones at 0. 2.4: interest is a receivable."""
    borrowed = min(lent, 0.0)
    return Value(at_risk=borrowed, market_value=borrowed * mark, receivables=-interest_owed, unsettled=0.0)


@rule
def expired(left: Value, delivery_cash: float, cash_settlement: float, variation: float) -> Value:
    """2.5: an expired contract counts as the delivery or futures that it has left, and the cash that comes with them.

    Cash against a delivery is market value, a cash settlement is a receivable, and variation margin is unsettled.
    """
    return Value(left.at_risk, left.market_value + delivery_cash, cash_settlement, left.unsettled + variation)


@rule
def receivable(amount: float) -> Value:
    """2.4 and 2.5: interest, dividend compensation and cash from an expiry count until the day they are paid."""
    return Value(at_risk=0.0, market_value=0.0, receivables=amount, unsettled=0.0)


@rule
def unsettled(amount: float) -> Value:
    """Ours: the variation margin and premiums that a close has made due count until the day they are paid."""
    return Value(at_risk=0.0, market_value=0.0, receivables=0.0, unsettled=amount)
