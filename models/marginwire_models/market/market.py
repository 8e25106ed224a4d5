"""The market as the journal has told it so far, and which underlyings that has put out of date."""

import heapq
import math
from collections.abc import Collection
from datetime import date

import numpy as np

from marginwire_models.market.calendars import Calendars
from marginwire_models.market.curves import NO_POINTS, points_of
from marginwire_models.market.faults import Part
from marginwire_models.market.fx import FxRates
from marginwire_models.market.house_calendar import YEAR_SECONDS, HouseCalendar
from marginwire_models.market.names import Names
from marginwire_models.market.past import Past, Scope
from marginwire_models.market.series import Change, Kind, Listing, Quote, Series, dated_name
from marginwire_models.market.valuation import CONDITIONS, NO_CURVE, SUSPECT, SUSPECT_CURVE
from marginwire_models.numerics.arrays import Floats, Table, stable_key
from marginwire_schemas.fields import EARLIEST
from marginwire_schemas.inputs import Curve, Dividend, House, Instrument, Underlying

NO_DIVIDENDS: Floats = np.zeros((0, 2))


def _priced(listing: Listing, dividend: Dividend) -> float:
    """Models take one that was announced before an adjustment to shrink with the price, so that no value moves."""
    announced = listing.past.dividends.get(dividend.pay_date) if listing.past.splits else None
    return dividend.amount * listing.past.factor_since(announced.stamp) if announced else dividend.amount


