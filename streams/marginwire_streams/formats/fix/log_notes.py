"""What a whole FIX log shows, and no one message can: gaps, trades that never became final, or no trades at all."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal

from marginwire_schemas.codec import InvalidEvent
from marginwire_streams.formats.fix.report import Fields, Report, Tag
from marginwire_streams.formats.reading import some

MOST_GAPS = MOST_SESSIONS = 1000
MOST_ORDERS = 100_000


class LogNotes:
    def __init__(self, currency: str | None) -> None:
        self._currency, self._other_currencies = currency, set[str]()
        self._orders: dict[str, tuple[Decimal, Decimal]] = {}  # what each one's fills add up to, and its CumQty
        self._with_parts = 0
        self.booked = 0
        self._types = Counter[str]()
        self._pending = 0
        self._next: dict[str, int] = {}  # by session
        self._gaps: dict[str, list[range]] = {}

    def note(self, report: Report) -> None:
        fields = report.with_first_side()
        kind, parts = fields[Tag.MsgType][:4], {each.get(Tag.PosType) for each in report.quantities}
        self._with_parts += "SOD" in parts and len(parts) > 1 and not parts & {"FIN", "NET"}
        if self._currency and fields.get(Tag.Currency, self._currency) != self._currency:
            self._other_currencies.add(fields[Tag.Currency][:3])
        if kind == "8" and fields.get(Tag.ExecType) in ("F", "1", "2"):
            self._add_up(fields)
        self._types[kind] += 1
        self._pending += fields.get(Tag.TrdRptStatus) in ("4", "5", "6", "8") or fields.get(Tag.ExecType) == "J"
        session = f"{fields.get(Tag.SenderCompID, '')[:40]} to {fields.get(Tag.TargetCompID, '')[:40]}"
        first, after = (fields.get(each, "") for each in (Tag.MsgSeqNum, Tag.NewSeqNo))
        if _is_count(first) and (session in self._next or len(self._next) < MOST_SESSIONS):
            self._follow(
                session,
                int(first),
                int(after) if kind == "4" and _is_count(after) else int(first) + 1,
                is_logon=kind == "A",
            )

    def _add_up(self, fields: Fields) -> None:
        order = fields.get(Tag.OrderID, "NONE")[:60]
        if order != "NONE" and (order in self._orders or len(self._orders) < MOST_ORDERS):
            with suppress(InvalidEvent):
                seen, stated = self._orders.get(order, (Decimal(0), Decimal(0)))
                self._orders[order] = seen + fields.number(Tag.LastQty), max(stated, fields.number(Tag.CumQty))

    def _follow(self, session: str, first: int, after: int, *, is_logon: bool) -> None:
        gaps, expected = self._gaps.setdefault(session, []), self._next.get(session, first)
        if first > expected and len(gaps) < MOST_GAPS:
            gaps.append(range(expected, first))
        elif first < expected and not (is_logon or first == 1):  # a resend
            parts = (
                x
                for gap in gaps
                for x in (range(gap.start, min(gap.stop, first)), range(max(gap.start, after), gap.stop))
            )
            gaps[:] = filter(None, parts)
            after = max(after, expected)
        self._next[session] = after

    def __iter__(self) -> Iterator[str]:
        for session, gaps in self._gaps.items():
            if gaps:
                missing = some([str(x.start) if len(x) == 1 else f"{x.start}-{x.stop - 1}" for x in gaps])
                yield f"there is a gap in {Tag.MsgSeqNum.label} from {session}, so trades may be missing: {missing}"
        if short := [order for order, (seen, stated) in self._orders.items() if seen < stated]:
            yield f"{Tag.CumQty.label} is above the sum of the fills, so some may be missing, in order {some(short)}"
        if self._with_parts:
            yield f"{self._with_parts} positions are taken at the start of the day; their later changes need fills"
        if self._other_currencies:
            others = some(sorted(self._other_currencies))
            yield f"{Tag.Currency.label} is {others} in places, but each price is taken in its underlying's currency"
        if self._pending:
            yield f"{self._pending} reports are pending or on hold; each counts only if a later one makes it final"
        if not self.booked:
            types = some([f"{count} of 35={kind}" for kind, count in self._types.most_common()]) or "none"
            yield f"it gave no trades; its messages: {types}"


def _is_count(text: str) -> bool:
    return text.isascii() and text.isdecimal() and len(text) < 16
