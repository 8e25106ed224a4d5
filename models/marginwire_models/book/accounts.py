"""Credit group > member > margin account > account."""

from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from marginwire_models.book.figures import FIGURES, INCOMPLETE, TOTAL
from marginwire_models.numerics.arrays import Slots, SlotSet, Table, record, stable_key, with_room
from marginwire_models.numerics.money import above_one, decimals_of, fine_per_minor
from marginwire_models.rules.six_initial_margin import lambda_excess
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Account, Lambda, Member

# Sums are in fine units, and `im_concentration` in minor ones. `signature` changes whenever the account's warnings do,
# and is 0 when it has none. `uncharged` has a bit for each risk that it has ever held while that risk's charge was off.
ACCOUNT = record(
    change_value="i8",
    otc_im="i8",
    market_value="i8",
    receivables="i8",
    unsettled="i8",
    size="i8",
    im_concentration="i8",
    incomplete="i8",
    signature="i8",
    offset_credit="i8",
    fx_im="i8",
    currency="i4",
    margin_account="i4",
    fine_per_minor="i4",
    customer="?",
    member_unknown="?",
    uncharged="i1",
    told_uncharged="i1",
    lambda_excess="f8",
    rating_excess="f8",
)

# `requirement` and `called` are in minor units; `called` is 0 without an open call. `unseen` is set while the call, or
# an increase of it, is not yet known to be published. `collateral` is `pledged`, capped where the coarse `pledged_size`
# says that that sum may have wrapped around. `brought_in` is the worth of the deposits since `called` was set.
# `provisional` says that that was on a suspect price.
MARGIN_ACCOUNT = record(
    requirement="i8",
    incomplete="i8",
    collateral="i8",
    pledged="i8",
    pledged_size="i8",
    brought_in="i8",
    suspect_pledges="i8",
    signature="i8",
    member_key="i8",
    credit_group_key="i8",
    called="i8",
    accounts="i8",
    currency="i4",
    fine_per_minor="i4",
    deadline_passed="?",
    overdue="?",
    provisional="?",
    unseen="?",
    payment_set_aside="?",
)


_NONE: Slots = np.zeros(0, np.int64)


@dataclass(slots=True)
class MarginAccount:
    member: str
    id: str
    currency: str
    accounts: list[int] = field(default_factory=list)

    @property
    def decimals(self) -> int:
        return decimals_of(self.currency)


