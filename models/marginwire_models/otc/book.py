"""A shard's OTC trades in one currency, and their part in their accounts' margins."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marginwire_models.book.accounts import Accounts
from marginwire_models.book.sums import SIZE_SHIFT
from marginwire_models.market.curves import zero_rate
from marginwire_models.market.market import Market
from marginwire_models.numerics.arrays import Floats, Slots, Table, add_slot, record, stable_key, with_room
from marginwire_models.numerics.compiled import kernel
from marginwire_models.numerics.money import FINE, MAX_VALUE, decimals_of, rounded
from marginwire_models.otc.conventions import business_days_on, index_name
from marginwire_models.otc.curves import RateCurves, joined
from marginwire_models.otc.fixings import Fixings, day_text
from marginwire_models.otc.portfolio import Cleared, Portfolio
from marginwire_models.otc.valuation import Shocks, initial_margins, netted, shocks_of
from marginwire_models.rules.charges import BASIS
from marginwire_models.rules.otc_initial_margin import PARALLEL_SHIFT, basis_margin
from marginwire_schemas.inputs import CurveScenarios

NO_FX, TOO_LARGE, SUSPECT_FX = 1, 2, 3

# `im`, `unsettled`, `incomplete` and `signature` are the cell's present part of its account's sums.
OTC_CELL = record(
    account="i8",
    owed="f8",
    own_incomplete="i8",
    own_signature="i8",
    im="i8",
    unsettled="i8",
    incomplete="i8",
    signature="i8",
    problem="i8",
)

Warnings = set[tuple[bool, str]]  # each with whether the account is complete all the same


class Prepared(NamedTuple):
    flows: Table
    owed: float  # in currency: what is published or held, less the value that has been settled
    warnings: Warnings
    indices: set[str]
    is_estimated: bool  # in part from the curve's short rate


class OtcBook:
    def __init__(self, currency: str, market: Market, accounts: Accounts, fixings: Fixings) -> None:
        self.currency, self.name = currency, f"OTC {currency}"
        self.portfolios: dict[int, Portfolio] = {}
        self.cells: Table = np.zeros(0, OTC_CELL)
        self.cell_of: dict[int, int] = {}
        self.scenarios: CurveScenarios | None = None
        self.curves = RateCurves(currency, market, fixings, 0)
        self._market, self._accounts, self._fixings = market, accounts, fixings
        self._shocks: Shocks | None = None
        self._prepared: dict[int, Prepared] = {}
        self._packed: tuple[Table, Table] | None = None
        self._changed: set[int] = set()
        self._all_changed, self._curve_warning = False, ""

    @property
    def shocks(self) -> Shocks:
        if self._shocks is None:
            self._shocks = shocks_of(self.scenarios)
        return self._shocks

    def set_scenarios(self, scenarios: CurveScenarios | None) -> None:
        self.scenarios, self._shocks = scenarios, None
        self.prepare_all()

    def edit(self, slot: int) -> Portfolio:
        """The account's portfolio, to be changed."""
        self._changed.add(slot)
        return self.portfolios.get(slot) or self.portfolios.setdefault(slot, Portfolio())

    def prepare_all(self) -> None:
        self._changed |= self.portfolios.keys()

    def revalue_all(self) -> None:
        self._all_changed = True

    def curve_moved(self) -> None:
        self.curves.moved()
        self._all_changed = True
        self._changed |= {slot for slot, prepared in self._prepared.items() if prepared.is_estimated}

    def fixing_came(self, index: str) -> None:
        self._changed |= {slot for slot, prepared in self._prepared.items() if index in prepared.indices}

    def follow(self, source: "OtcBook") -> None:
        """Take over its cells as they are counted, to value them on other curves."""
        self.scenarios, self._shocks, self._curve_warning = source.scenarios, source._shocks, source._curve_warning
        self.cells, self.cell_of, self._packed = source.cells.copy(), dict(source.cell_of), source._packed
        self._prepared = dict(source._prepared)
        self.curves.follow(source.curves)
        estimated = (slot for slot, prepared in self._prepared.items() if prepared.is_estimated)
        self.portfolios = {slot: source.portfolios[slot].copy_to_value() for slot in estimated}

    def curves_as_of(self, day: int) -> RateCurves:
        return RateCurves(self.currency, self._market, self._fixings, day)

    def _prepare(self, portfolio: Portfolio, more: Sequence[Cleared] = ()) -> Prepared:
        """Trades are summed in the order of their ids, so the result does not depend on how they arrived."""
        trades = sorted([*portfolio.trades.values(), *more], key=lambda each: each.trade.trade_id)
        opened, warnings = [self.curves.open_flows(each) for each in trades], Warnings()
        gaps = {gap for _, missing in opened for _, gap in missing}
        yesterday = business_days_on(self.curves.days, self.curves.today, -1) if gaps else 0
        for index, day in gaps:  # an overnight rate comes the morning after
            is_on_its_way = day >= yesterday and self._fixings.rate(index, day) is None
            warnings.add((is_on_its_way, f"{self._fixings.fault(index, day)}; an estimate is in use"))
        minor = float(
            sum(each.minor for each in portfolio.payments)
            + portfolio.unpaid
            + sum(sum(each.unpaid_fees().values()) for each in trades if each.terminations)
            + sum(each.owed - each.published for each in portfolio.claims)
        )
        for held in portfolio.held_interest:
            rate = self._fixings.estimate(
                held.index, held.fixing_day, zero_rate(self.curves.projection(held.index), 0.0)
            )
            minor -= held.basis * rate * held.year_fraction
            warnings.add((True, f"PAI is held for the {held.index} fixing of {day_text(held.fixing_day)}"))
        if trades and (problem := self._curve_problem()):
            warnings.add((False, problem))
        if trades and self.scenarios is None:
            warnings.add(
                (
                    True,
                    f"there are no {self.currency} curve scenarios; OTC IM is from shifts of ±{PARALLEL_SHIFT:.1%}",
                )
            )
        indices = {name for each in trades for name in each.indices} | {each.index for each in portfolio.held_interest}
        unit = 10 ** decimals_of(self.currency)
        # What a valuation has paid beyond the model's value, the next close would claim back. Less than 1 is rounding.
        overpaid = math.fsum(gap for each in trades if abs(gap := each.mtm[0] - each.model_value * unit) >= 1)
        owed = (minor - max(overpaid, 0)) / unit - math.fsum(each.model_value for each in trades)
        return Prepared(
            netted(joined([flows for flows, _ in opened])[0]),
            owed,
            warnings,
            indices,
            bool(gaps or portfolio.held_interest),
        )

    def _curve_problem(self) -> str:
        if self.curves.discounting is None:
            return f"there is no {self.currency} curve; OTC trades are valued at a rate of 0"
        is_suspect = any(currency == self.currency for currency, _ in self._market.trusted_curves)
        return f"a {self.currency} curve is suspect" if is_suspect else ""

    def assess(self, slot: int, more: Sequence[Cleared] = ()) -> tuple[float, float, Floats]:
        """IM, unsettled cash and the gain in each scenario, in this currency, were the account to hold more."""
        prepared = self._prepare(self.portfolios.get(slot) or Portfolio(), more)
        values, gains = self.curves.value(*(packed := joined([prepared.flows])), self.shocks)
        return float(self._margins(packed, gains)[0]), float(values[0]) + prepared.owed, gains[0]

    @property
    def basis_range(self) -> float:
        return self.scenarios.basis_range if self.scenarios else 0.0

    def _margins(self, packed: tuple[Table, Table], gains: Floats) -> Floats:
        margins = initial_margins(gains, self.shocks)
        return (
            margins + basis_margin(self.curves.basis_gains(*packed, self.basis_range)) if self.basis_range else margins
        )

    def has_uncharged_basis(self, slot: int) -> bool:
        """It pays on one index and receives on another, and no shift moves them apart."""
        trades = (
            (each.trade for each in self.portfolios[slot].trades.values() if each.flows)
            if slot in self.portfolios
            else ()
        )
        sides = {(each.direction, index_name(each.index)) for each in trades}
        pairs = ((one, other) for side, one in sides for way, other in sides if side != way and one != other)
        return any(not self.basis_range or self.curves.projection(a) is self.curves.projection(b) for a, b in pairs)

    def remargin(self, today: int) -> None:
        if today != self.curves.today:
            self.curves = self.curves_as_of(today)
            self.prepare_all()
        if (self._all_changed or self._changed) and (problem := self._curve_problem()) != self._curve_warning:
            self._curve_warning = problem
            self.prepare_all()
        changed = sorted(self._changed)
        for slot in changed:
            self._take_in(slot)
        if self._all_changed and self.cell_of:
            self._packed = self._packed or joined([self._prepared[slot].flows for slot in self.cell_of])
            self._count(np.arange(len(self.cell_of)), self._packed)
        elif changed:
            self._count(
                np.array([self.cell_of[slot] for slot in changed]),
                joined([self._prepared[slot].flows for slot in changed]),
            )
        self._changed, self._all_changed = set(), False

    def _take_in(self, slot: int) -> None:
        prepared = self._prepared[slot] = self._prepare(self.portfolios[slot])
        place, self._packed = self.cell_of.setdefault(slot, len(self.cell_of)), None
        self.cells = with_room(self.cells, place + 1)
        cell = self.cells[place]
        cell["account"], cell["owed"] = slot, prepared.owed
        if not self._accounts.table["uncharged"][slot] & BASIS and self.has_uncharged_basis(slot):
            self._accounts.table["uncharged"][slot] |= BASIS
            self._accounts.has_untold = True
        cell["own_incomplete"] = not all(is_complete for is_complete, _ in prepared.warnings)
        cell["own_signature"] = stable_key(repr(sorted(prepared.warnings))) if prepared.warnings else 0

    def _count(self, places: Slots, packed: tuple[Table, Table]) -> None:
        accounts, (values, gains) = self._accounts, self.curves.value(*packed, self.shocks)
        fx = self._market.fx.into(self.currency, accounts.currencies)
        margins, net_values = self._margins(packed, gains), accounts.net_values_in(self.currency)
        _count_cells(
            self.cells,
            places,
            values,
            margins,
            *fx,
            stable_key(self.name),
            accounts.table,
            net_values,
            accounts.changed.array,
        )

    def is_capped(self, slot: int) -> bool:
        return slot in self.cell_of and bool(self.cells["problem"][self.cell_of[slot]] == TOO_LARGE)

    def warnings(self, slot: int, account_currency: str) -> Warnings:
        if slot not in self.cell_of:
            return set()
        texts = {
            NO_FX: f"there is no FX rate from {self.currency} to {account_currency}; {self.name} is left out",
            SUSPECT_FX: f"the FX rate from {self.currency} to {account_currency} is suspect",
            TOO_LARGE: f"the holdings in {self.name} are too large to margin; the figures are capped",
        }
        problem = texts.get(int(self.cells["problem"][self.cell_of[slot]]))
        return self._prepared[slot].warnings | ({(False, problem)} if problem else set())


