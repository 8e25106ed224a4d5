"""Opening a snapshot of release 0.1, which kept holdings but no ledger.

Its holdings become the ledgers' opening ones. Its trades can be corrected as they could then, and later facts in full.
"""

import math
from datetime import date
from fractions import Fraction

import numpy as np

from marginwire_models.book.figures import FIGURES, OFFSET_CREDIT
from marginwire_models.book.positions import CARRIED, SIDES
from marginwire_models.clearing.claims import CLAIM, PUBLISHED, is_open, joined
from marginwire_models.clearing.payments import PayDay
from marginwire_models.clearing.worksheet import terms_of
from marginwire_models.engine.publisher import Changes
from marginwire_models.engine.stored import Stored, StoredListing, StoredSeries
from marginwire_models.market.dividends import announce_dividends, pass_ex_dates, review_dividends
from marginwire_models.market.house_calendar import HouseCalendar
from marginwire_models.market.past import Close, Official, Past, ShareSplit
from marginwire_models.market.price_history import PriceHistory
from marginwire_models.market.series import Kind, Listing, Quote
from marginwire_models.numerics.arrays import Table, stable_key, take_rows
from marginwire_models.numerics.money import FINE, MICRO
from marginwire_models.otc.state import State
from marginwire_schemas.fields import time_text
from marginwire_schemas.inputs import Instrument


def give_market_a_past(snapshot: Stored) -> None:
    """Only the last split is known, and everything that was stored is in the shares after it."""
    market, calendar = snapshot.market, HouseCalendar(snapshot.market.house)
    listings = {each.definition.underlying: _Listing(each, snapshot) for each in market.listings}
    linear = {
        (each.underlying, each.instrument) for each, _ in market.instruments if each.kind in ("future", "forward")
    }
    for definition, quote in market.instruments:
        on = definition.on if definition.kind == "option" and (definition.underlying, definition.on) in linear else None
        expiry = calendar.expiry(definition.expiry) if definition.expiry else math.inf
        market.series.append(listings[definition.underlying].series(definition, quote, on, expiry))
    for each in listings.values():
        each.finish()


class _Listing:
    def __init__(self, stored: StoredListing, snapshot: Stored) -> None:
        self._stored, self._prices, days = stored, PriceHistory(), snapshot.days
        self._past = stored.past = Past(plain_after=days.closed_at or -math.inf)
        pay_dates = {each.ex_date: each.pay_date for each in stored.definition.dividends}
        self._past.legacy_dividends = [(day, pay_dates.get(day, date.min)) for day in sorted(stored.compensated)]
        if stored.split_time:
            ratio = Fraction(stored.split_ratio).limit_denominator(1_000_000).as_integer_ratio()
            self._past.splits = [ShareSplit(stored.split_time, *ratio, (0, stored.split_time))]
            self._past.plain_after = max(self._past.plain_after, stored.split_time)
            self._past.legacy_split = stored.split_time
        if day := days.last_close:
            self._past.opening = Close(day, days.closed_at, day, day, stored.definition.settlement_days)
        stored.stamp = self._stamp(stored.definition.time.timestamp())

    def _stamp(self, time: float) -> float:
        return max(time, math.nextafter(self._stored.split_time, math.inf))

    def _add(self, history: PriceHistory, price: float, time: float) -> None:
        if not math.isnan(price) and time > -math.inf:
            history.add(price * self._past.share_ratio(time), time)

    def series(self, definition: Instrument, quote: Quote, on: str | None, expiry: float) -> StoredSeries:
        key, future_key, own = stable_key(definition.instrument), stable_key(on) if on else 0, None
        is_linear = definition.kind in ("future", "forward")
        self._add(self._prices, quote.final_spot, quote.final_spot_time)
        if is_linear and not math.isnan(quote.price):
            self._add(own := PriceHistory(), quote.price, quote.price_time)
            if quote.price_time < self._stored.quote.price_time:
                self._add(self._prices, quote.anchor, quote.price_time)
        if quote.final_is_official or (quote.expired and on and not math.isnan(quote.final)):
            official = Official(key if is_linear else future_key, time_text(expiry), quote.final, 0.0, self._stamp(0.0))
            self._past.final_prices.append(official)
        if quote.expired:
            self._past.expiry_prices_until = math.inf
        stamp = self._stamp(definition.time.timestamp())
        return StoredSeries(
            definition, quote, key, future_key, None, stamp, expiry, math.inf, own.stored() if own else None
        )

    def finish(self) -> None:
        self._add(self._prices, self._stored.quote.price, self._stored.quote.price_time)
        self._stored.prices = self._prices.stored()


