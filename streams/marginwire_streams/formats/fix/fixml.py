"""Trade capture reports out of FIXML, as a stream. DTDs and entities are refused."""

from collections.abc import Iterator
from typing import BinaryIO, NamedTuple
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import errors

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from marginwire_schemas.codec import MAX_EVENT_BYTES, InvalidEvent
from marginwire_streams.formats.fix.report import Fields, Party, Report, Side, Tag

MAX_DEPTH = 16
_CHUNK_BYTES = 16 * 1024
_NEXT_DOCUMENT = errors.codes[errors.XML_ERROR_JUNK_AFTER_DOC_ELEMENT]

# By an element's path below TrdCaptRpt or PosRpt.
_ATTRIBUTES: dict[str, dict[str, Tag]] = {
    "": {
        "RptID": Tag.TradeReportID,
        "RptRefID": Tag.TradeReportRefID,
        "TrdID": Tag.TradeID,
        "OrigTrdID": Tag.OrigTradeID,
        "ExecID": Tag.ExecID,
        "ExecID2": Tag.SecondaryExecID,
        "LinkID": Tag.TradeLinkID,
        "MtchID": Tag.TrdMatchID,
        "TransTyp": Tag.TradeReportTransType,
        "RptTyp": Tag.TradeReportType,
        "TrdRptStat": Tag.TrdRptStatus,
        "ExecTyp": Tag.ExecType,
        "MLegRptTyp": Tag.MultiLegReportingType,
        "LastQty": Tag.LastQty,
        "LastPx": Tag.LastPx,
        "TxnTm": Tag.TransactTime,
        "LastUpdateTm": Tag.LastUpdateTime,
        "TrdDt": Tag.TradeDate,
        "OrigTrdDt": Tag.OrigTradeDate,
        "TrdID2": Tag.SecondaryTradeID,
        "PxTyp": Tag.PriceType,
        "QtyTyp": Tag.QtyType,
        "Acct": Tag.Account,
        "Ccy": Tag.Currency,
        "BizDt": Tag.ClearingBusinessDate,
        "ReqTyp": Tag.PosReqType,
        "Rslt": Tag.PosReqResult,
        "SetPx": Tag.SettlPrice,
        "PriSetPx": Tag.PriorSettlPrice,
    },
    "Hdr": {"Snt": Tag.SendingTime, "OrigSnt": Tag.OrigSendingTime, "PosRsnd": Tag.PossResend},
    "Instrmt": {
        "Sym": Tag.Symbol,
        "ID": Tag.SecurityID,
        "SecTyp": Tag.SecurityType,
        "MMY": Tag.MaturityMonthYear,
        "PutCall": Tag.PutOrCall,
        "StrkPx": Tag.StrikePrice,
        "Sfx": Tag.SymbolSfx,
        "CFI": Tag.CFICode,
        "MatDt": Tag.MaturityDate,
        "Mult": Tag.ContractMultiplier,
        "Desc": Tag.SecurityDesc,
        "Exch": Tag.SecurityExchange,
    },
    "Qty": {"Typ": Tag.PosType, "Long": Tag.LongQty, "Short": Tag.ShortQty},
    "RptSide": {
        "Side": Tag.Side,
        "Acct": Tag.Account,
        "OrdID": Tag.OrderID,
        "TrdID": Tag.SideTradeID,
        "SideExecID": Tag.SideExecID,
        "SideQty": Tag.SideLastQty,
        "MLegRptTyp": Tag.SideMultiLegReportingType,
    },
    "TrdLeg": {"Qty": Tag.LegQty, "LastQty": Tag.LegLastQty, "LastPx": Tag.LegLastPx, "RptID": Tag.LegReportID},
    "TrdLeg/Leg": {
        "Sym": Tag.LegSymbol,
        "ID": Tag.LegSecurityID,
        "MMY": Tag.LegMaturityMonthYear,
        "PutCall": Tag.LegPutOrCall,
        "Strk": Tag.LegStrikePrice,
        "Sfx": Tag.LegSymbolSfx,
        "CFI": Tag.LegCFICode,
        "SecTyp": Tag.LegSecurityType,
        "Mat": Tag.LegMaturityDate,
        "Side": Tag.LegSide,
        "RatioQty": Tag.LegRatioQty,
    },
}


class Found(NamedTuple):
    line: int
    original: bytes
    report: Report | InvalidEvent