class Market:
    def __init__(self) -> None:
        self.house = House(time=EARLIEST)
        self.past_holidays: list[date] = []  # that have passed, and that the house no longer lists
        self.calendar = HouseCalendar(self.house)
        self.valuation_time = 0.0
        self.listings: dict[str, Listing] = {}
        self.instruments: dict[str, Series] = {}
        self.by_key: dict[int, Series] = {}
        self.settled: dict[str, list[Series]] = {}  # by id and oldest first, while they can be corrected
        self.gone: dict[str, float] = {}  # the latest expiry under each id that has been settled, kept for longer
        self.expiries: list[tuple[float, str]] = []  # a heap; an entry that no longer fits its series is passed over
        self.names = Names()
        self.calendars = Calendars()
        self.fx = FxRates()
        self.curves: dict[tuple[str, str | None], tuple[Curve, Floats]] = {}
        self.trusted_curves: dict[tuple[str, str | None], Curve] = {}  # of those that are suspect
        # By underlying: the series that expired on a suspect price, each with its trusted one.
        self.doubted_expiries: dict[str, dict[int, float]] = {}
        self.highest_volatility = 10.0  # lognormal; one that is sent above it is taken for a percentage
        self.shows_trusted = False  # while something that moves money is worked out
        self.suspicions: list[tuple[str, str]] = []  # the kinds and texts of notices about the event at hand
        self.offset: set[str] = set()  # the underlyings that are in an offset group
        self.changed: dict[str, Listing] = {}
        self.unreviewed: set[str] = set()  # underlyings whose expiries' prices are out of date
        self.unreckoned: set[str] = set()  # underlyings whose holdings are
        self.fx_changed = False
        self.moved_curves: set[str] = set()  # currencies
        self.suspended: set[tuple[Part, str]] = set()  # neither valued nor settled, after a bug struck there
        self._conditions = np.zeros(1, CONDITIONS)

    def touch(self, listing: Listing, change: Change) -> None:
        if change > listing.changed:
            listing.changed = change
            self.changed[listing.id] = listing

    def touch_all(self, change: Change) -> None:
        for listing in self.listings.values():
            self.touch(listing, change)

    def set_clock(self, clock: float) -> None:
        minute = clock // 60 * 60
        if minute != self.valuation_time:
            self.valuation_time = minute
            self.touch_all(Change.PRICES)
            self.fx_changed |= self.fx.age(self.stale_before)

    def set_house(self, house: House) -> None:
        self.house, self.calendar = house, HouseCalendar(house, self.past_holidays)
        for series in self.instruments.values():
            assert series.definition is not None
            self.define(series, series.definition)
        self.touch_all(Change.TERMS)
        self.fx.age(self.stale_before)
        self.fx_changed = True

    def set_curve(self, curve: Curve) -> None:
        self.curves[curve.currency, curve.index] = curve, points_of(curve)
        self.moved_curves.add(curve.currency)
        for listing in self.listings.values():
            if curve.index is None and listing.definition.currency == curve.currency:
                self.touch(listing, Change.PRICES)

    def suspect(self, what: str, trusted: float, value: float, *, is_used: bool = True) -> None:
        meanwhile = (
            "Margins use it, but are incomplete, and payments use the old one until a later one near it comes"
            if is_used
            else "It came late and what followed does not bear it out, so it is left out"
        )
        message = f"{what} has jumped from {trusted:.10g} to {value:.10g}. {meanwhile}"
        self.suspicions.append(("suspect_price", f"{message}; if it is true, send it as `confirmed`"))

    def note_suspicion(self, series: Series) -> None:
        if series.quote.is_suspect:
            series.listing.suspected[series.key] = series
        else:
            series.listing.suspected.pop(series.key, None)

    def restate(
        self, listing: Listing, reason: str | None = None, series: Series | None = None, kind: str = ""
    ) -> None:
        """Have every account's holdings in an underlying reckoned again. A reason says that a close may be affected."""
        self.unreckoned.add(listing.id)
        if reason and listing.past.plain_after > -math.inf:
            scope = listing.past.reasons.setdefault(reason, Scope(kind=kind))
            scope.series += [series.key] if series else []

    def list_underlying(self, definition: Underlying, past: Past | None = None) -> Listing:
        listing = self.listings.get(definition.underlying)
        if listing is None:
            listing = self.listings[definition.underlying] = Listing(definition, Quote())
            listing.past = past or listing.past
            self.dated_series(listing, Kind.SHARES, None)  # which trades in the underlying itself name
        listing.definition = definition
        self.touch(listing, Change.TERMS)
        return listing

    def list_instrument(self, definition: Instrument, key: int | None = None) -> Series:
        name, listing = definition.instrument, self.listings[definition.underlying]
        if key is None:
            key = stable_key(f"{name}|{self.gone[name]}".ljust(200) if name in self.gone else name)
            while key in self.by_key:
                key += 1
        series = self.instruments[name] = listing.series[name] = self.by_key[key] = Series(
            listing, Kind.OPTION, name, key
        )
        series.name_key = stable_key(name)
        self.define(series, definition)
        return series

    def series_at(self, name: str, time: float) -> Series | None:
        """The instrument that had this id at that time, or else the latest to have it."""
        live = self.instruments.get(name)
        if name not in self.gone:
            return live
        settled = self.settled.get(name, [])
        earlier = next((each for each in settled if time <= each.last_time), None)
        if earlier or (time <= self.gone[name] and not settled):
            return earlier
        return live or (settled[-1] if settled else None)

    def dated_series(self, listing: Listing, kind: Kind, value_date: date | None) -> Series:
        series = listing.dated.get((kind, value_date))
        if series is None:
            # No instrument's id is this long, so no instrument has this key.
            key = stable_key(f"{listing.id_on(date.min)}|{kind.value}|{value_date}".ljust(200))
            series = Series(listing, kind, dated_name(listing, kind, value_date), key)
            series.value_date = value_date
            listing.dated[kind, value_date] = self.by_key[series.key] = series
        return series

    def exercised_series(self, option: Series) -> Series:
        """What an exercise in cash is held as until the close prices it: the same option, with no time left."""
        series = option.listing.exercised.get(option.key)
        if series is None:
            key = stable_key(f"{option.key}|exercised".ljust(200))
            series = Series(option.listing, Kind.OPTION, f"{option.id} exercised", key)
            series.expiry, series.quote.volatility = 0.0, 0.0
            option.listing.exercised[option.key] = self.by_key[key] = series
        series.definition, series.multiplier, series.future_key = (
            option.definition,
            option.multiplier,
            option.future_key,
        )
        return series

    def adopt(self, listing: Listing, source: Series) -> None:
        """Take in a copy of another market's series."""
        series = self.by_key[source.key] = source.copy(listing)
        if series.definition is None:
            listing.dated[series.kind, series.value_date] = series
        elif source.listing.series.get(series.id) is source:
            self.instruments[series.id] = listing.series[series.id] = series
        for own, theirs in (listing.quoted, source.listing.quoted), (listing.fresh, source.listing.fresh):
            if series.key in theirs:
                own[series.key] = series
        self.note_suspicion(series)

    def define(self, series: Series, definition: Instrument) -> None:
        on = definition.on if definition.kind == "option" else None
        if on != (series.definition.on if series.definition else None):
            future = series.listing.series.get(on) if on else None
            series.future_key = future.key if future and future.is_linear else 0
        series.definition = definition
        series.kind = Kind[definition.kind.upper()]
        series.multiplier = definition.multiplier
        expiry = self.expiry_of(definition)
        if series.expiry != expiry < math.inf:
            heapq.heappush(self.expiries, (expiry, series.id))
        series.expiry = expiry

    def expiry_of(self, definition: Instrument) -> float:
        """A delisting brings it forward."""
        if definition.expiry is None or definition.kind == "loan":
            return math.inf
        listing = self.listings.get(definition.underlying)
        return min(self.calendar.expiry(definition.expiry), listing.ends_at if listing else math.inf)

    def retire(self, series: Series, time: float) -> None:
        """A close has settled its expiry. It is kept for corrections, and its id may be used again."""
        del self.instruments[series.id], series.listing.series[series.id]
        self.settled.setdefault(series.id, []).append(series)
        series.settled_at = time
        self.gone[series.id] = series.last_time

    def revive(self, series: Series) -> None:
        self._unsettle(series)
        self.instruments[series.id] = series.listing.series[series.id] = series
        series.settled_at = math.inf
        if earlier := self.settled.get(series.id):
            self.gone[series.id] = earlier[-1].last_time
        else:
            self.gone.pop(series.id, None)

    def forget(self, series: Series) -> None:
        """A settled instrument that has left the window."""
        listing = series.listing
        self._unsettle(series)
        del self.by_key[series.key]
        for among in listing.expired, listing.quoted, listing.fresh, listing.suspected:
            among.pop(series.key, None)

    def _unsettle(self, series: Series) -> None:
        self.settled[series.id].remove(series)
        if not self.settled[series.id]:
            del self.settled[series.id]

    def forget_unheld(self, listing: Listing, in_use: Collection[int]) -> None:
        """Of the series that are made on demand. The underlying's own stays, since trades in it name it."""
        made = [each for name, each in listing.dated.items() if name != (Kind.SHARES, None)]
        unheld = {each.key for each in (*made, *listing.exercised.values()) if each.slot < 0}.difference(in_use)
        for key in unheld:
            del self.by_key[key]
        listing.dated = {name: each for name, each in listing.dated.items() if each.key not in unheld}
        listing.exercised = {key: each for key, each in listing.exercised.items() if each.key not in unheld}

    @property
    def stale_before(self) -> float:
        return self.valuation_time - self.house.stale_minutes * 60

    def pricing_inputs(self, listing: Listing) -> tuple[Table, Floats, Floats]:
        """An underlying's CONDITIONS (good until the next call), its curve, and its dividends."""
        underlying, quote = listing.definition, listing.quote
        curve = self.curves.get(key := (underlying.currency, None))
        self._conditions[0] = (
            self.valuation_time,
            self.stale_before,
            quote.price,
            quote.price_time,
            underlying.price_range,
            underlying.min_price_move,
            underlying.dividend_yield,
            SUSPECT if quote.suspects else 0,
            NO_CURVE if curve is None else SUSPECT_CURVE if key in self.trusted_curves else 0,
        )
        return self._conditions, curve[1] if curve else NO_POINTS, self.dividends_of(listing)

    def dividends_of(self, listing: Listing) -> Floats:
        """As rows of years and amount."""
        if not (dividends := listing.definition.dividends):
            return NO_DIVIDENDS
        source, kept = (dividends, self.calendar, self.valuation_time), listing.priced_dividends
        if kept and kept[0] == source and not listing.past.splits:
            return kept[1]
        ahead = [(self.calendar.instant(each.ex_date), _priced(listing, each)) for each in dividends]
        rows: Floats = (np.array(sorted(ahead)) - (self.valuation_time, 0)) / (YEAR_SECONDS, 1)
        listing.priced_dividends = None if listing.past.splits else (source, rows)
        return rows

    def future_under(self, series: Series) -> Series | None:
        return self.by_key[series.future_key] if series.future_key else None

    def ends_at(self, series: Series) -> float:
        """No option outlives its future."""
        return min(series.expiry, self.by_key[series.future_key].expiry) if series.future_key else series.expiry
