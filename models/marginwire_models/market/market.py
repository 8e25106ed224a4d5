"""The market as the journal has told it so far, and which underlyings that has put out of date."""

import heapq
import math
from datetime import date

import numpy as np

from marginwire_models.market.curves import NO_POINTS, points_of
from marginwire_models.market.faults import Part
from marginwire_models.market.fx import FxRates
from marginwire_models.market.house_calendar import YEAR_SECONDS, HouseCalendar
from marginwire_models.market.series import Change, Kind, Listing, Quote, Series
from marginwire_models.market.valuation import CONDITIONS
from marginwire_models.numerics.arrays import Floats, Table, stable_key
from marginwire_schemas.fields import EARLIEST
from marginwire_schemas.inputs import Curve, Fx, House, Instrument, Underlying

NO_DIVIDENDS: Floats = np.zeros((0, 2))


class Market:
    def __init__(self) -> None:
        self.house = House(time=EARLIEST)
        self.calendar = HouseCalendar(self.house)
        self.valuation_time = 0.0
        self.listings: dict[str, Listing] = {}
        self.instruments: dict[str, Series] = {}
        self.by_key: dict[int, Series] = {}
        self.gone: dict[str, float] = {}  # expiries of the instruments that have left; their ids may be in use again
        self.expiries: list[tuple[float, str]] = []  # a heap; an entry that no longer fits its series is passed over
        self.fx = FxRates()
        self.curves: dict[tuple[str, str | None], tuple[Curve, Floats]] = {}
        self.changed: dict[str, Listing] = {}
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

    def set_house(self, house: House) -> None:
        self.house, self.calendar = house, HouseCalendar(house)
        for series in self.instruments.values():
            assert series.definition is not None
            self.define(series, series.definition)
        self.touch_all(Change.TERMS)
        self.fx_changed = True

    def set_curve(self, curve: Curve) -> None:
        held = self.curves.get((curve.currency, curve.index))
        if held is not None and curve.time < held[0].time:
            return
        self.curves[curve.currency, curve.index] = curve, points_of(curve)
        self.moved_curves.add(curve.currency)
        for listing in self.listings.values():
            if curve.index is None and listing.definition.currency == curve.currency:
                self.touch(listing, Change.PRICES)

    def set_fx(self, quote: Fx) -> None:
        self.fx_changed |= self.fx.update(quote)

    def list_underlying(self, definition: Underlying) -> Listing:
        listing = self.listings.setdefault(definition.underlying, Listing(definition, Quote()))
        listing.definition = definition
        self.touch(listing, Change.TERMS)
        return listing

    def list_instrument(self, definition: Instrument) -> Series:
        name = definition.instrument
        series = Series(self.listings[definition.underlying], Kind.OPTION, name, stable_key(name))
        self.instruments[name] = self.by_key[series.key] = series
        self.define(series, definition)
        return series

    def is_of_predecessor(self, name: str, time: float) -> bool:
        """Whether an event dates from the life of an earlier instrument with this id."""
        return name in self.gone and time <= self.gone[name]

    def dated_series(self, listing: Listing, kind: Kind, value_date: date | None) -> Series:
        series = listing.dated.get((kind, value_date))
        if series is None:
            name = f"{listing.id} {kind.name.lower()}" + (f" {value_date}" if value_date else "")
            # No instrument's id is this long, so no instrument has this key.
            series = Series(listing, kind, name, stable_key(f"{listing.id}|{kind.value}|{value_date}".ljust(200)))
            series.value_date = value_date
            listing.dated[kind, value_date] = self.by_key[series.key] = series
        return series

    def adopt(self, listing: Listing, source: Series) -> None:
        """Take in a copy of another market's series."""
        series = self.by_key[source.key] = source.copy(listing)
        if series.definition is None:
            listing.dated[series.kind, series.value_date] = series
            return
        self.instruments[series.id] = listing.series[series.id] = series
        if series.id in source.listing.fresh:
            listing.fresh[series.id] = series
        if series.quote.expired:
            listing.expired[series.id] = series

    def define(self, series: Series, definition: Instrument) -> None:
        series.listing.series[series.id] = series
        series.definition = definition
        series.kind = Kind[definition.kind.upper()]
        series.multiplier = definition.multiplier
        expires = definition.expiry is not None and series.kind != Kind.LOAN
        expiry = self.calendar.expiry(definition.expiry or "") if expires else math.inf
        if expiry != series.expiry and expires:
            heapq.heappush(self.expiries, (expiry, series.id))
        series.expiry = expiry

    def delist(self, series: Series) -> None:
        listing = series.listing
        del self.by_key[series.key]
        if series.definition is None:
            del listing.dated[series.kind, series.value_date]
            return
        del self.instruments[series.id], listing.series[series.id], listing.expired[series.id]
        listing.fresh.pop(series.id, None)
        self.gone[series.id] = series.expiry

    @property
    def stale_before(self) -> float:
        return self.valuation_time - self.house.stale_minutes * 60

    def pricing_inputs(self, listing: Listing) -> tuple[Table, Floats, Floats]:
        """An underlying's CONDITIONS (good until the next call), its curve, and its dividends as (years, amount)."""
        underlying, quote = listing.definition, listing.quote
        self._conditions[0] = (
            self.valuation_time,
            self.stale_before,
            quote.price,
            quote.price_time,
            underlying.price_range,
            underlying.min_price_move,
            underlying.dividend_yield,
        )
        curve = self.curves.get((underlying.currency, None))
        dividends = NO_DIVIDENDS
        if underlying.dividends:
            ahead = [(self.calendar.instant(each.ex_date), each.amount) for each in underlying.dividends]
            dividends = (np.array(sorted(ahead)) - (self.valuation_time, 0)) / (YEAR_SECONDS, 1)
        return self._conditions, curve[1] if curve else NO_POINTS, dividends

    def future_under(self, series: Series) -> Series | None:
        on = series.definition.on if series.definition and series.kind == Kind.OPTION else None
        future = series.listing.series.get(on) if on else None
        return future if future and future.kind in (Kind.FUTURE, Kind.FORWARD) else None
