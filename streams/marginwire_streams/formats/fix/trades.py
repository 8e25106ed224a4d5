"""A report as `trade` events. A pure function of one message, so that any sequencer gives the same."""

import hashlib
from collections.abc import Iterator
from decimal import Decimal

from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Trade
from marginwire_streams.formats.fix import ids, legs
from marginwire_streams.formats.fix.actions import Action, action_of, revision_of
from marginwire_streams.formats.fix.instruments import Named, instrument_of
from marginwire_streams.formats.fix.options import Options
from marginwire_streams.formats.fix.parties import Owner, our_sides, owner_of
from marginwire_streams.formats.fix.report import Fields, Report, Side, Tag

MAX_ID_LENGTH = 128
MAX_TRADES = 200  # of one report: each of them keeps a copy of it in the journal


def trades_of(report: Report, options: Options) -> list[Trade]:
    """All of the report's trades, or none: half a spread or half a cross would be a wrong position."""
    action = action_of(report.fields)
    if action is None or options.fix_reports == ("captures" if report.fields[Tag.MsgType] == "8" else "fills"):
        return []
    if not report.sides:
        raise InvalidEvent(f"{Tag.Side.label} is required")
    if len(report.sides) * max(len(report.legs), 1) > MAX_TRADES:
        raise InvalidEvent(f"the sides and legs make more than the limit of {MAX_TRADES} trades")
    sides = our_sides(report)
    owners = [owner_of(report, side, options) for side in sides]
    trades = [
        trade
        for side, owner in zip(sides, owners, strict=True)
        for trade in _SideOfReport(report, side, owner, action, options, crossed=owners.count(owner) > 1).trades()
    ]
    if len({(each.member, each.account, each.trade_id) for each in trades}) < len(trades):
        raise InvalidEvent("two sides or legs have the same account, direction and ids, and cannot be told apart")
    return trades


class _SideOfReport:
    def __init__(
        self, report: Report, side: Side, owner: Owner, action: Action, options: Options, *, crossed: bool
    ) -> None:
        self._report, self._owner, self._options, self._crossed = report, owner, options, crossed
        self._action = action
        self._fields = Fields(report.fields | side.fields)

    def trades(self) -> Iterator[Trade]:
        if legs.is_spread(self._report, self._fields):
            yield from self._spread()
        else:
            yield self._outright()

    def _outright(self) -> Trade:
        fields, cancels = self._fields, self._action == "cancel"
        sign = legs.sign_of(fields, Tag.Side) if Tag.Side in fields or not cancels else 1
        leg = instrument_of(fields, self._options).in_ids if legs.is_leg(fields) else None
        names = ids.own_ids(fields, self._action, buys=sign > 0, crossed=self._crossed, leg=leg)
        superseded = ids.superseded_ids(fields, leg) if leg else []
        if cancels:
            return self._trade(names, superseded)
        quantity, price = sign * fields.size(Tag.SideLastQty, Tag.LastQty), fields.number(Tag.LastPx)
        return self._trade(names, superseded, (instrument_of(fields, self._options), quantity, price))

    def _spread(self) -> Iterator[Trade]:
        report, fields, action = self._report, self._fields, self._action
        instruments = [instrument_of(leg, self._options, of_leg=True) for leg in report.legs]
        if self._crossed and (action == "cancel" or legs.has_leg_prices(report)):
            if Tag.SideLastQty in fields and fields.number(Tag.SideLastQty) != fields.number(Tag.LastQty):
                raise fields.invalid(Tag.SideLastQty, "LastQty (32), as one account has both sides of this spread")
            return  # the account bought and sold the same legs at the same prices
        if action == "cancel":
            # With no legs this finds nothing to cancel, which the engine tells the operator.
            for name in [each.in_ids for each in instruments] or ["no legs"]:
                yield self._trade(ids.spread_leg_ids(fields, Fields(), action, name, Decimal(1)), [])
        elif legs.has_leg_prices(report):
            fills = legs.leg_fills(report, fields, self._options)
            for leg, instrument, fill in zip(report.legs, instruments, fills, strict=True):
                ratio = abs(fill.quantity) / fields.size(Tag.SideLastQty, Tag.LastQty)
                names = ids.spread_leg_ids(fields, leg, action, instrument.in_ids, ratio)
                yield self._trade(names, [], (instrument, *fill))
        elif action == "replace":
            raise InvalidEvent(f"a spread's correction has no {Tag.LegLastPx.label}; only its legs' own can apply")

    def _trade(
        self, names: list[str], superseded: list[str], fill: tuple[Named, Decimal, Decimal] | None = None
    ) -> Trade:
        fields, (member, account) = self._fields, self._owner
        trade_id, *aliases = map(self._scoped, names)
        return Trade(
            time=fields.time(Tag.TransactTime, Tag.OrigSendingTime, Tag.SendingTime),
            member=member,
            account=account,
            trade_id=trade_id,
            instrument=fill[0].instrument if fill else None,
            listed_as=fill[0].listed_as if fill else None,
            quantity=float(fill[1]) if fill else None,
            price=float(fill[2]) if fill else None,
            action=self._action,
            revision=revision_of(fields, self._action),
            aliases=tuple(aliases),
            supersedes=tuple(map(self._scoped, superseded)),
        )

    def _scoped(self, name: str) -> str:
        if self._options.fix_ids == "daily":
            name = f"{self._fields[self._fields.require(Tag.OrigTradeDate, Tag.TradeDate)].replace('-', '')}:{name}"
        elif self._options.fix_ids == "by_sender":
            name = f"{self._fields[self._fields.require(Tag.SenderCompID)]}:{name}"
        if len(name) <= MAX_ID_LENGTH:
            return name
        return f"{name[: MAX_ID_LENGTH - 33]}~{hashlib.blake2b(name.encode(), digest_size=16).hexdigest()}"
