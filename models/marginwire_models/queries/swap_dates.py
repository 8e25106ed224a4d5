"""Whether the dates that a confirmation states are those that clearing would give the trade."""

from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

from marginwire_models.market.calendars import CurrencyDays
from marginwire_models.otc.cash_flows import MONTHS
from marginwire_models.otc.conventions import CURRENCIES, calendar, from_quantlib, quantlib
from marginwire_models.otc.schedules import periods
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import OtcTrade

_CENTRES = {"EUTA": "TARGET", "GBLO": "UnitedKingdom", "CHZU": "Switzerland", "JPTO": "Japan", "FRPA": "France"}
_CENTRES |= {"DEFR": "Germany", "ITMI": "Italy", "NOOS": "Norway", "SEST": "Sweden", "DKCO": "Denmark"}
_AMERICAN = {"USNY": "FederalReserve", "USGS": "GovernmentBond"}
CONVENTIONS = {"FOLLOWING": "Following", "MODFOLLOWING": "ModifiedFollowing", "PRECEDING": "Preceding"}


class Adjustment(NamedTuple):
    """In FpML's codes."""

    convention: str
    centres: Sequence[str]

    def moved(self, day: Any, business_days: int = 0) -> Any:
        ql = quantlib()
        if self.convention == "NONE" and not business_days:
            return day
        if self.convention not in (*CONVENTIONS, "NONE"):
            raise InvalidEvent(f"`businessDayConvention` {self.convention} cannot be cleared")
        days = ql.WeekendsOnly()
        for centre in self.centres:
            days = ql.JointCalendar(days, _calendar(centre))
        if business_days:
            return days.advance(day, business_days, ql.Days)
        return days.adjust(day, getattr(ql, CONVENTIONS[self.convention]))


def _calendar(centre: str) -> Any:
    ql = quantlib()
    if centre in _AMERICAN:
        return ql.UnitedStates(getattr(ql.UnitedStates, _AMERICAN[centre]))
    if centre not in _CENTRES:
        raise InvalidEvent(f"`businessCenter` {centre} has no calendar here")
    return getattr(ql, _CENTRES[centre])()


def unadjusted_dates(trade: OtcTrade, frequency: str) -> list[date]:
    return [_date(each) for each in _dates(trade, frequency, quantlib().NullCalendar())]


def require_same_dates(trade: OtcTrade, frequency: str, *stated: Adjustment) -> None:
    """`stated` are of the start, of the dates in between, of the end and of the payments."""
    if trade.currency not in CURRENCIES:  # novation says so
        return
    start, between, end, payment = stated
    own, plain = calendar(CurrencyDays(trade.currency)), _dates(trade, frequency, quantlib().NullCalendar())
    theirs = [start.moved(plain[0]), *map(between.moved, plain[1:-1]), end.moved(plain[-1])]
    theirs += [payment.moved(each, trade.payment_lag) for each in theirs[1:]]
    ours = _dates(trade, frequency, own)
    ours += [own.advance(each, trade.payment_lag, quantlib().Days) for each in ours[1:]]
    for one, other in zip(theirs, ours, strict=False):
        if one != other:
            raise InvalidEvent(
                f"its `businessCenters` and `businessDayConvention` give {_date(one)}, where the "
                f"{trade.currency} calendar gives {_date(other)}"
            )


def _dates(trade: OtcTrade, frequency: str, days: Any) -> list[Any]:
    if not (found := periods(trade, MONTHS[frequency], days)):
        raise InvalidEvent("it ends before it starts")
    return [found[0].first, *(each.last for each in found)]


def _date(day: Any) -> date:
    return date.fromordinal(from_quantlib(day))
