"""What a whole FIX log shows, and no one message can: gaps, trades that never became final, or no trades at all."""

from collections import Counter
from collections.abc import Iterator

from marginwire_streams.formats.fix.report import Fields, Tag
from marginwire_streams.formats.reading import some

MOST_GAPS = MOST_SESSIONS = 1000


class LogNotes:
    def __init__(self) -> None:
        self.booked = 0
        self._types = Counter[str]()
        self._pending = 0
        self._next: dict[str, int] = {}  # by session
        self._gaps: dict[str, list[range]] = {}

    def note(self, fields: Fields) -> None:
        kind = fields[Tag.MsgType][:4]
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
        if self._pending:
            yield f"{self._pending} reports are pending or on hold; each counts only if a later one makes it final"
        if not self.booked:
            types = some([f"{count} of 35={kind}" for kind, count in self._types.most_common()]) or "none"
            yield f"it gave no trades; its messages: {types}"


def _is_count(text: str) -> bool:
    return text.isascii() and text.isdecimal() and len(text) < 16
