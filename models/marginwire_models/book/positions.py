"""One underlying's positions, laid out for summing.

A *cell* is one account's holdings in the underlying. They lie side by side in the order of their series' keys, so a
cell's sums depend on what it holds and never on the order in which that was traded.
"""

import numpy as np

from marginwire_models.numerics.arrays import Slots, Table, record, take_rows, with_room
from marginwire_models.numerics.compiled import inline, kernel
from marginwire_models.numerics.money import MAX_GROSS_COST, MICRO, rounded
from marginwire_models.rules import oslo_riva

MAX_GROSS_QUANTITY = 4 * 10**12 * MICRO

# Quantities are in millionths and money in fine units. `carried_*` is the part that stood at the last close.
SIDES = ("bought", "sold", "paid", "received")
CARRIED = tuple(f"carried_{side}" for side in SIDES)
HOLDING = record(series="i4", account="i4", **dict.fromkeys(SIDES + CARRIED, "i8"), carried_time="f8")

AT_RISK = np.dtype([("series", "i4"), ("contracts", "f8")])  # of the holding in the same place, as last surveyed

# The whole amounts are the cell's present part of its account's sums, in the account's currency. `fixed_*`, `held_*`
# and what follows them are from its last survey. `written` is the value of a price unit on all its written options.
CELL = record(
    account="i4",
    start="i4",
    count="i4",
    room="i4",
    change_value="i8",
    market_value="i8",
    receivables="i8",
    unsettled="i8",
    signature="i8",
    problems="u2",
    held_problems="u2",
    holds_anything="?",
    held_signature="i8",
    written="f8",
    fixed_value="f8",
    fixed_receivables="f8",
    fixed_unsettled="f8",
    exposure="f8",
)

_NO_ROOM = -1
_MOST = float(MAX_GROSS_COST)


