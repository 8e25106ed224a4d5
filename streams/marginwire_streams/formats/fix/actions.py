"""What a report does to its trade, and which revision that is."""

from datetime import UTC, datetime, timedelta
from typing import Literal

from marginwire_streams.formats.fix.report import Fields, Tag

Action = Literal["new", "replace", "cancel"]
Meanings = dict[str, Action | None]  # None: nothing is booked

CANCEL_REVISION = 2**53  # final, since venues differ in which time a cancel carries
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

# K releases a trade that J has put on hold.
_EXEC_TYPES: Meanings = {"F": "new", "1": "new", "2": "new", "K": "new", "G": "replace", "H": "cancel"}
_EXEC_TYPES |= dict.fromkeys("03456789ABCDEIJLMN")
_EXEC_TRANS_TYPES: Meanings = {"0": "new", "1": "cancel", "2": "replace", "3": None}
_TRANS_TYPES: Meanings = {"0": "new", "1": "cancel", "2": "replace", "3": None, "4": "cancel", "5": "cancel"}
_TRANS_TYPES |= {"N": "new", "C": "cancel", "R": "replace"}
_REPORT_TYPES: Meanings = {"0": "new", "2": "new", "4": "replace", "5": "replace", "6": "cancel", "7": "cancel"}
_REPORT_TYPES |= dict.fromkeys(("1", "3", "10", "11", "12", "13", "14", "15", "18"))  # alleged, declined or pended
_STATUSES: Meanings = {"0": "new", "3": "new", "9": "new", "10": "new", "2": "cancel"}
_STATUSES |= dict.fromkeys("14568")  # rejected or pending
_REPORT_EXEC_TYPES: Meanings = {"G": "replace", "5": "replace", "H": "cancel", "4": "cancel"}
_REPORT_EXEC_TYPES |= {"F": "new", "0": "new", "1": "new", "2": "new", "B": "new", "I": "new", "K": "new"}
_REPORT_EXEC_TYPES |= dict.fromkeys("68ADEJ")  # pending, rejected, restated or on hold


def action_of(fields: Fields) -> Action | None:
    if fields[Tag.MsgType] == "8":
        said = [_meaning(fields, Tag.ExecTransType, _EXEC_TRANS_TYPES)]
        if said == ["new"]:  # before FIX 4.3, a correction's ExecType was the order's status
            said.append(_meaning(fields, fields.require(Tag.ExecType), _EXEC_TYPES))
    else:
        said = [
            _meaning(fields, Tag.TradeReportTransType, _TRANS_TYPES),
            _meaning(fields, Tag.TradeReportType, _REPORT_TYPES),
            _meaning(fields, Tag.TrdRptStatus, _STATUSES),
            _meaning(fields, Tag.ExecType, _REPORT_EXEC_TYPES),
        ]
    if None in said:
        return None
    return "cancel" if "cancel" in said else "replace" if "replace" in said else "new"


def _meaning(fields: Fields, tag: Tag, meanings: Meanings) -> Action | None:
    return meanings[fields[tag]] if fields.one_of(tag, meanings) else "new"


def revision_of(fields: Fields, action: Action) -> int:
    """A correction's is its time in microseconds, from a field that a resend does not change."""
    if action != "replace":
        return CANCEL_REVISION if action == "cancel" else 0
    sent = () if fields.get(Tag.PossResend) == "Y" else (Tag.OrigSendingTime, Tag.SendingTime)
    return (fields.time(Tag.LastUpdateTime, Tag.TransactTime, *sent) - _EPOCH) // timedelta(microseconds=1)
