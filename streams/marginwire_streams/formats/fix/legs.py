"""Sides, and the fills of a spread's legs."""

from decimal import Decimal
from typing import NamedTuple

from marginwire_schemas.codec import InvalidEvent
from marginwire_streams.formats.fix.options import Options
from marginwire_streams.formats.fix.report import Fields, Report, Tag

_KINDS = ("1", "2", "3")
_SIGNS = dict.fromkeys("13B", 1) | dict.fromkeys("2456CH", -1)


class LegFill(NamedTuple):
    quantity: Decimal
    price: Decimal


def sign_of(fields: Fields, tag: Tag) -> int:
    if fields[fields.require(tag)] not in _SIGNS:
        raise fields.invalid(tag, "a buy (1, 3, B) or a sale (2, 4, 5, 6, C, H)")
    return _SIGNS[fields[tag]]


def is_spread(report: Report, fields: Fields) -> bool:
    kind = fields.one_of(Tag.SideMultiLegReportingType, _KINDS) or fields.one_of(Tag.MultiLegReportingType, _KINDS)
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
