"""A cell's part in its account's sums. They are whole numbers, so taking a part out undoes it exactly."""

import numpy as np

from marginwire_models.market.valuation import MAY_BE_TOO_LOW
from marginwire_models.numerics.arrays import Slots, Table, add_slot
from marginwire_models.numerics.compiled import inline, kernel

SIZE_SHIFT = 20  # an account's `size` is coarse, so that it cannot overflow where the sums themselves could


@kernel
def withdraw_cells(cells: Table, accounts: Table, group_im: Slots, net_values: Slots, changed_accounts: Slots) -> None:
    """Take cells out of their accounts' sums, until they are recomputed. `net_values` may be empty, for none."""
    for cell in cells:
        if len(net_values):
            net_values[cell["account"]] -= net_value(cell)
        count_in(accounts[cell["account"]], group_im, cell, -1)
        cell["change_value"] = cell["market_value"] = cell["receivables"] = cell["unsettled"] = 0
        cell["problems"] = cell["signature"] = 0
        add_slot(changed_accounts, cell["account"])


@inline
def net_value(cell: np.void) -> int:
    return int(cell["market_value"] + cell["receivables"] + cell["unsettled"])


@inline
def count_in(account: np.void, group_im: Slots, cell: np.void, sign: int) -> None:
    group_im[cell["account"]] += sign * cell["change_value"]
    account["change_value"] += sign * cell["change_value"]
    account["market_value"] += sign * cell["market_value"]
    account["receivables"] += sign * cell["receivables"]
    account["unsettled"] += sign * cell["unsettled"]
    size = cell["change_value"] + abs(cell["market_value"]) + abs(cell["receivables"]) + abs(cell["unsettled"])
    account["size"] += sign * (size >> SIZE_SHIFT)
    account["incomplete"] += sign * (cell["problems"] & MAY_BE_TOO_LOW != 0)
    account["signature"] += sign * cell["signature"]
