"""Finding the risks that an account holds while their charges are off."""

from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.market.charge_rows import expiry_of, is_live_option
from marginwire_models.market.series import Kind
from marginwire_models.numerics.arrays import Table
from marginwire_models.numerics.compiled import kernel
from marginwire_models.rules.charges import CALENDAR_SPREAD, WRITTEN_OPTIONS


def uncharged_in(book: UnderlyingBook) -> int:
    terms = book.listing.definition
    return (0 if terms.short_option_minimum else WRITTEN_OPTIONS) | (0 if terms.calendar_spread else CALENDAR_SPREAD)


@kernel
def risks_held(at_risk: Table, series_table: Table, wanted: int) -> int:
    """Of one cell. A spread is an expiry that is long and another that is short, with options at a delta of ±1."""
    found, is_long, is_short, expiry = 0, False, False, -1.0
    for held in at_risk if wanted & WRITTEN_OPTIONS else at_risk[:0]:
        if held["contracts"] < 0 and is_live_option(series_table[held["series"]]):
            found = WRITTEN_OPTIONS
    while wanted & CALENDAR_SPREAD and not (is_long and is_short):
        following, net = -1.0, 0.0
        for held in at_risk:
            series = series_table[held["series"]]
            if held["contracts"] != 0 and expiry < expiry_of(series) and not 0 < following < expiry_of(series):
                net, following = net if following == expiry_of(series) else 0.0, expiry_of(series)
                is_put = series["kind"] == Kind.OPTION and not series["is_call"]
                net += held["contracts"] * series["unit_value"] * (-1 if is_put else 1)
        if following < 0:
            return found
        is_long, is_short, expiry = is_long or net > 1e-9, is_short or net < -1e-9, following
    return found | (wanted & CALENDAR_SPREAD)
