"""Every margin account's pledges, valued again as prices and FX rates move."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from marginwire_models.book.accounts import Accounts
from marginwire_models.book.sums import SIZE_SHIFT
from marginwire_models.market.market import Market
from marginwire_models.market.series import Listing
from marginwire_models.numerics.arrays import Floats, Slots, Table, add_slot, record, stable_key, with_room
from marginwire_models.numerics.compiled import kernel
from marginwire_models.numerics.money import CURRENCIES, FINE, MAX_VALUE, rounded
from marginwire_models.rules import oslo_collateral

MAX_COLLATERAL = 9 * 10**14 * FINE  # of one margin account

NOT_ELIGIBLE, NO_PRICE, NO_FX, STALE, TOO_LARGE, SUSPECT, OWN_ISSUE, DELISTED = range(1, 9)
WARNINGS = {
    NOT_ELIGIBLE: "collateral {} has no haircut, so it is not eligible and counts 0",
    NO_PRICE: "collateral {} has no price and counts 0",
    NO_FX: "collateral {} has no FX rate and counts 0",
    STALE: "collateral {} has a stale price",
    OWN_ISSUE: "collateral {} is issued by the member's own credit group, and counts 0",
    DELISTED: "collateral {} is delisted, and counts at the offer price until its balance is set to 0",
    SUSPECT: "collateral {} is valued on a suspect price or FX rate",
    TOO_LARGE: "collateral {} is too large to count, and counts 0",
}

# `value` is the pledge's present part of its margin account's collateral, in fine units. `brought_in` is the quantity
# by which it has risen since the amount of an open call was set, and `brought_value` is what that is worth.
_PLEDGED = {"quantity": "f8", "unit_value": "f8", "time": "f8", "brought_in": "f8"}
_VALUED = {"value": "i8", "brought_value": "i8", "problem": "i8"}
PLEDGE = record(margin_account="i8", **_PLEDGED, **_VALUED)


class Movement(NamedTuple):
    """A deposit, or a withdrawal if it is negative, in the shares of its stamp."""

    stamp: float
    quantity: float


class Pledges:
    """Every margin account's pledge of one asset."""

    def __init__(self, asset: str, table: Table | None = None) -> None:
        self.asset = asset
        self.key = stable_key(asset)
        self.table: Table = np.zeros(0, PLEDGE) if table is None else table
        self.row_of: dict[int, int] = {slot: row for row, slot in enumerate(self.table["margin_account"].tolist())}
        self.movements: dict[int, list[Movement]] = {}  # by margin account: those in the quantity, beyond its balance

    def row(self, margin_slot: int) -> np.void:
        row = self.row_of.setdefault(margin_slot, len(self.row_of))
        self.table = with_room(self.table, row + 1)
        pledge: np.void = self.table[row]
        pledge["margin_account"] = margin_slot
        return pledge


