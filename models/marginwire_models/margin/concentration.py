"""Each account's concentration tiers and breaches, and the add-ons that follow from them."""

import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from marginwire_models.book.accounts import Accounts
from marginwire_models.book.outbox import Outbox
from marginwire_models.margin.totals import is_too_large
from marginwire_models.market.market import Market
from marginwire_models.market.series import dropped_from
from marginwire_models.numerics.arrays import Floats, Slots, Table, stable_key
from marginwire_models.numerics.compiled import kernel
from marginwire_models.numerics.money import FINE, as_written, decimals_of, to_minor
from marginwire_models.rules import nasdaq_concentration, six_initial_margin
from marginwire_models.rules.nasdaq_concentration import as_scaled, factor_of
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import ConcentrationLimit, ScaleDownRequest
from marginwire_schemas.outputs import BreachStatus, LimitBreach


class Scaling(Struct, frozen=True, gc=False):
    """Kept by account, so that it outlasts a change of scope, kind or margin account."""

    breach_id: str = ""
    tier: int = 0
    opened: bool = False


class Subject(NamedTuple):
    """What a limit is enforced on: one account, or a margin account's."""

    limit: ConcentrationLimit
    name: str
    slots: tuple[int, ...]

    @property
    def decimals(self) -> int:
        return decimals_of(self.limit.currency)

    def scaled(self, im: Decimal, tier: int) -> Decimal:
        return as_scaled(im, factor_of(self.limit.tiers, tier), self.decimals)

    def is_breached(self, im: Decimal, tier: int) -> bool:
        return nasdaq_concentration.is_breached(im, self.limit.tiers, tier, self.decimals)

    def in_money(self, threshold: float) -> Decimal:
        return self.scaled(as_written(threshold), 0)


@kernel
def _group_im(accounts: Table, clean_im: Slots, slots: Slots) -> Slots:
    """λ × RC × each of these accounts' clean IM in a market group, in minor units."""
    im = np.zeros(len(slots), np.int64)
    for place, slot in enumerate(slots):
        account = accounts[slot]
        if not is_too_large(account):
            clean = to_minor(clean_im[place], account["fine_per_minor"])
            im[place] = six_initial_margin.initial_margin(
                clean, account["lambda_excess"], account["rating_excess"]
            ).total
    return im


@kernel
def _near(accounts: Table, margins: Table, clean_im: Slots, slots: Slots, floors: Floats, shared: bool) -> Slots:
    """The few accounts that could be above a threshold. Of n that share one, some account has an nth of it."""
    near, count = np.empty(len(slots), np.int64), 0
    for slot in slots:
        account = accounts[slot]
        im = clean_im[slot] * six_initial_margin.scaling(account["lambda_excess"], account["rating_excess"])
        sharing = margins[account["margin_account"]]["accounts"] if shared else 1
        if im > 0 and (im + 1000 * FINE) * sharing > floors[account["currency"]]:
            near[count] = slot
            count += 1
    return near[:count]