class Accounts:
    """Accounts and margin accounts are numbered in order of arrival; that *slot* is their row in every table."""

    def __init__(self) -> None:
        self.members: dict[str, Member] = {}
        self.lambdas: dict[str, Lambda] = {}
        self.definitions: list[Account] = []
        self.slots: dict[tuple[str, str], int] = {}
        self.of_member: dict[str, list[int]] = {}
        self.table: Table = np.zeros(0, ACCOUNT)
        self.figures: Table = np.zeros((0, len(FIGURES)), np.int64)
        self.group_im: dict[str | None, Slots] = {}  # clean IM by market group, in fine units
        self.net_values: dict[str, Slots] = {}  # what is held in each currency, in fine units of the account's own
        self.has_untold = False  # uncharged risks
        self.changed = SlotSet()
        self.redefined: set[int] = set()  # to be published again, even with the same figures
        self.margin_accounts: list[MarginAccount] = []
        self.margin_slots: dict[tuple[str, str], int] = {}
        self.margin_table: Table = np.zeros(0, MARGIN_ACCOUNT)
        self.margin_changed = SlotSet()
        self.currencies: list[str] = []

    def credit_group(self, member: str) -> str:
        definition = self.members.get(member)
        return (definition and definition.credit_group) or member

    def clean_im_in(self, market_group: str | None) -> Slots:
        known = self.group_im.get(market_group, _NONE)
        if len(known) < len(self.table):
            known = self.group_im[market_group] = with_room(known, len(self.table))
        return known

    def net_values_in(self, currency: str | None) -> Slots:
        """Empty for no currency."""
        known = self.net_values.get(currency or "", _NONE)
        if currency and len(known) < len(self.table):
            known = self.net_values[currency] = with_room(known, len(self.table))
        return known

    def set_member(self, member: Member) -> None:
        held = self.members.get(member.member)
        if held is None or member.time >= held.time:
            self.members[member.member] = member
            self._set_scaling(member.member, self.of_member.get(member.member, []))

    def name_credit_groups(self, member: str) -> None:
        """In the member's margin accounts, where pledges are compared with it."""
        owned = [slot for (owner, _), slot in self.margin_slots.items() if owner == member]
        self.margin_table["credit_group_key"][owned] = stable_key(self.credit_group(member))

    def set_lambda(self, event: Lambda) -> None:
        held = self.lambdas.get(event.credit_group)
        if held is None or event.time >= held.time:
            self.lambdas[event.credit_group] = event
            for member, slots in self.of_member.items() if held is None or held.value != event.value else ():
                if self.credit_group(member) == event.credit_group:
                    self._set_scaling(member, slots)

    def _set_scaling(self, member: str, slots: list[int]) -> None:
        definition, scaling = self.members.get(member), self.lambdas.get(self.credit_group(member))
        rows = np.array(slots, np.int64)
        self.table["lambda_excess"][rows] = lambda_excess(scaling.value if scaling else 1)
        self.table["rating_excess"][rows] = above_one(definition.risk_coefficient if definition else 1)
        self.table["member_unknown"][rows] = definition is None
        self.changed.add_all(rows)

    def set_account(self, account: Account) -> int:
        slot = self.slots.get((account.member, account.account))
        margin_slot = self._margin_slot_for(account, slot)
        if slot is None:
            slot = self.slots[account.member, account.account] = len(self.definitions)
            self.definitions.append(account)
            self.of_member.setdefault(account.member, []).append(slot)
            self.table, self.figures = with_room(self.table, slot + 1), with_room(self.figures, slot + 1)
            self.changed.allow(slot + 1)
        else:
            self._leave_margin_account(slot)
            if replace(self.definitions[slot], time=account.time) != account:
                self.redefined.add(slot)
            self.definitions[slot] = account
        self.margin_accounts[margin_slot].accounts.append(slot)
        self.margin_accounts[margin_slot].accounts.sort()
        self.margin_table["accounts"][margin_slot] += 1
        row = self.table[slot]
        row["margin_account"], row["customer"] = margin_slot, account.kind == "customer"
        row["currency"], row["fine_per_minor"] = (
            self._currency_number(account.currency),
            fine_per_minor(account.currency),
        )
        self._set_scaling(account.member, [slot])
        return slot

    def _margin_slot_for(self, account: Account, slot: int | None) -> int:
        name = account.margin_account or account.account
        margin_slot = self.margin_slots.get((account.member, name))
        left = margin_slot if slot is None else int(self.table["margin_account"][slot])
        if left is not None and left != margin_slot and self.margin_table["called"][left]:
            raise InvalidEvent(
                f"`margin_account` cannot change while margin account {self.margin_accounts[left].id} has an open call"
            )
        if margin_slot is None:
            return self.add_margin_account(account.member, name, account.currency)
        margin_account = self.margin_accounts[margin_slot]
        if margin_account.currency != account.currency:
            if any(other != slot for other in margin_account.accounts):
                raise InvalidEvent(f"`currency` differs from the {margin_account.currency} of margin account {name}")
            if self.margin_table["called"][margin_slot]:
                raise InvalidEvent(f"`currency` cannot change while margin account {name} has an open call")
            self._set_margin_currency(margin_slot, account.currency)
        return margin_slot

    def add_margin_account(self, member: str, name: str, currency: str) -> int:
        slot = self.margin_slots[member, name] = len(self.margin_accounts)
        self.margin_accounts.append(MarginAccount(member, name, currency))
        self.margin_table = with_room(self.margin_table, slot + 1)
        self.margin_changed.allow(slot + 1)
        row = self.margin_table[slot]
        row["member_key"], row["credit_group_key"] = stable_key(member), stable_key(self.credit_group(member))
        self._set_margin_currency(slot, currency)
        return slot

    def _set_margin_currency(self, slot: int, currency: str) -> None:
        self.margin_accounts[slot].currency = currency
        row = self.margin_table[slot]
        row["currency"], row["fine_per_minor"] = self._currency_number(currency), fine_per_minor(currency)
        self.margin_changed.add(slot)

    def _leave_margin_account(self, slot: int) -> None:
        margin_slot = int(self.table["margin_account"][slot])
        self.margin_accounts[margin_slot].accounts.remove(slot)
        self.margin_table["accounts"][margin_slot] -= 1
        self.margin_table["requirement"][margin_slot] -= self.figures[slot, TOTAL]
        self.margin_table["incomplete"][margin_slot] -= self.figures[slot, INCOMPLETE]
        self.figures[slot] = 0
        self.margin_changed.add(margin_slot)

    def _currency_number(self, currency: str) -> int:
        if currency not in self.currencies:
            self.currencies.append(currency)
        return self.currencies.index(currency)

    def count_problem(self, slot: int, signature: int, sign: int) -> None:
        """Add (1) or remove (−1) a reason, other than a cell's, why the account is incomplete."""
        row = self.table[slot : slot + 1]  # an array, unlike a scalar, wraps around without a warning
        row["incomplete"] += sign
        row["signature"] += np.array([signature]) * sign
        self.changed.add(slot)
