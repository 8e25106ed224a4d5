"""Tables' events on disk, to come back in order of time and of dependence. SQLite sorts them in bounded memory."""

import math
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from hashlib import blake2b
from typing import Any

import msgspec
import orjson

from marginwire_models.engine.strays import FAR_SECONDS, STRAY, WITNESSES, is_stray
from marginwire_schemas.codec import InvalidEvent, decode, encode
from marginwire_schemas.fields import EARLIEST
from marginwire_schemas.journal import Entry
from marginwire_streams.console.progress import progress
from marginwire_streams.formats.reading import BadCell
from marginwire_streams.formats.tables.definitions import AMENDED, Definitions, Fields, Key, key_of
from marginwire_streams.formats.tables.symbols import option_terms

# The order within one instant. Prices take three places, since a volatility is implied against the prices before it.
_RANKS = {
    "house": 1,
    "member": 2,
    "account": 3,
    "underlying": 4,
    "instrument": 5,
    "lambda": 7,
    "concentration_limit": 7,
}
_RANKS |= {"fx": 11, "curve": 11, "fixing": 11, "curve_scenarios": 11, "price": 14, "position": 17, "collateral": 18}
_RANKS |= dict.fromkeys(("split", "adjustment", "rename", "delisting", "end_of_day"), 20)
STREAM_RANK, _DEALS, _LAST = 10, 19, 20  # files of JSON or FIX go after the tables' definitions
_sorted = msgspec.json.Encoder(order="sorted").encode
_QUERY = """
    SELECT coalesce(max(time, :floor),
                    CASE WHEN NOT opens THEN :last WHEN rank < :streams THEN :opening ELSE :first END) AS at,
           CASE WHEN subject IS NULL THEN rank ELSE place(rank, subject) END AS turn,
           time, origin, line, body, refusal, subject, lacks, digest, coalesce(earlier, 0)
    FROM events LEFT JOIN repeats ON repeats.id = events.rowid ORDER BY at, turn, coalesce(time, at), events.rowid"""
_REPEATS = """
    INSERT INTO repeats SELECT * FROM (
        SELECT rowid, row_number() OVER (PARTITION BY origin, digest ORDER BY rowid) - 1 AS earlier
        FROM events WHERE digest IS NOT NULL) WHERE earlier"""
_REPEATED = "an earlier row has this account's position in it too; add them up, or read the rows with --type trade"

_SIDES, NEIGHBOURS = ("< ? ORDER BY rowid DESC", "> ? ORDER BY rowid"), 2

Ranked = tuple[float, float, Entry]


