"""What pledged cash and securities count for (Oslo Clearing 3)."""

import math

from marginwire_models.numerics.compiled import rule


def security_value(price: float, price_scale: float, haircut: float) -> float:
    """3.1: one unit of a security counts at its price × (1 − haircut), and never below 0."""
    return max(price, 0.0) * price_scale * (1 - haircut)


def cash_value(fx_haircut: float, *, is_foreign: bool) -> float:
    """Ours: one unit of cash counts in full, or at 1 − FX haircut when it is not the margin account's currency."""
    return 1.0 - fx_haircut if is_foreign else 1.0


@rule
def pledge_value(quantity: float, unit_value: float, value_set_by_house: float, fx_rate: float) -> float:
    """Quantity × unit value × FX rate. 3.2: the house may set another unit value, which is NaN where it has not."""
    return quantity * (unit_value if math.isnan(value_set_by_house) else value_set_by_house) * fx_rate


def foreign_security_share(fx_range: float) -> float:
    """Ours: a security in another currency than its margin account's counts at 1 − the FX range."""
    return 1.0 - fx_range