def open_ledgers(snapshot: Stored, state: State) -> None:
    state.days.schedule.began, state.days.schedule.upgraded_at = math.ulp(0.0), state.clock
    for stored in snapshot.market.listings:
        listing = state.market.listings[stored.definition.underlying]
        listing.past.dividends_from = state.days.horizon(state.clock)
        announce_dividends(state.market, listing, *listing.sent)
        review_dividends(state.market, listing, state.clock)
        pass_ex_dates(state.market, listing, state.clock)
        if listing.id in state.books:
            _open_ledger(state, listing, {(kind, day): settles_at for kind, day, _, settles_at in stored.dated})
        if (pledges := state.collateral.pledges.get(listing.id)) and stored.split_time:
            pledges.table["time"][pledges.table["time"] == stored.split_time] = math.nextafter(stored.split_time, 0)
    _date_trades(state)


def _open_ledger(state: State, listing: Listing, settles_at: dict[tuple[int, date | None], float]) -> None:
    ledger, book = state.ledger(listing), state.book(listing)
    holdings, fixed, published = book.positions.packed(), [ledger.fixed], [ledger.published]
    is_dated = np.array([each.value_date is not None for each in book.series] or [False])[holdings["series"]]
    ledger.opening, ledger.terms = take_rows(holdings, ~is_dated), [terms_of(each) for each in book.series]
    for series in book.series:
        if series.value_date:
            rows, time = holdings[holdings["series"] == series.slot], settles_at[series.kind, series.value_date]
            carried = {side: rows[name] for side, name in zip(SIDES, CARRIED, strict=True)}
            new = _claims(rows, {side: rows[side] - carried[side] for side in SIDES}, series.kind, series.value_date)
            old = _claims(rows, carried, series.kind, series.value_date)
            old["close"] = -1
            old = take_rows(old, is_open(old))
            fixed += [new, old]
            if len(old) and time < math.inf:
                published.append(_published(old, time, state.market.calendar.day_of(time)))
    ledger.fixed, ledger.settled_until = joined(*fixed), state.clock
    for name in ("quantity", "sold"):
        ledger.fixed[name] /= float(listing.past.share_ratio(-math.inf))
    ledger.set_published(joined(*published))


def _claims(rows: Table, sides: dict[str, Table], kind: Kind, value_date: date) -> Table:
    claims = np.zeros(len(rows), CLAIM)
    claims["account"], claims["kind"], claims["value_date"] = rows["account"], kind, value_date.toordinal()
    claims["quantity"], claims["cost"] = (sides["bought"] - sides["sold"]) / MICRO, sides["paid"] - sides["received"]
    claims["sold"], claims["received"], claims["agreed"] = sides["sold"] / MICRO, sides["received"], -math.inf
    return claims


def _published(claims: Table, settles_at: float, paid_on: date) -> Table:
    published = np.zeros(len(claims), PUBLISHED)
    for name in ("account", "kind", "close", "value_date", "quantity", "cost"):
        published[name] = claims[name]
    published["settles_at"], published["paid_on"] = settles_at, paid_on.toordinal()
    return published


def _date_trades(state: State) -> None:
    """What a trade had booked was in the shares after the last split, and a trade in shares named its value date."""
    trades = state.trades.to_change()
    trades["traded_at"] = trades["event_time"]
    keys, places = np.unique(trades["series"], return_inverse=True)
    found = [state.market.by_key.get(key) for key in keys.tolist()]
    named = [
        state.market.dated_series(x.listing, Kind.SHARES, None) if x and x.kind == Kind.SHARES else x for x in found
    ]
    trades["series"] = np.array([each.key if each else 0 for each in named], np.int64)[places]
    for place, series in enumerate(named):
        if series and series.listing.past.splits:
            stamp = math.nextafter(series.listing.past.splits[0].time, math.inf)
            rows = np.flatnonzero((places == place) & (trades["booked_quantity"] != 0))
            contracts = trades["booked_quantity"][rows] / MICRO
            trades["price"][rows] = trades["booked_cost"][rows] / FINE / contracts / series.unit_value
            trades["event_time"][rows] = np.maximum(trades["event_time"][rows], stamp)


def date_debits(state: State) -> None:
    """Their value dates were not stored, and a `payment` names a debit by that and by any of the accounts."""
    for debit in (each for each in (*state.otc.debits, *state.otc.counted_debits) if not each.day):
        debit.day = state.market.calendar.day_of(debit.counts_at).toordinal()
        for account in state.accounts.margin_accounts[debit.margin_account].accounts:
            state.payments.debited[PayDay(account, debit.currency, debit.day)] = debit.minor


def widen_figures(requirements: Changes) -> None:
    """There was no `offset_credit` and no `fx_im`."""
    if requirements.published.shape[1] < len(FIGURES):
        requirements.published = np.insert(requirements.published, [OFFSET_CREDIT] * 2, 0, axis=1)
