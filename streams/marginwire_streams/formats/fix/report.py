"""A fill or trade report by tag number, whichever syntax it came in."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import UTC, datetime
from decimal import Decimal
from enum import IntEnum
from typing import NamedTuple

from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import EARLIEST, LATEST

_NUMBER = re.compile(r"-?(\d{1,20}(\.\d{0,30})?|\.\d{1,30})", re.ASCII)
_TIME = re.compile(r"(\d{8}-|\d{4}-\d\d-\d\dT)\d\d:\d\d:\d\d(\.\d{1,12})?(Z|[-+]\d\d(:\d\d)?)?", re.ASCII)


class Tag(IntEnum):
    """The fields that are read, under their names in the standard."""

    Account = 1
    CumQty = 14
    Currency = 15
    ExecID = 17
    ExecRefID = 19
    ExecTransType = 20
    LastPx = 31
    LastQty = 32
    MsgSeqNum = 34
    MsgType = 35
    NewSeqNo = 36
    OrderID = 37
    OrderQty = 38
    SecurityID = 48
    SenderCompID = 49
    SendingTime = 52
    Side = 54
    Symbol = 55
    TargetCompID = 56
    TransactTime = 60
    SymbolSfx = 65
    TradeDate = 75
    PossResend = 97
    SecurityDesc = 107
    OrigSendingTime = 122
    ExecType = 150
    SecurityType = 167
    MaturityMonthYear = 200
    PutOrCall = 201
    StrikePrice = 202
    MaturityDay = 205
    SecurityExchange = 207
    XmlData = 213
    ContractMultiplier = 231
    PriceType = 423
    ClearingFirm = 439
    ClearingAccount = 440
    MultiLegReportingType = 442
    CFICode = 461
    TradeReportTransType = 487
    SecondaryExecID = 527
    MaturityDate = 541
    NoSides = 552
    NoLegs = 555
    TradeReportID = 571
    TradeReportRefID = 572
    LegSymbol = 600
    LegSymbolSfx = 601
    LegSecurityID = 602
    LegCFICode = 608
    LegSecurityType = 609
    LegMaturityMonthYear = 610
    LegMaturityDate = 611
    LegStrikePrice = 612
    LegRatioQty = 623
    LegSide = 624
    LegLastPx = 637
    LegPriceType = 686
    LegQty = 687
    PosType = 703
    LongQty = 704
    ShortQty = 705
    ClearingBusinessDate = 715
    PosMaintRptID = 721
    PosReqType = 724
    PosReqResult = 728
    SettlPrice = 730
    PriorSettlPrice = 734
    SideMultiLegReportingType = 752
    LastUpdateTime = 779
    TradeLinkID = 820
    QtyType = 854
    TradeReportType = 856
    TrdMatchID = 880
    TrdRptStatus = 939
    LegReportID = 990
    TradeID = 1003
    SideLastQty = 1009
    SecondaryTradeID = 1040
    OrigTradeDate = 1125
    OrigTradeID = 1126
    LegPutOrCall = 1358
    LegLastQty = 1418
    SideExecID = 1427
    SideTradeID = 1506
    LegExecID = 1893
    LegTradeID = 1894

    @property
    def label(self) -> str:
        return f"{self.name} ({self.value})"


class Fields(dict[Tag, str]):
    def first(self, *tags: Tag) -> str | None:
        return next((self[tag] for tag in tags if tag in self), None)

    def require(self, *tags: Tag) -> Tag:
        """The first of these that is there."""
        for tag in tags:
            if tag in self:
                return tag
        raise InvalidEvent(f"{' or '.join(tag.label for tag in tags)} is required")

    def invalid(self, tag: Tag, expected: str) -> InvalidEvent:
        return InvalidEvent(f"{tag.label} is {self[tag][:40]!r}: expected {expected}")

    def one_of(self, tag: Tag, values: Collection[str]) -> str | None:
        if tag in self and self[tag] not in values:
            way = f"if it stands for {min(values)}, give --set fix_values={tag.value}:{self[tag][:20]}={min(values)}"
            raise self.invalid(tag, f"one of {', '.join(sorted(values))}; {way}")
        return self.get(tag)

    def number(self, *tags: Tag) -> Decimal:
        tag = self.require(*tags)
        if not _NUMBER.fullmatch(self[tag]):
            raise self.invalid(tag, "a number")
        return Decimal(self[tag])

    def size(self, *tags: Tag) -> Decimal:
        """The side gives the sign, so a second sign could mean either direction."""
        if (size := self.number(*tags)) <= 0:
            raise self.invalid(self.require(*tags), "a number above zero")
        return size

    def time(self, *tags: Tag) -> datetime:
        tag = self.require(*tags)
        try:
            if _TIME.fullmatch(self[tag]):
                moment = datetime.fromisoformat(self[tag])
                moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
                if EARLIEST <= moment < LATEST:
                    return moment
        except ValueError:
            pass
        raise self.invalid(tag, f"a time such as 20260302-08:30:00.000, from {EARLIEST.year} to {LATEST.year - 1}")


class Party(NamedTuple):
    role: str
    id: str
    source: str = ""


@dataclass
class Side:
    fields: Fields = field(default_factory=Fields)
    parties: list[Party] = field(default_factory=list)


@dataclass
class Report:
    fields: Fields = field(default_factory=Fields)
    parties: list[Party] = field(default_factory=list)
    sides: list[Side] = field(default_factory=list)
    legs: list[Fields] = field(default_factory=list)
    quantities: list[Fields] = field(default_factory=list)  # of a position report

    def with_first_side(self) -> Fields:
        return Fields(self.fields | (self.sides[0].fields if self.sides else {}))

    def every_fields(self) -> list[Fields]:
        return [self.fields, *(each.fields for each in self.sides), *self.legs, *self.quantities]
