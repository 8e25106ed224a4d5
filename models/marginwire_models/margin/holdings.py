"""Holdings, as the tables store them, valued by Oslo Clearing's rules."""

import numpy as np

from marginwire_models.market.series import Kind
from marginwire_models.market.valuation import value_of
from marginwire_models.numerics.arrays import Floats, Table
from marginwire_models.numerics.compiled import inline, kernel
from marginwire_models.numerics.money import FINE, MICRO
from marginwire_models.rules import oslo_riva
from marginwire_models.rules.oslo_riva import Value


@inline
def value_at(holding: np.void, series: np.void, mark: float) -> Value:
    contracts, kind = (holding["bought"] - holding["sold"]) / MICRO, series["kind"]
    cost, locked_in = (holding["paid"] - holding["received"]) / FINE, 0.0
    if kind == Kind.EXPIRED:
        return _expired(series, contracts, mark, cost)
    if kind in (Kind.FORWARD, Kind.SHARES):
        locked_in = oslo_riva.locked_in(holding["bought"], holding["sold"], holding["paid"], holding["received"]) / FINE
    return value_of(series, contracts, mark, cost, locked_in)


@inline
def _expired(series: np.void, contracts: float, mark: float, cost: float) -> Value:
    """What the close will turn it into: a delivery or futures, the cash that comes with that, and its own cost."""
    cost_kind = series["cost_kind"]
    if not series["priced"] and contracts != 0:
        return Value(contracts, 0.0, 0.0, -cost if cost_kind == Kind.PREMIUM else 0.0)
    delivery, expiry = contracts * series["fixed_value"], contracts * series["fixed_receivable"]
    variation = contracts * series["fixed_unsettled"]
    if cost_kind in (Kind.PREMIUM, Kind.VARIATION):
        variation -= cost
    elif cost_kind == Kind.DELIVERY and contracts != 0:
        delivery -= cost
    else:
        expiry -= cost
    return oslo_riva.expired(value_of(series, contracts, mark, 0.0, 0.0), delivery, expiry, variation)


@kernel
def value_holdings(holdings: Table, series_table: Table) -> Floats:
    """A row for each, with the fields of a `Value`."""
    values = np.empty((len(holdings), 4))
    for place, holding in enumerate(holdings):
        row, series = values[place], series_table[holding["series"]]
        row[0], row[1], row[2], row[3] = value_at(holding, series, series["mark"])
    return values