class CollateralBook:
    def __init__(self, market: Market, accounts: Accounts) -> None:
        self.pledges: dict[str, Pledges] = {}
        self._brought_in: dict[int, set[str]] = {}  # by margin account: the assets that have changed during its call
        self._market, self._accounts = market, accounts

    def load(self, asset: str, table: Table) -> None:
        """Pledges that have no part in the margin accounts' sums until they are valued."""
        table[list(_VALUED)] = 0
        self.pledges[asset] = Pledges(asset, table)
        for slot in table["margin_account"][table["brought_in"] != 0].tolist():
            self._brought_in.setdefault(slot, set()).add(asset)

    def pledge(self, margin_slot: int, asset: str, quantity: float, time: float, unit_value: float = math.nan) -> bool:
        """Return False if a newer balance says otherwise."""
        pledges = self.pledges.get(asset) or self.pledges.setdefault(asset, Pledges(asset))
        pledge = pledges.row(margin_slot)
        if time >= pledge["time"]:
            if self._accounts.margin_table["called"][margin_slot]:
                pledge["brought_in"] += quantity - pledge["quantity"]
                self._brought_in.setdefault(margin_slot, set()).add(asset)
            row, pledge["quantity"], pledge["time"] = pledges.row_of[margin_slot], quantity, time
            pledge["unit_value"] = unit_value
            self._value(pledges, row, row + 1)
        return bool(pledge["quantity"] == quantity)

    def balance(self, margin_slot: int, asset: str) -> float:
        """With what has moved since."""
        pledges = self.pledges.get(asset)
        return float(pledges.row(margin_slot)["quantity"]) if pledges and margin_slot in pledges.row_of else 0.0

    def move(self, margin_slot: int, asset: str, quantity: float, movement: Movement) -> bool:
        """By this many of today's shares. Return False, changing nothing, if the balance is newer."""
        pledges = self.pledges.get(asset) or self.pledges.setdefault(asset, Pledges(asset))
        is_first, pledge = margin_slot not in pledges.row_of, pledges.row(margin_slot)
        before, time, unit_value = pledge[["quantity", "time", "unit_value"]].item()
        if movement.stamp < time:
            return False
        pledges.movements.setdefault(margin_slot, []).append(movement)
        after = max(round(before + quantity, 6), 0.0)
        return self.pledge(margin_slot, asset, after, time, math.nan if is_first else unit_value)

    def part_movements(self, margin_slot: int, asset: str, time: float) -> tuple[list[Movement], list[Movement]]:
        """Those that a new balance includes, which are forgotten, and the others. At a tie, the lower sum is taken."""
        pledges = self.pledges.get(asset)
        if pledges is None or not (movements := pledges.movements.get(margin_slot)):
            return [], []
        is_newer = time > pledges.row(margin_slot)["time"]
        included = [x for x in movements if is_newer and (x.stamp < time or (x.stamp == time and x.quantity > 0))]
        pledges.movements[margin_slot] = [each for each in movements if each not in included]
        return included, pledges.movements[margin_slot]

    def fold_movements(self, before: float) -> None:
        """Those that have left the window become part of the balance."""
        for pledges in self.pledges.values():
            for slot, movements in pledges.movements.items():
                if old := [each.stamp for each in movements if each.stamp < before]:
                    pledges.row(slot)["time"] = math.nextafter(max(old), math.inf)
                    movements[:] = [each for each in movements if each.stamp >= before]
            pledges.movements = {slot: each for slot, each in pledges.movements.items() if each}

    @contextmanager
    def without(self, margin_slot: int, asset: str, quantity: float) -> Iterator[None]:
        """Meanwhile the margin account is valued as if that had been withdrawn."""
        pledges = self.pledges[asset]
        row = pledges.row_of[margin_slot]
        before = float(pledges.table["quantity"][row])
        pledges.table["quantity"][row] = max(round(before - quantity, 6), 0.0)
        self._value(pledges, row, row + 1)
        yield
        pledges.table["quantity"][row] = before
        self._value(pledges, row, row + 1)

    def rename(self, old: str, new: str) -> None:
        """Where both are pledged, the later balance counts, with what has moved since under either id."""
        later = self.pledges.pop(new, None)
        if later:
            self._withdraw(later)
        if pledges := self.pledges.pop(old, None):
            table, signatures = pledges.table[: len(pledges.row_of)], self._accounts.margin_table["signature"]
            signatures[table["margin_account"]] += table["problem"] * stable_key(new) - table["problem"] * pledges.key
            pledges.asset, pledges.key, self.pledges[new] = new, stable_key(new), pledges
        self._brought_in = {slot: {new if x == old else x for x in each} for slot, each in self._brought_in.items()}
        if later:
            self._take_in(later)

    def _withdraw(self, pledges: Pledges) -> None:
        """From the margin accounts' sums."""
        emptied = Pledges(pledges.asset, pledges.table[: len(pledges.row_of)].copy())
        emptied.table[["quantity", "brought_in"]] = 0
        self._value(emptied, 0, len(emptied.row_of))

    def _take_in(self, other: Pledges) -> None:
        for slot, row in other.row_of.items():
            quantity, time, unit_value = other.table[["quantity", "time", "unit_value"]][row].item()
            moved = other.movements.get(slot, [])
            if time:  # otherwise it has had deposits alone
                since = sum(each.quantity for each in self.part_movements(slot, other.asset, time)[1])
                quantity = round(quantity + since - sum(each.quantity for each in moved), 6)
                self.pledge(slot, other.asset, max(quantity, 0.0), time, unit_value)
            for each in moved:
                self.move(slot, other.asset, each.quantity, each)

    def start_afresh(self, margin_slot: int) -> None:
        """A call's amount has been set or met, so what was brought in before does not count towards it."""
        for asset in self._brought_in.pop(margin_slot, ()):
            pledge = self.pledges[asset].row(margin_slot)
            pledge["brought_in"] = pledge["brought_value"] = 0
        self._accounts.margin_table["brought_in"][margin_slot] = 0

    def revalue(self, assets: Iterable[str]) -> None:
        for asset in assets:
            if pledges := self.pledges.get(asset):
                self._value(pledges, 0, len(pledges.row_of))

    def warnings(self, margin_slot: int) -> list[str]:
        held = ((each, each.row_of[margin_slot]) for each in self.pledges.values() if margin_slot in each.row_of)
        problems = ((each.asset, int(each.table["problem"][row])) for each, row in held)
        return sorted(WARNINGS[problem].format(asset) for asset, problem in problems if problem)

    def security(self, asset: str) -> Listing | None:
        """An underlying that is named like a currency is meant only when it has a haircut."""
        listing = self._market.listings.get(asset)
        return listing if listing and (asset not in CURRENCIES or listing.definition.haircut is not None) else None

    def _value(self, pledges: Pledges, start: int, end: int) -> None:
        market, accounts, listing = self._market, self._accounts, self.security(pledges.asset)
        if listing:
            currency, (unit_value, problem) = listing.definition.currency, _security_value(listing, market.stale_before)
            unit_values = np.full(len(accounts.currencies), unit_value)
        else:
            currency, problem, haircut = pledges.asset, 0, market.house.fx_haircut
            unit_values = np.array(
                [oslo_collateral.cash_value(haircut, is_foreign=each != currency) for each in accounts.currencies]
            )
        (rates, suspect_fx), issuer = (
            market.fx.into(currency, accounts.currencies),
            listing and listing.definition.issuer,
        )
        if listing and market.house.fx_range and accounts.currencies != [currency]:
            share = oslo_collateral.foreign_security_share(market.house.fx_range)
            rates = rates * [1.0 if each == currency else share for each in accounts.currencies]
        fx, keys = (rates, suspect_fx), (pledges.key, stable_key(issuer) if issuer else 0)
        changed = accounts.margin_changed.array
        _value_pledges(pledges.table[start:end], unit_values, problem, *fx, *keys, accounts.margin_table, changed)


