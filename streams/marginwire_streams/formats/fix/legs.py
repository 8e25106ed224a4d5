"""The instrument that a report names, and the fills of a spread's legs."""

from decimal import Decimal
from typing import NamedTuple

from marginwire_schemas.codec import InvalidEvent
from marginwire_streams.formats.fix.options import Options
from marginwire_streams.formats.fix.report import Fields, Report, Tag

_INSTRUMENT = (Tag.Symbol, Tag.SecurityID, Tag.MaturityMonthYear, Tag.PutOrCall, Tag.StrikePrice)
_LEG = (Tag.LegSymbol, Tag.LegSecurityID, Tag.LegMaturityMonthYear, Tag.LegPutOrCall, Tag.LegStrikePrice)
_SIGNS = dict.fromkeys("13B", 1) | dict.fromkeys("2456C", -1)


class LegFill(NamedTuple):
    quantity: Decimal
    price: Decimal


def sign_of(fields: Fields, tag: Tag) -> int:
    if fields[fields.require(tag)] not in _SIGNS:
        raise fields.invalid(tag, "a buy (1, 3, B) or a sale (2, 4, 5, 6, C)")
    return _SIGNS[fields[tag]]


def instrument_of(fields: Fields, options: Options, *, of_leg: bool = False) -> str:
    symbol, security_id, maturity, right, strike = _LEG if of_leg else _INSTRUMENT
    by_id = options.fix_instrument == "security_id" or fields.get(symbol) == "[N/A]"
    name = fields[fields.require(security_id) if by_id else fields.require(symbol, security_id)]
    if not name.isalpha() or maturity not in fields:
        return name
    # A bare product code would put every expiry in one series, or in the share of that name.
    name += f"-{fields[maturity]}"
    if strike in fields:
        if fields[fields.require(right)] not in ("0", "1"):
            raise fields.invalid(right, "0 or 1")
        name += f"-{'PC'[int(fields[right])]}{fields.number(strike).normalize():f}"
    return name


def is_spread(report: Report, fields: Fields) -> bool:
    kind = fields.first(Tag.SideMultiLegReportingType, Tag.MultiLegReportingType)
    return kind == "3" or (kind is None and (fields.get(Tag.SecurityType) == "MLEG" or has_leg_prices(report)))


def is_leg(fields: Fields) -> bool:
    return fields.first(Tag.SideMultiLegReportingType, Tag.MultiLegReportingType) == "2"


def has_leg_prices(report: Report) -> bool:
    return any(Tag.LegLastPx in leg for leg in report.legs)


def leg_fills(report: Report, fields: Fields, options: Options) -> list[LegFill]:
    fills = [LegFill(sign_of(leg, Tag.LegSide) * _size(leg, fields), leg.number(Tag.LegLastPx)) for leg in report.legs]
    if sign_of(fields, Tag.Side) < 0 and _sides_are_the_buyers(report, fields, fills, options):
        return [LegFill(-fill.quantity, fill.price) for fill in fills]
    return fills


def _size(leg: Fields, fields: Fields) -> Decimal:
    spreads = fields.size(Tag.SideLastQty, Tag.LastQty)
    if Tag.LegLastQty not in leg and Tag.LegRatioQty in leg:
        return leg.size(Tag.LegRatioQty) * spreads
    if Tag.LegLastQty not in leg and fields[Tag.MsgType] == "8" and Tag.OrderQty in fields:
        return leg.size(Tag.LegQty) * spreads / fields.size(Tag.OrderQty)  # there, LegQty is the whole order's
    return leg.size(Tag.LegLastQty, Tag.LegQty)


def _sides_are_the_buyers(report: Report, fields: Fields, fills: list[LegFill], options: Options) -> bool:
    """Venues differ on a sold spread. The legs add up to its price as the buyer has them, which mostly settles it."""
    if fields[Tag.Side] == "C" or len(report.sides) > 1:
        return True
    if options.fix_leg_sides:
        return options.fix_leg_sides == "as_defined"
    paid = sum(fill.quantity * fill.price for fill in fills)
    stated = fields.size(Tag.SideLastQty, Tag.LastQty) * fields.number(Tag.LastPx)
    if not stated or abs(paid) != abs(stated):
        raise InvalidEvent(
            f"{Tag.LegSide.label} of a sold spread may be the buyer's or the seller's; "
            "set fix_leg_sides to as_defined or as_traded"
        )
    return paid == stated
