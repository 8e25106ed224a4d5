"""When a direct debit counts as collateral: from its value date, unless it fails or payments must be confirmed."""

from datetime import date

from marginwire_models.clearing.payments import PayDay
from marginwire_models.numerics.money import decimals_of
from marginwire_models.otc.books import Debit
from marginwire_models.otc.state import State
from marginwire_models.otc.timetable import Timetable


def add_debit(state: State, account: int, currency: str, value_date: date, minor: int) -> None:
    house, day = state.market.house, value_date.toordinal()
    settles_at = state.market.calendar.instant(value_date, house.settlement_time)
    counts_at = min(settles_at, Timetable(state.market).instant(day, house.otc_debit_novation_time))
    state.otc.debits.append(Debit(counts_at, _margin_slot(state, account), currency, minor, day))
    state.payments.debited[PayDay(account, currency, day)] = minor


def count_due_debits(state: State) -> None:
    for debit in [each for each in state.otc.debits if each.counts_at <= state.clock]:
        state.otc.debits.remove(debit)
        if debit.has_failed or state.market.house.confirm_payments:
            state.otc.withheld_debits.append(debit)
        elif _add_to_balance(state, debit, 1):
            state.otc.counted_debits.append(debit)


def follow_payment(state: State, key: PayDay, *, is_paid: bool) -> None:
    otc, wanted = state.otc, (_margin_slot(state, key.account), key.currency, key.day)
    for among in otc.debits, otc.counted_debits, otc.withheld_debits:
        for debit in [each for each in among if (each.margin_account, each.currency, each.day) == wanted]:
            debit.has_failed = not is_paid
            if among is otc.counted_debits and not is_paid:
                among.remove(debit)
                otc.withheld_debits.append(debit)
                _add_to_balance(state, debit, -1)
            elif among is otc.withheld_debits and is_paid:
                among.remove(debit)
                if not state.market.house.confirm_payments and _add_to_balance(state, debit, 1):
                    otc.counted_debits.append(debit)


def follow_balance(state: State, margin_slot: int, currency: str, quantity: float, time: float) -> float:
    """Forget the debits that a new balance includes, and return the sum of the counted ones that it does not."""
    otc = state.otc
    if not (otc.debits or otc.counted_debits or otc.withheld_debits):
        return 0.0
    unit, (before, before_at) = 10 ** decimals_of(currency), _balance(state, margin_slot, currency)

    def own(debits: list[Debit]) -> list[Debit]:
        return [each for each in debits if (each.margin_account, each.currency) == (margin_slot, currency)]

    for among in (otc.debits, otc.withheld_debits) if state.market.house.confirm_payments and time >= before_at else ():
        for debit in own(among):
            if round((quantity - before) * unit) >= debit.minor:
                among.remove(debit)
    for debit in own(otc.counted_debits):
        if debit.counts_at <= time:
            otc.counted_debits.remove(debit)
    return float(sum(each.minor for each in own(otc.counted_debits)) / unit)


def withheld(state: State, margin_slot: int, day: int) -> Debit | None:
    return next((x for x in state.otc.withheld_debits if (x.margin_account, x.day) == (margin_slot, day)), None)


def _margin_slot(state: State, account: int) -> int:
    return int(state.accounts.table["margin_account"][account])


def _balance(state: State, margin_slot: int, currency: str) -> tuple[float, float]:
    pledges = state.collateral.pledges.get(currency)
    if pledges is None or margin_slot not in pledges.row_of:
        return 0.0, 0.0
    quantity, time = pledges.row(margin_slot)[["quantity", "time"]].item()
    return quantity, time


def _add_to_balance(state: State, debit: Debit, sign: int) -> bool:
    """Until a `collateral` event of its time or later gives one that includes it. False if one has."""
    balance, time = _balance(state, debit.margin_account, debit.currency)
    if time < debit.counts_at:
        balance = max(balance + sign * debit.minor / 10 ** decimals_of(debit.currency), 0.0)
        state.collateral.pledge(debit.margin_account, debit.currency, balance, time)
    return time < debit.counts_at