def find_reports(stream: BinaryIO, encoding: str | None) -> Iterator[Found]:
    """One document, or one after another. XML cannot be read past a fault, so that ends the stream."""
    document, chunk = _Document(1, encoding), stream.read(_CHUNK_BYTES).removeprefix(b"\xef\xbb\xbf").lstrip()
    while True:
        try:
            rest = document.feed(chunk)
        except InvalidEvent as error:
            yield from document.take()
            yield Found(document.line, document.kept[:MAX_EVENT_BYTES], InvalidEvent(f"{error}; the rest is not read"))
            return
        yield from document.take()
        if rest is not None:
            document, chunk = _Document(document.line, encoding), rest
        elif chunk:
            chunk = stream.read(_CHUNK_BYTES)
        else:
            return


class _Document:
    """The parser's target. It builds no tree, and keeps only the bytes since the last message."""

    def __init__(self, first_line: int, encoding: str | None) -> None:
        self.kept = b""
        self._kept_from, self._first_line = 0, first_line
        self._parser = DefusedXMLParser(target=self, encoding=encoding, forbid_dtd=True)
        self._expat = self._parser.parser
        self._path: list[str] = []
        self._report: Report | None = None
        self._report_depth = self._report_line = self._report_from = self._done_until = 0
        self._found: list[Found] = []

    @property
    def line(self) -> int:
        return self._first_line + int(self._expat.CurrentLineNumber) - 1

    def take(self) -> list[Found]:
        found, self._found = self._found, []
        return found

    def feed(self, chunk: bytes) -> bytes | None:
        """Return the start of the next document, once there is one. An empty chunk ends the input."""
        self.kept, self._kept_from = self.kept[self._done_until - self._kept_from :] + chunk, self._done_until
        if len(self.kept) > MAX_EVENT_BYTES + _CHUNK_BYTES:
            raise InvalidEvent(f"a message is larger than the limit of {MAX_EVENT_BYTES} bytes")
        try:
            self._parser.feed(chunk) if chunk else self._parser.close()
        except DefusedXmlException:
            raise InvalidEvent("a DTD or an entity declaration is not allowed") from None
        except InvalidEvent:
            raise
        except (ParseError, ValueError, LookupError) as error:
            if getattr(error, "code", None) == _NEXT_DOCUMENT:
                return self.kept[self._expat.ErrorByteIndex - self._kept_from :]
            raise InvalidEvent(f"the XML is not well formed: {str(error)[:200]}") from None
        return None

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self._path.append(name.rpartition("}")[2])
        if len(self._path) > MAX_DEPTH:
            raise InvalidEvent(f"the XML is nested deeper than the limit of {MAX_DEPTH} levels")
        if self._report is None:
            self._done_until = self._expat.CurrentByteIndex if len(self._path) > 1 else self._done_until
            if self._path[-1] not in ("TrdCaptRpt", "PosRpt", "ExecRpt"):
                return
            self._report = Report(Fields({Tag.MsgType: "AE"}))
            if self._path[-1] == "PosRpt":
                self._report = Report(Fields({Tag.MsgType: "AP"}), sides=[Side()])
            self._report_depth, self._report_line = len(self._path), self.line
            self._report_from = self._expat.CurrentByteIndex
        _add(self._report, "/".join(self._path[self._report_depth :]), attributes)

    def end(self, _: str) -> None:
        if self._report is not None and len(self._path) == self._report_depth:
            end = self.kept.find(b">", self._expat.CurrentByteIndex - self._kept_from) + 1
            original = self.kept[self._report_from - self._kept_from : end or None]
            unread = InvalidEvent("ExecRpt is not read; send it as tag=value, or send TrdCaptRpt")
            self._found.append(Found(self._report_line, original, unread if "ExecRpt" in self._path else self._report))
            self._report, self._done_until = None, self._expat.CurrentByteIndex
        self._path.pop()


def _add(report: Report, path: str, attributes: dict[str, str]) -> None:
    if path == "RptSide":
        report.sides.append(Side())
    elif path == "Qty":
        report.quantities.append(Fields())
    elif path == "TrdLeg":
        report.legs.append(Fields())
    elif path in ("Pty", "RptSide/Pty") and attributes.get("ID"):
        (report if path == "Pty" else report.sides[-1]).parties.append(
            Party(attributes.get("R", ""), attributes["ID"], attributes.get("Src", ""))
        )
    if names := _ATTRIBUTES.get(path):
        fields = report.legs[-1] if path.startswith("TrdLeg") else report.fields
        fields = report.sides[-1].fields if path == "RptSide" else report.quantities[-1] if path == "Qty" else fields
        fields.update({tag: attributes[name] for name, tag in names.items() if attributes.get(name)})