class Concentration:
    def __init__(self, market: Market, accounts: Accounts, outbox: Outbox) -> None:
        self.limits: dict[tuple[str, str], ConcentrationLimit] = {}  # by market group and `applies_to`
        self.scalings: dict[tuple[int, str], Scaling] = {}  # by account and market group; only breaches and tiers
        self.unconverted: dict[int, dict[str, str]] = {}  # by account and group: the currency that has no rate
        self._market, self._accounts, self._outbox = market, accounts, outbox
        self._floors: dict[str, tuple[Floats, bool]] = {}

    def set_limit(self, limit: ConcentrationLimit) -> None:
        held = self.limits.get((limit.market_group, limit.applies_to))
        if held is None or limit.time >= held.time:
            self.limits[limit.market_group, limit.applies_to] = limit
            for (slot, group), scaling in self.scalings.items():
                if scaling.tier > len(limit.tiers) and self._limit_of(slot, group) is limit:
                    self.scalings[slot, group] = Scaling(scaling.breach_id, len(limit.tiers), scaling.opened)
            self.look_again()

    def look_again(self) -> None:
        self._floors.clear()
        if self.limits:
            self._accounts.changed.add_all(np.arange(len(self._accounts.definitions)))

    @property
    def groups(self) -> list[str]:
        return sorted({group for group, _ in self.limits})

    def _limit_of(self, slot: int, group: str) -> ConcentrationLimit | None:
        """An account that changes its kind keeps its old limit for as long as it is breached or scaled."""
        kept = ("house", "customer") if (slot, group) in self.scalings else ()
        kinds = (self._accounts.definitions[slot].kind, "all", *kept)
        return next((self.limits[group, kind] for kind in kinds if (group, kind) in self.limits), None)

    def subject(self, slot: int, group: str) -> Subject | None:
        limit, accounts = self._limit_of(slot, group), self._accounts
        if limit is None:
            return None
        if limit.scope == "account":
            return Subject(limit, accounts.definitions[slot].account, (slot,))
        margin_account = accounts.margin_accounts[accounts.table["margin_account"][slot]]
        sharing = tuple(each for each in margin_account.accounts if self._limit_of(each, group) is limit)
        return Subject(limit, margin_account.id, sharing)

    def scaling(self, subject: Subject) -> Scaling:
        held = (self.scalings.get((slot, subject.limit.market_group), Scaling()) for slot in subject.slots)
        highest = max(held, key=lambda each: (each.tier, each.opened))
        return Scaling(highest.breach_id, min(highest.tier, len(subject.limit.tiers)), highest.opened)

    def _ims(self, group: str, slots: tuple[int, ...]) -> list[int]:
        """An underlying that has lost its group still counts for the accounts that are breached or scaled in it."""
        accounts, rows = self._accounts, np.array(slots)
        clean = accounts.clean_im_in(group)[rows]
        if any((slot, group) in self.scalings for slot in slots):
            clean += accounts.clean_im_in(dropped_from(group))[rows]
        ims: list[int] = _group_im(accounts.table, clean, rows).tolist()
        return ims

    def unscaled_im(self, subject: Subject) -> Decimal | None:
        """In the limit's currency; None when there is some, and no rate to convert it at."""
        currency = self._accounts.definitions[subject.slots[0]].currency
        im = Decimal(sum(self._ims(subject.limit.market_group, subject.slots))).scaleb(-decimals_of(currency))
        rate = self._market.fx.rate(currency, subject.limit.currency) if im else 1.0
        return None if math.isnan(rate) else min(im * as_written(rate), Decimal(10**20))

    def add_ons(self, slot: int) -> dict[str, int]:
        """By market group, in minor units."""
        add_ons = {}
        for group in self.groups:
            scaling, limit = self.scalings.get((slot, group)), self._limit_of(slot, group)
            if scaling and scaling.tier and limit:
                factor = factor_of(limit.tiers, min(scaling.tier, len(limit.tiers)))
                add_ons[group] = nasdaq_concentration.add_on(self._ims(group, (slot,))[0], factor)
        return add_ons

    def check(self, changed: Slots) -> None:
        """Notify what has gone above or come back, and bring the add-ons of these accounts up to date."""
        pairs = {(slot, group) for group in self.groups for slot in self._near(group, changed).tolist()}
        if self.scalings or self.unconverted:
            margin_of, accounts = self._accounts.table["margin_account"], self._accounts.margin_accounts
            touched = set(margin_of[changed].tolist())
            known = [*self.scalings, *((slot, group) for slot, groups in self.unconverted.items() for group in groups)]
            for margin_slot, group in {(margin_of[slot], group) for slot, group in known if margin_of[slot] in touched}:
                pairs |= {(slot, group) for slot in accounts[margin_slot].accounts}
        done: set[tuple[int, str]] = set()
        for slot, group in sorted(pairs):
            if (slot, group) not in done:
                subject = self.subject(slot, group)
                done |= {(each, group) for each in (subject.slots if subject else (slot,))}
                self._check(subject) if subject else self._note_unconverted(slot, group, None)

    def rough_use(self, group: str, slots: Slots) -> Floats:
        """Each account's own IM against the group's lowest threshold: enough to rank accounts by."""
        table = self._accounts.table[slots]
        im = self._accounts.clean_im_in(group)[slots] * six_initial_margin.scaling(
            table["lambda_excess"], table["rating_excess"]
        )
        used: Floats = im / np.maximum(self._floors_of(group)[0][table["currency"]], 1)
        return used

    def _near(self, group: str, changed: Slots) -> Slots:
        accounts, (floors, shared) = self._accounts, self._floors_of(group)
        if shared:  # the account with an nth of the threshold need not be the one that changed
            margin_of = accounts.table["margin_account"][: len(accounts.definitions)]
            touched = np.zeros(len(accounts.margin_accounts), np.bool_)
            touched[margin_of[changed]] = True
            changed = np.flatnonzero(touched[margin_of])
        return _near(accounts.table, accounts.margin_table, accounts.clean_im_in(group), changed, floors, shared)

    def _floors_of(self, group: str) -> tuple[Floats, bool]:
        """By account currency, a little under the lowest threshold; and whether any limit is per margin account."""
        accounts = self._accounts
        if group not in self._floors or len(self._floors[group][0]) < len(accounts.currencies):
            limits = [limit for limit in self.limits.values() if limit.market_group == group]
            firsts = [each.tiers[0].up * self._market.fx.into(each.currency, accounts.currencies)[0] for each in limits]
            floors = np.nan_to_num(np.min(firsts, axis=0), nan=0.0) * (0.99 * FINE)
            self._floors[group] = floors, any(limit.scope == "margin_account" for limit in limits)
        return self._floors[group]

    def _check(self, subject: Subject) -> None:
        limit, scaling, im = subject.limit, self.scaling(subject), self.unscaled_im(subject)
        for slot in subject.slots:
            self._note_unconverted(slot, limit.market_group, limit.currency if im is None else None)
        is_breached = im is not None and subject.is_breached(im, scaling.tier)
        if im is not None and is_breached != scaling.opened and (is_breached or self._is_complete(subject)):
            scaling = Scaling(scaling.breach_id or self._outbox.next_id(), scaling.tier, not scaling.opened)
            up = limit.tiers[min(scaling.tier, len(limit.tiers) - 1)].up
            self._publish(subject, scaling, "opened" if scaling.opened else "cleared", im, up)
        self._keep(subject, scaling)

    def _is_complete(self, subject: Subject) -> bool:
        """An IM that may be too low clears no breach and lowers no tier (ours)."""
        rows, currency = (
            self._accounts.table[list(subject.slots)],
            self._accounts.definitions[subject.slots[0]].currency,
        )
        is_suspect = self._market.fx.is_suspect(currency, subject.limit.currency)
        return not (is_suspect or rows["incomplete"].any() or any(map(is_too_large, rows)))

    def _note_unconverted(self, slot: int, group: str, currency: str | None) -> None:
        groups = self.unconverted.get(slot, {})
        if groups.get(group) == currency:
            return
        if group in groups:
            self._accounts.count_problem(slot, stable_key(f"no rate to {groups.pop(group)} for {group}"), -1)
        if currency:
            self._accounts.count_problem(slot, stable_key(f"no rate to {currency} for {group}"), 1)
            self.unconverted[slot] = groups | {group: currency}
        elif not groups:
            del self.unconverted[slot]

    def _keep(self, subject: Subject, scaling: Scaling) -> None:
        for slot in subject.slots:
            key = slot, subject.limit.market_group
            if scaling.tier or scaling.opened:
                self.scalings[key] = scaling
            elif self.scalings.pop(key, None) is None:
                continue
            self._set_add_on(slot)

    def _set_add_on(self, slot: int) -> None:
        self._accounts.table["im_concentration"][slot] = sum(self.add_ons(slot).values())
        self._accounts.changed.add(slot)

    def scale_up(self) -> None:
        """At the close, for every breach that still stands."""
        for slot, group in sorted(self.scalings):
            subject = self.subject(slot, group)
            if not subject or not (scaling := self.scaling(subject)).opened:
                continue
            if (im := self.unscaled_im(subject)) is not None and subject.is_breached(im, scaling.tier):
                tier = nasdaq_concentration.tier_after_close(im, subject.limit.tiers, scaling.tier, subject.decimals)
                self._publish(subject, Scaling(scaling.breach_id, tier), "scaled", im, subject.limit.tiers[tier - 1].up)
                self._keep(subject, Scaling(scaling.breach_id, tier))

    def requested(self, request: ScaleDownRequest) -> list[Subject]:
        accounts, key = self._accounts, (request.member, request.account)
        slots = [accounts.slots[key]] if key in accounts.slots else []
        slots += accounts.margin_accounts[accounts.margin_slots[key]].accounts if key in accounts.margin_slots else []
        subjects = list(dict.fromkeys(filter(None, (self.subject(slot, request.market_group) for slot in slots))))
        if not subjects:
            raise InvalidEvent(
                f"`market_group` {request.market_group} has no concentration limit for {request.account}"
            )
        if named := [subject for subject in subjects if subject.name == request.account]:
            return named
        scope = subjects[0].limit.scope.replace("_", " ")
        raise InvalidEvent(f"`account` must name the {scope} that the limit is enforced on, such as {subjects[0].name}")

    def scale_down(self, subjects: list[Subject]) -> None:
        for subject in subjects:
            limit, scaling, im = subject.limit, self.scaling(subject), self.unscaled_im(subject)
            tier = scaling.tier
            if im is not None and self._is_complete(subject):
                tier = nasdaq_concentration.tier_after_request(im, limit.tiers, tier, subject.decimals)
            after = Scaling(scaling.breach_id or self._outbox.next_id(), tier, scaling.opened)
            status: BreachStatus = "scaled_down" if tier < scaling.tier else "scale_down_refused"
            down = limit.tiers[tier if tier < scaling.tier else max(tier - 1, 0)].down
            reason = None if tier < scaling.tier else self._why_not_down(subject, tier, im, down)
            self._publish(subject, after, status, im or Decimal(0), down, reason)
            self._keep(subject, after)

    def _why_not_down(self, subject: Subject, tier: int, im: Decimal | None, down: float) -> str:
        currency = subject.limit.currency
        if tier == 0:
            return "no tier is in force"
        if im is None:
            return f"there is no FX rate to {currency}"
        if not self._is_complete(subject):
            return "the margin is incomplete, so the IM may be too low"
        return f"the IM as scaled is {subject.scaled(im, tier)} {currency}, and must be below {subject.in_money(down)}"

    def _publish(
        self,
        subject: Subject,
        scaling: Scaling,
        status: BreachStatus,
        im: Decimal,
        threshold: float,
        reason: str | None = None,
    ) -> None:
        limit = subject.limit
        self._outbox.publish(
            LimitBreach(
                member=self._accounts.definitions[subject.slots[0]].member,
                breach_id=scaling.breach_id,
                account=subject.name,
                limit="concentration",
                subject=limit.market_group,
                status=status,
                value=str(subject.scaled(im, scaling.tier)),
                threshold=str(subject.in_money(threshold)),
                currency=limit.currency,
                tier=scaling.tier,
                factor=factor_of(limit.tiers, scaling.tier),
                reason=reason,
            )
        )
