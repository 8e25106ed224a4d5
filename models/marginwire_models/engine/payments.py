"""`payment` events, and keeping in the margin what an account has not paid.

A day's cash is paid net. If that net payment is missing, everything of that day stays as it stood before its
settlement time, deliveries too, since those are made against it. Nothing is published again.
"""

from collections import Counter
from datetime import date

import numpy as np

from marginwire_models.clearing.payments import PayDay, Status
from marginwire_models.engine.parameters import tell_if_outdated
from marginwire_models.numerics.money import decimals_of, fine_per_minor, money_text
from marginwire_models.otc import debits
from marginwire_models.otc.state import State
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Payment
from marginwire_schemas.outputs import Notice


def pay_day_of(state: State, payment: Payment) -> PayDay:
    key = PayDay(state.account_slot(payment.member, payment.account), payment.currency, payment.value_date.toordinal())
    if key not in state.payments.unpaid:
        if key.day < state.days.first_open_day():
            raise InvalidEvent(f"`value_date` {payment.value_date} is older than the window for late facts")
        if _net_cash(state, key) is None and key not in state.payments.debited:
            raise InvalidEvent(f"`value_date` {payment.value_date} has no {key.currency} settlement of this account")
    return key


def take_payment(state: State, payment: Payment) -> None:
    key, payments = pay_day_of(state, payment), state.payments
    time, is_paid = payment.time.timestamp(), payment.status == "paid"
    held, net = payments.statuses.get(key), _net_cash(state, key)
    if held and time == held.time and is_paid and not held.is_paid:
        raise InvalidEvent("`time` is that of a `payment` that says it has failed; a correction needs a later one")
    if held and time < held.time:
        return tell_if_outdated(state, payment) if is_paid != held.is_paid else None
    payments.statuses[key] = Status(is_paid, time, net or 0)
    debits.follow_payment(state, key, is_paid=is_paid)
    if is_paid:
        _release(state, key)
    elif held is None or held.is_paid:
        owed = payments.unpaid.get(key, -(net or 0))
        _keep(state, {key: max(owed, 0)} if owed > 0 or _must_deliver(state, key) else {})
        _tell(state, key, "payment_failed", "has failed", owed)
    return None


def falling_due(state: State) -> list[tuple[str, int]]:
    """The currencies and days whose cash is about to leave the margin, if any of it may have to stay."""
    if not (state.market.house.confirm_payments or state.payments.statuses or state.payments.unpaid):
        return []
    due: set[tuple[str, int]] = set()
    for name, ledger in state.ledgers.items():
        if ledger.next_settlement <= state.clock and not state.is_suspended(name):
            times, currency = ledger.published["settles_at"], state.market.listings[name].definition.currency
            days = ledger.published["paid_on"][(times > ledger.settled_until) & (times <= state.clock)]
            due |= {(currency, day) for day in np.unique(days).tolist()}
    for currency, book in state.otc.books.items():
        paid_at = {each.settles_at for portfolio in book.portfolios.values() for each in portfolio.payments}
        due |= {(currency, state.market.calendar.day_of(each).toordinal()) for each in paid_at if each <= state.clock}
    return sorted(due)


def keep_unpaid(state: State, currency: str, day: int) -> None:
    """At that day's settlement time."""
    payments, book, owed = state.payments, state.otc.books.get(currency), {}
    for account in sorted({*_listed_cash(state, currency, day), *(book.portfolios if book else ())}):
        net, status = _net_cash(state, key := PayDay(account, currency, day)) or 0, payments.statuses.get(key)
        has_failed, is_paid = status and not status.is_paid, status and status.is_paid and net >= status.minor
        if net >= 0 and has_failed and _must_deliver(state, key):
            owed[key] = 0
        elif net >= 0 or is_paid:
            _release(state, key)
        elif has_failed or state.market.house.confirm_payments or key in payments.unpaid:
            owed[key] = -net
            if not has_failed and key not in payments.unpaid:
                _tell(state, key, "payment_overdue", "is not confirmed as paid", -net)
    _keep(state, owed)


def _listed_cash(state: State, currency: str, day: int) -> dict[int, int]:
    """By account, in minor units; positive where it is paid to the account."""
    if (currency, day) not in state.net_cash:
        net: Counter[int] = Counter()
        for name, ledger in state.ledgers.items():
            if state.market.listings[name].definition.currency == currency:
                rows = ledger.published[ledger.published["paid_on"] == day]
                minors = rows["cost"] // fine_per_minor(currency)
                for account, minor in zip(rows["account"].tolist(), minors.tolist(), strict=True):
                    net[account] -= minor
        state.net_cash[currency, day] = net
    return state.net_cash[currency, day]


def _net_cash(state: State, key: PayDay) -> int | None:
    """None where nothing was published. A direct debit is not in it: that is the account's own money."""
    parts, book = [_listed_cash(state, key.currency, key.day).get(key.account)], state.otc.books.get(key.currency)
    if book and (portfolio := book.portfolios.get(key.account)):
        day_of = state.market.calendar.day_of
        parts += [each.minor for each in portfolio.payments if day_of(each.settles_at).toordinal() == key.day]
        parts.append(portfolio.fallen_due.get(key.day))
    known = [each for each in parts if each is not None]
    return sum(known) if known else None


def _must_deliver(state: State, key: PayDay) -> bool:
    ledgers = (
        x for name, x in state.ledgers.items() if state.market.listings[name].definition.currency == key.currency
    )
    rows = (each.published[each.published["account"] == key.account] for each in ledgers)
    return any(((each["paid_on"] == key.day) & (each["quantity"] < 0)).any() for each in rows)


def _keep(state: State, owed: dict[PayDay, int]) -> None:
    """All are of one currency and day. An account that owes no cash has failed to deliver, and only that stays."""
    if not owed:
        return
    (_, currency, day), accounts = next(iter(owed)), [key.account for key in owed]
    payers = [key.account for key, minor in owed.items() if minor]
    state.payments.unpaid |= owed
    for name, ledger in state.ledgers.items():
        if (listing := state.market.listings[name]).definition.currency == currency:
            rows = ledger.published[ledger.published["paid_on"] == day]
            owes = np.isin(rows["account"], payers) | (rows["quantity"] < 0)
            for account in np.intersect1d(rows["account"][owes], accounts).tolist():
                ledger.unpaid[account, day] = currency
                state.restate(listing, account, None)
    book = state.otc.books.get(currency)
    for account in payers:
        if book and account in book.portfolios and day not in book.portfolios[account].unpaid_days:
            book.edit(account).unpaid_days.append(day)


def _release(state: State, key: PayDay) -> None:
    if state.payments.unpaid.pop(key, None) is None:
        return
    for name, ledger in state.ledgers.items():
        if ledger.unpaid.get((key.account, key.day)) == key.currency:
            del ledger.unpaid[key.account, key.day]
            state.restate(state.market.listings[name], key.account, None)
    book = state.otc.books.get(key.currency)
    if book and key.account in book.portfolios and key.day in book.portfolios[key.account].unpaid_days:
        book.edit(key.account).unpaid_days.remove(key.day)


def _tell(state: State, key: PayDay, kind: str, problem: str, owed: int) -> None:
    owner, amount = state.accounts.definitions[key.account], money_text(owed, decimals_of(key.currency))
    message = f"account {owner.account}'s {key.currency} payment of {date.fromordinal(key.day)} {problem}"
    message += f", so {amount} stays in its margin until a `payment` says that it is paid" if owed > 0 else ""
    state.outbox.publish(Notice(owner.member, kind, "critical", message, account=owner.account))
