"""What the charges need of each series beside its row: its gains in the extreme scenarios, and its delta by expiry."""

import math
from copy import copy

import numpy as np

from marginwire_models.market.market import Market
from marginwire_models.market.rows import NO_VALUES
from marginwire_models.market.series import Kind, Listing
from marginwire_models.market.valuation import fill_gains, fill_terms
from marginwire_models.numerics.arrays import Floats, Slots, Table, aligned
from marginwire_models.numerics.compiled import inline, kernel, rule
from marginwire_models.pricing import Cache, point_values, price_size, scenario_values
from marginwire_models.pricing.lanes import WIDTH, whole_lanes
from marginwire_models.rules import charges
from marginwire_schemas.inputs import Underlying

# The lanes of a series' extra row. From FIRST_EXPIRY on there is one for each expiry, and its delta is in its own.
EXTREME_DOWN, EXTREME_UP, DELTA, FIRST_EXPIRY = range(4)
# The prices that an option is valued at beside the grid.
_NOW, _BELOW, _ABOVE, _FALL, _RISE = range(5)
DELTA_STEP = 5e-4


def has_charges(underlying: Underlying) -> bool:
    return bool(
        underlying.look_ahead_days
        or underlying.extreme_move
        or underlying.calendar_spread
        or underlying.short_option_minimum
    )


class ChargeRows:
    """One underlying's, for as long as its definition and its table's rows stay."""

    def __init__(self, underlying: Underlying) -> None:
        self.underlying = underlying
        self.extras: Floats = np.zeros((0, WIDTH))
        self.expiries: Floats = np.zeros(0)
        self._steps = np.zeros((2, WIDTH))
        self._steps[0, [_FALL, _RISE]] = -underlying.extreme_move, underlying.extreme_move
        self._steps[1, [_BELOW, _ABOVE]] = -DELTA_STEP, DELTA_STEP
        self._extremes = float(underlying.extreme_move), float(underlying.extreme_cover), underlying.kind != "commodity"
        self._cache = Cache(1)

    def revalue(
        self, market: Market, listing: Listing, table: Table, slots: Slots, terms: Table, cache: Cache, rows: Floats
    ) -> None:
        """As `rows.revalue`, but the scenarios look ahead."""
        underlying, (conditions, curve, dividends) = self.underlying, market.pricing_inputs(listing)
        options, today = fill_terms(table, slots, conditions, curve, dividends, terms), NO_VALUES
        later = np.empty((len(table), WIDTH))  # not kept, so that every underlying uses the same warm memory
        if len(options):
            later_terms, later_dividends = terms, dividends
            if underlying.look_ahead_days:
                today = np.empty_like(later)
                later_terms, later_dividends = _look_ahead(terms, options, dividends, underlying.look_ahead_days / 365)
                point_values(terms, options, self._steps, dividends, self._cache, today)
            scenario_values(later_terms, options, float(underlying.volatility_range), later_dividends, cache, rows)
            if underlying.extreme_move or not underlying.look_ahead_days:
                point_values(later_terms, options, self._steps, later_dividends, cache, later)
        fill_gains(table, slots, conditions, terms, rows, today)
        extreme, cover, stops = self._extremes
        now = today if len(today) else later
        _fill_probes(table, slots, terms, now, later, extreme, cover, stops, self.expiries, self.extras)

    def copy(self) -> "ChargeRows":
        own = copy(self)
        own.extras, own._cache = aligned(self.extras), self._cache.copy()
        return own

    def lay_out(self, table: Table) -> None:
        """For the rows in use, after series have come or their terms have changed."""
        self.expiries = np.unique(np.where(table["future_expiry"] > 0, table["future_expiry"], math.inf))
        self.extras = aligned(np.zeros((len(table), whole_lanes(FIRST_EXPIRY + len(self.expiries)))))
        _spread_all(table, self.expiries, self.extras)


@inline
def expiry_of(series: np.void) -> float:
    """An option on a future goes with that future. Shares, loans and deliveries are one expiry."""
    return float(series["future_expiry"]) if series["future_expiry"] > 0 else math.inf


@rule
def is_live_option(series: np.void) -> bool:
    """One that was exercised for cash has no expiry left."""
    return bool(series["kind"] == Kind.OPTION and series["expiry"] > 0)


@kernel
def _look_ahead(terms: Table, options: Slots, dividends: Floats, years: float) -> tuple[Table, Floats]:
    later = np.empty_like(terms)
    for slot in options:
        later[slot] = terms[slot]
        later[slot]["years"] = charges.years_later(terms[slot]["years"], years)
    moved = np.empty(dividends.shape)
    for place in range(len(moved)):
        moved[place, 0], moved[place, 1] = charges.years_later(dividends[place, 0], years), dividends[place, 1]
    return later, moved


@kernel
def _fill_probes(
    table: Table,
    slots: Slots,
    terms: Table,
    today: Floats,
    later: Floats,
    extreme: float,
    cover: float,
    stops: bool,
    expiries: Floats,
    extras: Floats,
) -> None:
    for slot in slots:
        series, term = table[slot], terms[slot]
        unit_value, delta, down, up = series["unit_value"], 0.0, 0.0, 0.0
        if series["kind"] != Kind.OPTION and not math.isnan(term["spot"]):
            delta, up = unit_value, extreme * term["move"] * unit_value
            down = -charges.extreme_fall(term["spot"], term["move"], extreme, stops) * unit_value
        elif not (math.isnan(term["spot"]) or (math.isnan(series["price"]) and math.isnan(series["volatility"]))):
            delta = (today[slot, _ABOVE] - today[slot, _BELOW]) / (2 * DELTA_STEP * price_size(term)) * unit_value
            down, up = (
                later[slot, _FALL] * unit_value - series["mark"],
                later[slot, _RISE] * unit_value - series["mark"],
            )
        series["delta"] = delta
        series["extreme_down"], series["extreme_up"] = (down * cover, up * cover) if extreme else (0.0, 0.0)
        _spread(series, slot, expiries, extras)


@kernel
def _spread_all(table: Table, expiries: Floats, extras: Floats) -> None:
    for slot in range(len(table)):
        _spread(table[slot], slot, expiries, extras)


@inline
def _spread(series: np.void, slot: int, expiries: Floats, extras: Floats) -> None:
    place = 0
    while place < len(expiries) - 1 and expiries[place] < expiry_of(series):
        place += 1
    extras[slot, EXTREME_DOWN], extras[slot, EXTREME_UP] = series["extreme_down"], series["extreme_up"]
    extras[slot, DELTA] = extras[slot, FIRST_EXPIRY + place] = series["delta"]