class Spool:
    def __init__(self, definitions: Definitions, as_of: datetime | None) -> None:
        self.definitions, self.as_of = definitions, as_of
        self.origins: list[str] = []
        self.counts: list[Counter[str]] = []  # of each origin's events, by type
        self.untimed: dict[str, None] = {}
        self.first, self.last = math.inf, -math.inf
        self.first_price = math.inf
        self.prices: dict[str, tuple[float, float]] = {}  # each instrument's latest, with its time
        self.last_resorts: dict[str, tuple[int, int, datetime | None, float]] = {}  # a price's origin, line and time
        self.streamed: set[Key] = set()  # what files of JSON define
        self.rows_of: defaultdict[Key, set[tuple[str, int]]] = defaultdict(set)  # where tables define it
        self._barrier: datetime | bool | None = False
        self._batch: list[tuple[Any, ...]] = []
        self._database = sqlite3.connect("", check_same_thread=False)  # a temporary file
        self._database.executescript(
            "PRAGMA journal_mode = OFF; PRAGMA temp_store = FILE;"
            "CREATE TABLE events (time, opens, rank, origin, line, body, refusal, subject, lacks, digest);"
            "CREATE TABLE repeats (id INTEGER PRIMARY KEY, earlier)"
        )

    def close(self) -> None:
        self._database.close()

    def begin(self, origin: str) -> None:
        self.origins.append(origin)
        self.counts.append(Counter())
        self._barrier = False

    def add(self, line: int, moment: datetime | None, fields: Fields, *, once: bool = False) -> None:
        """Raises BadCell for an invalid event. A position that comes `once` may not be repeated."""
        kind, moment = fields["type"], moment or self.as_of
        lacks = "trade_id" if kind == "trade" and "trade_id" not in fields else None
        lacks = "price" if kind == "position" and "price" not in fields else lacks
        try:
            body = _sorted(fields)
            stamp = encode((moment or EARLIEST).astimezone(UTC))
            decode(b'%b,"time":%b%b}' % (body[:-1], stamp, b',"%b":"0"' % lacks.encode() if lacks else b""))
        except (InvalidEvent, UnicodeError, RecursionError, OverflowError) as error:
            raise BadCell(str(error)) from None
        time, rank, digest, subject = moment.timestamp() if moment else None, _RANKS.get(kind, _DEALS), None, None
        if lacks == "trade_id":
            digest = blake2b(body + stamp, digest_size=12).digest()
        elif kind == "position" and once:
            digest = blake2b(
                encode([fields[k] for k in ("member", "account", "instrument")]) + stamp, digest_size=12
            ).digest()
        if kind in ("price", "instrument") or lacks == "price":
            subject = fields["instrument"]
        self.note(kind, fields, time)
        if key := key_of(kind, fields):
            self.rows_of[key].add((self.origins[-1], line))
            earlier = self.definitions.defined.get(key, {}) if kind in AMENDED else {}
            self.definitions.defined[key] = earlier | fields | {"origin": (self.origins[-1], line)}
        if time is None:
            self.untimed[self.origins[-1]] = None
        opens = rank < STREAM_RANK or kind == "position"
        if rank == _LAST or moment == self._barrier:  # what a file puts after a close or a split stays after it
            rank, self._barrier = _LAST, moment
        self.counts[-1][kind] += 1
        self._put((time, opens and rank < _LAST, rank, len(self.origins) - 1, line, body, None, subject, lacks, digest))

    def note(self, kind: str, fields: Fields, time: float | None) -> None:
        if time is not None:
            self.first, self.last = min(self.first, time), max(self.last, time)
            self.first_price = min(self.first_price, time) if kind == "price" else self.first_price
        if kind == "price" and fields.get("price") is not None:
            latest = math.inf if time is None else time, fields["price"]
            if latest[0] >= self.prices.get(fields["instrument"], latest)[0]:
                self.prices[fields["instrument"]] = latest

    def add_last_resorts(self) -> None:
        """The prices of what no file has given another."""
        for name, (origin, line, moment, price) in self.last_resorts.items():
            if name not in self.prices:
                time = at.timestamp() if (at := moment or self.as_of) else None
                self.note("price", fields := {"type": "price", "instrument": name, "price": price}, time)
                self._put((time, False, _RANKS["price"], origin, line, _sorted(fields), None, name, None, None))

    def refuse(self, line: int, cells: list[str], reason: str) -> None:
        self.counts[-1]["refused"] += 1
        raw, reason = ",".join(cells).encode(errors="replace"), reason.encode(errors="backslashreplace").decode()
        self._put((None, True, _DEALS, len(self.origins) - 1, line, raw, reason, None, None, None))

    def imply(self, fields: Fields, origin: tuple[str, int]) -> None:
        """It is dated as early as an event can be, so any real definition, sent before or after, takes precedence."""
        kind, body = fields["type"], _sorted(fields | {"time": EARLIEST})
        subject, index = fields.get("instrument"), self.origins.index(origin[0])
        self.counts[index][f"implied {kind}"] += 1
        rank = _RANKS[kind] - 0.5 * (kind in AMENDED)  # before a row that amends it
        self._put((None, True, rank, index, origin[1], body, None, subject, "nothing", None))

    def put_after_streams(self, rows: set[tuple[str, int]]) -> None:
        """These rows amend what a file of JSON defines. One without a time does so at the end."""
        self._put(None)
        self._database.create_function("amends", 2, lambda origin, line: (self.origins[origin], line) in rows)
        self._database.execute(
            "UPDATE events SET opens = 0, rank = :after WHERE rank < :streams AND amends(origin, line)",
            {"after": STREAM_RANK + 1, "streams": STREAM_RANK},
        )

    def refuse_strays(self, streams_until: float) -> float:
        """Rows amid a table that are far ahead of all others. Return the latest time left, if any go."""
        self._put(None)
        query, timed = self._database.execute, "FROM events WHERE time IS NOT NULL AND"
        (latest,) = query("SELECT coalesce(max(time), 0) FROM events").fetchone()
        far = query(
            f"SELECT rowid, origin, time {timed} time >= ? LIMIT ?", (latest - FAR_SECONDS, WITNESSES)
        ).fetchall()
        (rest,) = query(f"SELECT coalesce(max(time), 0) {timed} time < ?", (latest - FAR_SECONDS,)).fetchone()
        rest = max(rest, streams_until)
        if not far or not is_stray(latest, rest, [*(time for *_, time in far[1:]), rest]):
            return math.inf
        for row, origin, _ in far:
            sides = (f"SELECT time {timed} time <= ? AND origin = ? AND rowid {x} LIMIT {NEIGHBOURS}" for x in _SIDES)
            before, after = (min(query(each, (rest, origin, row)).fetchall(), default=(math.nan,))[0] for each in sides)
            if not abs(after - before) <= FAR_SECONDS:  # it is at an end, or the table is not in order of time
                return math.inf
        query("UPDATE events SET time = NULL, refusal = ? WHERE time > ?", (STRAY, rest))
        for name in [name for name, (time, _) in self.prices.items() if rest < time < math.inf]:
            del self.prices[name]
        return float(rest)

    def _put(self, row: tuple[Any, ...] | None) -> None:
        self._batch += [row] if row else []
        if row is None or len(self._batch) == 500:
            self._database.executemany("INSERT INTO events VALUES (?,?,?,?,?,?,?,?,?,?)", self._batch)
            self._batch.clear()

    def _kind(self, name: str) -> str | None:
        return self.definitions.defined.get(("instrument", name), option_terms(name) or {}).get("kind")

    def _place(self, rank: int, name: str) -> int:
        if rank == _RANKS["price"]:
            return rank + {None: 0, "option": 2}.get(self._kind(name), 1)
        if rank == _RANKS["instrument"]:
            series = self.definitions.defined["instrument", name]
            waits = {("underlying", series["underlying"]), ("instrument", series.get("on"))} & self.streamed
            return (12 if waits else rank) + int(series["kind"] == "option")
        return rank

    def entries(
        self, first: float, last: float, opening: float, floor: float, unpriced: set[tuple[str, int]] | None
    ) -> Iterator[Ranked]:
        """Without a time, definitions take the `opening`, positions the `first`, and other events the `last`.

        An event from before the `floor` keeps its time, but is applied at the floor.
        """
        self._put(None)
        self._database.create_function("place", 2, self._place, deterministic=True)
        self._database.execute(_REPEATS)
        aliases = self.definitions.aliases
        self.prices |= {
            x: self.prices[name] for name, x in aliases.items() if name in self.prices and x not in self.prices
        }
        total, stamped, stamp = sum(each.total() for each in self.counts), math.nan, b""
        rows = self._database.execute(
            _QUERY, {"first": first, "last": last, "opening": opening, "floor": floor, "streams": STREAM_RANK}
        )
        with progress("Applying") as report:
            for count, row in enumerate(rows):
                at, rank, time, origin, line, body, refusal, subject, lacks, digest, earlier = row
                time = at if time is None else time
                if subject in self.definitions.unneeded:
                    continue
                if time != stamped:
                    stamped, stamp = time, encode(datetime.fromtimestamp(time, UTC))
                more = b""
                if lacks == "trade_id":
                    more = b',"trade_id":"%b-%d"' % (digest.hex().encode(), earlier + 1)
                elif earlier:
                    refusal = _REPEATED
                elif lacks == "price" and (subject in self.prices or self._kind(subject) == "option"):
                    more = b',"price":%b' % encode(self.prices.get(subject, (0, 0))[1])
                elif lacks == "price" and unpriced is not None:
                    more = b',"price":0'
                    unpriced.add((self.origins[origin], line))
                elif lacks == "price":
                    refusal = f"the position has no `price`, and no file gives one for {subject}"
                if aliases and refusal is None and (name := orjson.loads(body).get("instrument")) in aliases:
                    body = _sorted(orjson.loads(body) | {"instrument": aliases[name]})
                if refusal is None and lacks != "nothing":
                    body = b'%b,"time":%b%b}' % (body[:-1], stamp, more)
                if not count % 1000:
                    report(count / total)
                yield at, rank, Entry(body, self.origins[origin], None, line, refusal)