@kernel
def _count_cells(
    cells: Table,
    places: Slots,
    values: Floats,
    margins: Floats,
    rates: Floats,
    suspect_fx: Table,
    key: int,
    accounts: Table,
    net_values: Slots,
    changed: Slots,
) -> None:
    for number, place in enumerate(places):
        cell = cells[place]
        account, problem = accounts[cell["account"]], 0
        rate, im, unsettled = rates[account["currency"]], margins[number], values[number] + cell["owed"]
        if math.isnan(rate):
            rate, problem = 0.0, NO_FX if im or unsettled else 0
        elif suspect_fx[account["currency"]] and (im or unsettled):
            problem = SUSPECT_FX
        im, unsettled = im * rate, unsettled * rate
        if not im + abs(unsettled) <= 4 * MAX_VALUE:
            im, unsettled, problem = 4 * MAX_VALUE, 0.0, TOO_LARGE
        count_otc_in(account, net_values, cell, -1)
        cell["im"], cell["unsettled"], cell["problem"] = rounded(im * FINE), rounded(unsettled * FINE), problem
        cell["incomplete"], cell["signature"] = (
            cell["own_incomplete"] or problem > 0,
            cell["own_signature"] + key * problem,
        )
        count_otc_in(account, net_values, cell, 1)
        add_slot(changed, cell["account"])


@kernel
def count_otc_in(account: np.void, net_values: Slots, cell: np.void, sign: int) -> None:
    net_values[cell["account"]] += sign * cell["unsettled"]
    account["otc_im"] += sign * cell["im"]
    account["unsettled"] += sign * cell["unsettled"]
    account["size"] += sign * ((cell["im"] + abs(cell["unsettled"])) >> SIZE_SHIFT)
    account["incomplete"] += sign * cell["incomplete"]
    account["signature"] += sign * cell["signature"]