def _security_value(listing: Listing, stale_before: float) -> tuple[float, int]:
    """Of one unit, and what is wrong with it."""
    underlying, quote = listing.definition, listing.quote
    if underlying.haircut is None:
        return 0.0, NOT_ELIGIBLE
    if listing.past.delisted:
        price = listing.past.offer_price
        return oslo_collateral.security_value(price, underlying.price_scale, underlying.haircut), DELISTED
    if math.isnan(quote.price):
        return 0.0, NO_PRICE
    value = oslo_collateral.security_value(quote.price, underlying.price_scale, underlying.haircut)
    return value, SUSPECT if quote.suspects else STALE if quote.price_time < stale_before else 0


@kernel
def _value_pledges(
    pledges: Table,
    unit_values: Floats,
    asset_problem: int,
    rates: Floats,
    suspect_fx: Table,
    key: int,
    issuer: int,
    margins: Table,
    changed: Slots,
) -> None:
    for pledge in pledges:
        margin_account = margins[pledge["margin_account"]]
        currency, problem = margin_account["currency"], asset_problem if math.isnan(pledge["unit_value"]) else 0
        each = unit_values[currency], pledge["unit_value"], rates[currency]
        value = oslo_collateral.pledge_value(pledge["quantity"], *each)
        brought = oslo_collateral.pledge_value(pledge["brought_in"], *each)
        if issuer and issuer in (margin_account["member_key"], margin_account["credit_group_key"]):
            value, brought, problem = 0.0, 0.0, OWN_ISSUE if pledge["quantity"] else 0
        elif pledge["quantity"] == 0:
            value, problem = 0.0, 0
        elif math.isnan(value):
            value, problem = 0.0, NO_FX
        elif value > 10 * MAX_VALUE:
            value, problem = 0.0, TOO_LARGE
        elif suspect_fx[currency] and value > 0:
            problem = SUSPECT
        # A deposit counts only at a value that can be trusted; a withdrawal counts at any.
        most = 0.0 if problem in (SUSPECT, TOO_LARGE) else 4 * MAX_VALUE
        brought_value = 0 if math.isnan(brought) else rounded(max(min(brought, most), -4 * MAX_VALUE) * FINE)
        margin_account["brought_in"] += brought_value - pledge["brought_value"]
        margin_account["suspect_pledges"] += int(problem == SUSPECT) - int(pledge["problem"] == SUSPECT)
        fine, pledge["brought_value"] = rounded(value * FINE), brought_value
        margin_account["pledged"] += fine - pledge["value"]
        margin_account["pledged_size"] += (fine >> SIZE_SHIFT) - (pledge["value"] >> SIZE_SHIFT)
        fits = margin_account["pledged_size"] < MAX_COLLATERAL >> SIZE_SHIFT
        margin_account["collateral"] = margin_account["pledged"] if fits else MAX_COLLATERAL
        margin_account["signature"] += key * (problem - pledge["problem"])
        pledge["value"], pledge["problem"] = fine, problem
        add_slot(changed, pledge["margin_account"])
