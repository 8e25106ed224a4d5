"""A venue may report one trade twice: as a fill, and in a capture report. Files can show it where no id is shared."""

from collections import Counter, OrderedDict

from msgspec.structs import replace

from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Position, Trade
from marginwire_streams.formats.fix.report import Fields, Tag

REMEMBERED = 100_000  # ids
# Several fills may share one of these, so it pairs a fill only with a capture report of the same terms.
_LINKS = (Tag.TrdMatchID, Tag.SecondaryExecID, Tag.SecondaryTradeID)


class Reports:
    """What all the files of one command have reported so far."""

    def __init__(self) -> None:
        self._kinds: OrderedDict[int, str] = OrderedDict()  # by id
        self._unpaired: OrderedDict[int, list[str]] = OrderedDict()  # trade ids, by a link and the kind of report
        self._counts: Counter[tuple[object, ...]] = Counter()
        self._are_linked = False
        self._orders: OrderedDict[int, tuple[int, int]] = OrderedDict()  # the sender and the order, by a fill's id
        self._positions: dict[tuple[object, ...], tuple[object, ...]] = {}

    def require_one(self, position: Position, fields: Fields) -> None:
        """A later report replaces an earlier, so two that are meant to add up would lose one."""
        key = position.member, position.account, position.instrument, position.time.date()
        now = fields.get(Tag.SecurityExchange), position.time, position.quantity, fields.get(Tag.PosMaintRptID)
        before = self._positions.get(key, now)
        if before[0] != now[0] or (before[1] == now[1] and before != now):
            raise InvalidEvent(
                f"another report has this account's position in {position.instrument} too, at the same time or on "
                "another exchange; give them as one"
            )
        self._positions[key] = now

    def _require_one_order(self, name: int, fields: Fields) -> None:
        now = hash(fields.get(Tag.SenderCompID)), hash(fields[Tag.OrderID])
        if all(x != y for x, y in zip(self._orders.setdefault(name, now), now, strict=True)):
            raise InvalidEvent(
                f"another sender has used this {Tag.ExecID.label} for another order; "
                "if each numbers its own fills, give --set fix_ids=by_sender"
            )

    def paired(self, trade: Trade, fields: Fields, *, may_be_apart: bool) -> Trade:
        """Raises if it may be a trade that the other kind of report has booked."""
        kind, other = ("8", "AE") if fields[Tag.MsgType] == "8" else ("AE", "8")
        if trade.action != "new":
            return trade
        own = trade.member, trade.account
        ids = [hash((*own, each)) for each in (trade.trade_id, *(trade.aliases or ()))]
        if kind == "8" and Tag.OrderID in fields:
            self._require_one_order(ids[0], fields)
        known = {self._kinds[each] for each in ids if each in self._kinds}
        terms, links = (
            (*own, trade.instrument, (trade.quantity or 0) > 0),
            [(x, fields[x]) for x in _LINKS if x in fields],
        )
        keys = {x: [hash((x, *terms, trade.quantity, trade.price, *link)) for link in links] for x in (kind, other)}
        waiting = next(filter(None, map(self._unpaired.get, keys[other])), None) if not known else None
        if waiting:
            trade = replace(trade, aliases=(*(trade.aliases or ()), name := waiting[0]))
            for names in (each for each in map(self._unpaired.get, keys[other]) if each and name in each):
                names.remove(name)
        self._are_linked |= other in known or waiting is not None
        if not (known or self._are_linked or may_be_apart) and self._counts[other, *terms]:
            raise InvalidEvent(
                f"a fill and a capture report of {trade.instrument} share no id, and may be one trade; "
                "say which count with --set fix_reports=fills, captures or both"
            )
        if not known and waiting is None:
            self._counts[kind, *terms] += 1
            for key in keys[kind]:
                self._unpaired.setdefault(key, []).append(trade.trade_id)
        for each in ids:
            self._kinds.setdefault(each, kind)
        for remembered in self._kinds, self._unpaired, self._orders:
            while len(remembered) > REMEMBERED:
                remembered.popitem(last=False)
        return trade
