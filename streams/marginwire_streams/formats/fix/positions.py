"""A position report (35=AP) as a `position` event."""

from datetime import UTC, datetime
from decimal import Decimal

from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Position
from marginwire_streams.formats.fix.instruments import instrument_of
from marginwire_streams.formats.fix.options import Options
from marginwire_streams.formats.fix.parties import owner_of
from marginwire_streams.formats.fix.report import Fields, Report, Tag

# By PosType, in order of choice: the price that the position stands at. The other types are parts of these.
_PRICED_AT = {"FIN": Tag.SettlPrice, "NET": Tag.SettlPrice, "SOD": Tag.PriorSettlPrice}
_NO_POSITIONS = "2"


def positions_of(report: Report, options: Options) -> list[Position]:
    fields = report.fields
    if fields.one_of(Tag.PosReqResult, ("0", _NO_POSITIONS)) == _NO_POSITIONS:
        return []
    fields.one_of(Tag.PosReqType, ("0", "7"))
    stated = {each.get(Tag.PosType): each for each in report.quantities}
    if not (kind := next((each for each in _PRICED_AT if each in stated), None)) or len(stated) < len(
        report.quantities
    ):
        found = ", ".join(each.get(Tag.PosType, "")[:10] for each in report.quantities[:10]) or "missing"
        raise InvalidEvent(
            f"{Tag.PosType.label} is {found}: expected one each of {', '.join(_PRICED_AT)} at most, and one of them"
        )
    stated[kind].require(Tag.LongQty, Tag.ShortQty)
    long, short = (stated[kind].number(x) if x in stated[kind] else Decimal(0) for x in (Tag.LongQty, Tag.ShortQty))
    (member, account), named = owner_of(report, report.sides[0], options), instrument_of(fields, options)
    quantity, price = float(long - abs(short)), float(fields.number(_PRICED_AT[kind], Tag.SettlPrice))
    return [Position(_time(fields), member, account, named.instrument, quantity, price, named.listed_as)]


def _time(fields: Fields) -> datetime:
    if Tag.ClearingBusinessDate in fields and Tag.SendingTime not in fields:
        day = fields[Tag.ClearingBusinessDate].replace("-", "")
        fields = Fields({Tag.ClearingBusinessDate: f"{day}-00:00:00"})
    return fields.time(Tag.OrigSendingTime, Tag.SendingTime, Tag.ClearingBusinessDate).astimezone(UTC)
