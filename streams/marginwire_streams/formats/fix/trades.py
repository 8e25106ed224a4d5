"""A report as `trade` events. A pure function of one message, so that any sequencer gives the same."""

import hashlib
from collections.abc import Iterator
from decimal import Decimal

from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Trade
from marginwire_streams.formats.fix import ids, legs
from marginwire_streams.formats.fix.actions import Action, action_of, revision_of
from marginwire_streams.formats.fix.options import Options
from marginwire_streams.formats.fix.report import Fields, Report, Side, Tag

MAX_ID_LENGTH = 128
MAX_TRADES = 200  # of one report: each of them keeps a copy of it in the journal
_EXECUTING_FIRM, _CLEARING_FIRM, _CUSTOMER_ACCOUNT, _POSITION_ACCOUNT = "1", "4", "24", "38"

Owner = tuple[str, str]  # member, account


def trades_of(report: Report, options: Options) -> list[Trade]:
    """All of the report's trades, or none: half a spread or half a cross would be a wrong position."""
    action = action_of(report.fields)
    if action is None:
        return []
    if not report.sides:
        raise InvalidEvent(f"{Tag.Side.label} is required")
    if len(report.sides) * max(len(report.legs), 1) > MAX_TRADES:
        raise InvalidEvent(f"the sides and legs make more than the limit of {MAX_TRADES} trades")
    sides = _our_sides(report)
    owners = [_owner(report, side, options) for side in sides]
    trades = [
        trade
        for side, owner in zip(sides, owners, strict=True)
        for trade in _SideOfReport(report, side, owner, action, options, crossed=owners.count(owner) > 1).trades()
    ]
    if len({(each.member, each.account, each.trade_id) for each in trades}) < len(trades):
        raise InvalidEvent("two sides or legs have the same account, direction and ids, and cannot be told apart")
    return trades


def _our_sides(report: Report) -> list[Side]:
    """Beside a side that names its account, one with no account and no clearing firm is the counterparty."""
    if len(report.sides) == 1:
        return report.sides
    if not any(map(_account, report.sides)):
        raise InvalidEvent(f"no side has an {Tag.Account.label}, so it is not known whose each is")
    return [side for side in report.sides if _account(side) or _party(side.parties, _CLEARING_FIRM)]


def _owner(report: Report, side: Side, options: Options) -> Owner:
    member = _party(side.parties, _CLEARING_FIRM) or _party(report.parties, _CLEARING_FIRM)
    member = member or options.member or _party(side.parties, _EXECUTING_FIRM)
    account = _account(side)
    if not account and len(report.sides) == 1:
        account = _account(Side(report.fields, report.parties)) or options.account
    if not member:
        raise InvalidEvent("no party has PartyRole (452) 4 or 1; give --set member=ID, or a `member` header on Kafka")
    if not account:
        raise InvalidEvent(f"{Tag.Account.label} is required; give --set account=ID, or an `account` header on Kafka")
    return member, account


def _account(side: Side) -> str | None:
    parties = side.parties
    return side.fields.get(Tag.Account) or _party(parties, _CUSTOMER_ACCOUNT) or _party(parties, _POSITION_ACCOUNT)


def _party(parties: list[tuple[str, str]], role: str) -> str | None:
    names = {name for its_role, name in parties if its_role == role}
    if len(names) > 1:
        raise InvalidEvent(f"several parties have PartyRole (452) {role}")
    return names.pop() if names else None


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
        leg = legs.instrument_of(fields, self._options) if legs.is_leg(fields) else None
        names = ids.own_ids(fields, self._action, buys=sign > 0, crossed=self._crossed, leg=leg)
        superseded = ids.superseded_ids(fields, leg) if leg else []
        if cancels:
            return self._trade(names, superseded)
        quantity, price = sign * fields.size(Tag.SideLastQty, Tag.LastQty), fields.number(Tag.LastPx)
        return self._trade(names, superseded, (legs.instrument_of(fields, self._options), quantity, price))

    def _spread(self) -> Iterator[Trade]:
        report, fields, action = self._report, self._fields, self._action
        instruments = [legs.instrument_of(leg, self._options, of_leg=True) for leg in report.legs]
        if self._crossed and (action == "cancel" or legs.has_leg_prices(report)):
            if Tag.SideLastQty in fields and fields.number(Tag.SideLastQty) != fields.number(Tag.LastQty):
                raise fields.invalid(Tag.SideLastQty, "LastQty (32), as one account has both sides of this spread")
            return  # the account bought and sold the same legs at the same prices
        if action == "cancel":
            # With no legs this finds nothing to cancel, which the engine tells the operator.
            for instrument in instruments or ["no legs"]:
                yield self._trade(ids.spread_leg_ids(fields, Fields(), action, instrument, Decimal(1)), [])
        elif legs.has_leg_prices(report):
            fills = legs.leg_fills(report, fields, self._options)
            for leg, instrument, fill in zip(report.legs, instruments, fills, strict=True):
                ratio = abs(fill.quantity) / fields.size(Tag.SideLastQty, Tag.LastQty)
                names = ids.spread_leg_ids(fields, leg, action, instrument, ratio)
                yield self._trade(names, [], (instrument, *fill))
        elif action == "replace":
            raise InvalidEvent(f"a spread's correction has no {Tag.LegLastPx.label}; only its legs' own can apply")

    def _trade(
        self, names: list[str], superseded: list[str], fill: tuple[str, Decimal, Decimal] | None = None
    ) -> Trade:
        fields, (member, account) = self._fields, self._owner
        trade_id, *aliases = map(self._scoped, names)
        return Trade(
            time=fields.time(Tag.TransactTime, Tag.OrigSendingTime, Tag.SendingTime),
            member=member,
            account=account,
            trade_id=trade_id,
            instrument=fill[0] if fill else None,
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
        if len(name) <= MAX_ID_LENGTH:
            return name
        return f"{name[: MAX_ID_LENGTH - 33]}~{hashlib.blake2b(name.encode(), digest_size=16).hexdigest()}"
