"""Every id by which another report may name the same trade. Each kind has its own prefix, as their values overlap."""

from decimal import Decimal

from marginwire_schemas.codec import InvalidEvent
from marginwire_streams.formats.fix.actions import Action
from marginwire_streams.formats.fix.report import Fields, Tag

_SPREAD_LINKS = (Tag.SecondaryExecID, Tag.TradeLinkID)


def own_ids(fields: Fields, action: Action, *, buys: bool, crossed: bool, leg: str | None) -> list[str]:
    """Both sides share a TradeID; in a `crossed` report they share an account too, so every id needs the side."""
    side, of_leg = "/buy" if buys else "/sell", f"/{leg}" if leg else ""
    if_crossed = side if crossed else ""
    trades = [fields.first(Tag.TradeID, Tag.SideTradeID)]
    reports, executions = [fields.get(Tag.TradeReportID)], [fields.first(Tag.SideExecID, Tag.ExecID)]
    if fields[Tag.MsgType] == "8":
        fields.require(Tag.ExecID if action == "new" else Tag.ExecRefID)
        reports = []
    if action != "new" or fields.get(Tag.ExecType) == "K":
        trades.append(fields.get(Tag.OrigTradeID))
        reports.append(fields.get(Tag.TradeReportRefID))
        executions.append(fields.get(Tag.ExecRefID))
    ids = [f"trade:{each}{of_leg}{side}" for each in trades if each]
    ids += [f"report:{each}{if_crossed}" for each in reports if each]
    ids += [f"exec:{each}{of_leg}{if_crossed}" for each in executions if each]
    if fields[Tag.MsgType] == "8":  # a fill goes by its ExecID
        ids.sort(key=lambda name: not name.startswith("exec:"))
    if not ids:
        fields.require(Tag.TradeID, Tag.TradeReportID, Tag.ExecID, Tag.TrdMatchID)
    return list(dict.fromkeys(ids or [f"match:{fields[Tag.TrdMatchID]}{of_leg}{side}"]))


def spread_leg_ids(fields: Fields, leg: Fields, action: Action, name: str, ratio: Decimal) -> list[str]:
    """For a leg that is booked from its spread's report, until a report of its own supersedes it."""
    earlier = () if action == "new" else (Tag.ExecRefID, Tag.TradeReportRefID, Tag.OrigTradeID)
    values = _values(fields, *earlier) + _own_values(fields)
    if action == "new":
        links = _values(leg, Tag.LegExecID, Tag.LegReportID, Tag.LegTradeID) + _values(fields, *_SPREAD_LINKS)
        links += _order_progress(fields, ratio)
        values += links or _values(fields, Tag.TrdMatchID)  # the last resort: several fills may share a match
    if not values:
        raise InvalidEvent(f"{Tag.TradeID.label}, {Tag.TradeReportID.label} or {Tag.ExecID.label} is required")
    return _in_spread(values, name)


def superseded_ids(fields: Fields, name: str) -> list[str]:
    """Whatever a leg's report may share with its spread's."""
    values = _own_values(fields) + _values(fields, *_SPREAD_LINKS, Tag.TrdMatchID)
    return _in_spread(values + _order_progress(fields, Decimal(1)), name)


def _own_values(fields: Fields) -> list[str]:
    trade = () if fields[Tag.MsgType] == "8" else (Tag.TradeID, Tag.SideTradeID, Tag.TradeReportID)
    return _values(fields, *trade, Tag.SideExecID, Tag.ExecID)


_KINDS = {
    "exec": (Tag.ExecID, Tag.ExecRefID, Tag.SideExecID, Tag.LegExecID),
    "report": (Tag.TradeReportID, Tag.TradeReportRefID, Tag.LegReportID),
    "trade": (Tag.TradeID, Tag.SideTradeID, Tag.OrigTradeID, Tag.LegTradeID),
    "exec2": (Tag.SecondaryExecID,),
    "link": (Tag.TradeLinkID,),
    "match": (Tag.TrdMatchID,),
}
_KIND_OF = {tag: kind for kind, tags in _KINDS.items() for tag in tags}


def _values(fields: Fields, *tags: Tag) -> list[str]:
    return [f"{_KIND_OF[tag]}:{fields[tag]}" for tag in tags if tag in fields]


def _order_progress(fields: Fields, ratio: Decimal) -> list[str]:
    """An order's id and how much of the leg it has filled name one fill."""
    if fields.get(Tag.OrderID, "NONE") == "NONE" or Tag.CumQty not in fields or not fields.number(Tag.CumQty):
        return []
    return [f"order:{fields[Tag.OrderID]}@{(fields.number(Tag.CumQty) * ratio).normalize():f}"]


def _in_spread(values: list[str], name: str) -> list[str]:
    return [f"spread:{value}/{name}" for value in dict.fromkeys(values)]