class Positions:
    def __init__(self) -> None:
        self.cells: Table = np.zeros(0, CELL)
        self.holdings: Table = np.zeros(0, HOLDING)
        self.at_risk: Table = np.zeros(0, AT_RISK)
        self.has_moved = False  # so that every cell must be surveyed again
        self.cell_of: dict[int, int] = {}
        self._used = np.zeros(1, np.int64)

    def cell(self, account: int) -> int:
        cell = self.cell_of.get(account)
        if cell is None:
            cell = self.cell_of[account] = len(self.cell_of)
            self.cells = with_room(self.cells, cell + 1)
            self.cells["account"][cell] = account
        return cell

    def locate(self, cell: int, series_table: Table, slot: int) -> int:
        """Where the cell's holding of a series lies, good until the next call. A new one starts flat."""
        place = _locate(self.cells, cell, self.holdings, self._used, series_table, slot)
        if place == _NO_ROOM:
            self._lay_out(self.packed(), spare=2 * int(self.cells["room"][cell]) + 2)
            place = _locate(self.cells, cell, self.holdings, self._used, series_table, slot)
        return place

    def add_trades(self, trades: Slots, series_table: Table) -> None:
        """Rows of cell, slot, quantity, cost and sign, which together are within `headroom`."""
        while len(trades := trades[_add_trades(self.cells, self.holdings, self._used, series_table, trades) :]):
            self.locate(trades[0, 0], series_table, trades[0, 1])

    def headroom(self) -> int:
        """How much any holding's quantities and costs can surely take."""
        used = self.holdings[: self._used[0]]
        return min(MAX_GROSS_QUANTITY, MAX_GROSS_COST) - max(int(np.abs(used[side]).max(initial=0)) for side in SIDES)

    def of_account(self, account: int) -> Table:
        if account not in self.cell_of:
            return self.holdings[:0]
        cell = self.cells[self.cell_of[account]]
        return self.holdings[cell["start"] : cell["start"] + cell["count"]]

    def of_cells(self, cells: Table) -> Table:
        """A copy of their holdings, cell after cell."""
        return _pack(cells, self.holdings)

    def packed(self) -> Table:
        return self.of_cells(self.cells)

    def load(self, holdings: Table, series_table: Table) -> None:
        """Replace everything. The cells start with no part in their accounts' sums."""
        ordered = take_rows(holdings, np.lexsort((series_table["key"][holdings["series"]], holdings["account"])))
        cells = np.zeros(len(ordered), CELL)
        self.cells = take_rows(cells, np.arange(_count_cells(ordered, cells)))
        self.cell_of = dict(zip(self.cells["account"].tolist(), range(len(self.cells)), strict=True))
        self._lay_out(ordered, spare=0)

    def _lay_out(self, packed: Table, spare: int) -> None:
        self._used[0] = used = int(self.cells["room"].sum())
        self.holdings = np.zeros(used + used // 2 + spare + 16, HOLDING)
        self.at_risk, self.has_moved = np.zeros(len(self.holdings), AT_RISK), True
        _unpack(packed, self.cells, self.holdings)


@kernel
def _pack(cells: Table, holdings: Table) -> Table:
    count = 0
    for cell in cells:
        count += cell["count"]
    packed, count = np.empty(count, holdings.dtype), 0
    for cell in cells:
        for place in range(cell["start"], cell["start"] + cell["count"]):
            packed[count] = holdings[place]
            count += 1
    return packed


@kernel
def _unpack(packed: Table, cells: Table, holdings: Table) -> None:
    start = taken = 0
    for cell in cells:
        cell["start"] = start
        for place in range(cell["count"]):
            holdings[start + place] = packed[taken + place]
        start, taken = start + cell["room"], taken + cell["count"]


@kernel
def _count_cells(ordered: Table, cells: Table) -> int:
    count = 0
    for holding in ordered:
        count += count == 0 or cells[count - 1]["account"] != holding["account"]
        cell = cells[count - 1]
        cell["account"], cell["count"], cell["room"] = holding["account"], cell["count"] + 1, cell["count"] + 1
    return count


@kernel
def _locate(cells: Table, index: int, holdings: Table, used: Slots, series_table: Table, slot: int) -> int:
    cell, key = cells[index], series_table[slot]["key"]
    low, high = 0, cell["count"]
    while low < high:
        middle = (low + high) // 2
        if series_table[holdings[cell["start"] + middle]["series"]]["key"] < key:
            low = middle + 1
        else:
            high = middle
    if low < cell["count"] and holdings[cell["start"] + low]["series"] == slot:
        return int(cell["start"] + low)
    if cell["count"] == cell["room"] and not _move_to_end(cell, holdings, used):
        return _NO_ROOM
    place = int(cell["start"] + low)
    for later in range(cell["start"] + cell["count"], place, -1):
        holdings[later] = holdings[later - 1]
    cell["count"] += 1
    new = holdings[place]
    new["series"], new["account"], new["carried_time"] = slot, cell["account"], 0.0
    new["bought"] = new["sold"] = new["paid"] = new["received"] = 0
    new["carried_bought"] = new["carried_sold"] = new["carried_paid"] = new["carried_received"] = 0
    return place


@inline
def _move_to_end(cell: np.void, holdings: Table, used: Slots) -> bool:
    room = cell["room"] + cell["room"] // 2 + 1
    if used[0] + room > len(holdings):
        return False
    for place in range(cell["count"]):
        holdings[used[0] + place] = holdings[cell["start"] + place]
    cell["start"], cell["room"] = used[0], room
    used[0] += room
    return True


@kernel
def _add_trades(cells: Table, holdings: Table, used: Slots, series_table: Table, trades: Slots) -> int:
    """Return how many there was room for."""
    for number in range(len(trades)):
        place = _locate(cells, trades[number, 0], holdings, used, series_table, trades[number, 1])
        if place == _NO_ROOM:
            return number
        add_trade(holdings, place, trades[number, 2], trades[number, 3], trades[number, 4])
    return len(trades)


@kernel
def add_trade(holdings: Table, place: int, quantity: int, cost: int, sign: int) -> bool:
    """Book a trade (sign 1) or take it back (−1). Return False, changing nothing, if that would overflow."""
    holding = holdings[place]
    if quantity > 0:
        bought, paid = holding["bought"] + sign * quantity, holding["paid"] + sign * cost
        if abs(bought) > MAX_GROSS_QUANTITY or abs(paid) > MAX_GROSS_COST:
            return False
        holding["bought"], holding["paid"] = bought, paid
    else:
        sold, received = holding["sold"] - sign * quantity, holding["received"] - sign * cost
        if abs(sold) > MAX_GROSS_QUANTITY or abs(received) > MAX_GROSS_COST:
            return False
        holding["sold"], holding["received"] = sold, received
    return True


@kernel
def set_carried(holdings: Table, place: int, quantity: int, cost: int, time: float) -> bool:
    """Replace the open side of the opening position. Return False, changing nothing, if the one held is newer."""
    holding = holdings[place]
    if time < holding["carried_time"]:
        return False
    # Of a forward, the matched part stays. It is put at the open side's price, so that it leaves that average alone.
    was_bought, was_sold = holding["carried_bought"], holding["carried_sold"]
    matched = max(min(was_bought, was_sold), 0)
    locked_in = oslo_riva.locked_in(was_bought, was_sold, holding["carried_paid"], holding["carried_received"])
    price = cost / quantity if quantity != 0 else holding["carried_received"] / max(was_sold, 1)
    value = rounded(max(min(matched * price, _MOST), -_MOST))
    bought, sold = matched + max(quantity, 0), matched + max(-quantity, 0)
    paid = value + (cost if quantity > 0 else -rounded(locked_in))
    received = value + (rounded(locked_in) if quantity > 0 else -cost)
    holding["bought"] += bought - holding["carried_bought"]
    holding["sold"] += sold - holding["carried_sold"]
    holding["paid"] += paid - holding["carried_paid"]
    holding["received"] += received - holding["carried_received"]
    holding["carried_bought"], holding["carried_sold"] = bought, sold
    holding["carried_paid"], holding["carried_received"] = paid, received
    holding["carried_time"] = time
    return True
