"""The public Python API: the engine on events, with no broker."""

import inspect
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, datetime
from decimal import Decimal
from functools import partial
from itertools import chain
from typing import Any, Literal
from zoneinfo import ZoneInfo

import msgspec

from marginwire_models.engine.engine import Engine
from marginwire_models.engine.steps import steps_by_time, timed
from marginwire_models.queries.account import explain, limits_used, open_calls, standing
from marginwire_models.queries.actions import Actions
from marginwire_models.queries.change import Earlier, explain_change, leads_to
from marginwire_models.queries.directory import UnknownAccount, account_of, account_slots, find_account
from marginwire_models.queries.outlook import Outlook
from marginwire_models.queries.parameters import ParameterChange
from marginwire_models.queries.preview import Preview
from marginwire_models.queries.question import AboutAccount, AboutMember, Question, ask
from marginwire_models.queries.requests import event_for
from marginwire_models.queries.statements import Statements
from marginwire_models.queries.stress.report import StressQuestion, StressTest
from marginwire_models.queries.totals import Totals
from marginwire_models.queries.trades.check import Check
from marginwire_models.queries.trades.remedy import Remedy
from marginwire_models.queries.what_if import Deal, Shock, trade_events, what_if
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import Amount
from marginwire_schemas.journal import Entry
from marginwire_schemas.outputs import REQUIREMENT_AMOUNTS, Reject
from marginwire_streams.cli.options import instant
from marginwire_streams.cli.profiles import with_profile
from marginwire_streams.cli.reading import reading_of
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Reading
from marginwire_streams.replay.files import Replay
from marginwire_streams.replay.inputs import estimate_of, past_moves

Row = dict[str, Any]

_MONEY = {*REQUIREMENT_AMOUNTS, "margin", "requirement", "collateral", "excess", "amount", "shortfall", "basis"}
_MONEY |= {"change", "value", "threshold", "left", "down", "cover_two", "uncovered_loss", "called", "call", "owed"}
_MONEY |= {"present_requirement", "traded_value", "deficit", "before", "after"}
_MONEY_BY_NAME = {"parts", "by_underlying"}


class Error(Exception):
    """Input that cannot be used, or a question that cannot be answered. The message says why."""


@contextmanager
def _as_error() -> Iterator[None]:
    try:
        yield
    except (CannotRun, InvalidEvent, UnknownAccount, msgspec.ValidationError) as error:
        raise Error(str(error)) from None


def _with_decimals(value: Any, *, is_money: bool = False) -> Any:
    if isinstance(value, dict):
        return {
            name: {key: Decimal(text) for key, text in each.items()}
            if name in _MONEY_BY_NAME and isinstance(each, dict)
            else _with_decimals(each, is_money=name in _MONEY)
            for name, each in value.items()
        }
    if isinstance(value, list):
        return list(map(_with_decimals, value))
    return Decimal(value) if is_money and isinstance(value, str) else value


def _plain(value: Any) -> Any:
    """NumPy's numbers and pandas' times, as a table's cells give them."""
    for method in ("item", "isoformat"):
        if hasattr(value, method):
            return getattr(value, method)()
    raise Error(f"a value of type {type(value).__name__} is not a number, text, date or decimal")


_encode = msgspec.json.Encoder(enc_hook=_plain).encode


def _as(kind: Any, given: Any) -> Any:
    with _as_error():
        return msgspec.json.decode(_encode(given), type=kind, strict=False)


def _require(name: str, given: Any, kinds: Any, wanted: str) -> None:
    if not isinstance(given, kinds):
        raise Error(f"`{name}` must be {wanted}, not {type(given).__name__}")


def _listed(name: str, given: Any) -> list[Any]:
    if isinstance(given, Mapping):
        return [given]
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise Error(f"`{name}` must be a dict or a list of dicts, not {type(given).__name__}")
    return list(given)


def _entry(event: Any, number: int) -> Entry:
    try:
        return Entry(_encode(dict(event)), "events", None, number)
    except (TypeError, ValueError, Error) as error:
        raise Error(f"event {number} must be a dict of JSON values, dates and decimals: {error}") from None


def _instant(name: str, given: Any) -> float:
    if given is None or isinstance(given, str):
        return instant(f"`{name}`", given)
    _require(name, given, datetime, "a datetime or ISO 8601 text")
    if given.tzinfo is None:
        raise Error(f"`{name}` needs a time zone")
    return float(given.timestamp())


class Book:
    """A clearing house's book after some events. Answers are plain dicts and lists, with money as `Decimal`."""

    def __init__(self) -> None:
        """An empty book, for `apply`. `load` makes one from files."""
        self._engine = Engine()

    def apply(self, events: Mapping[str, Any] | Iterable[Mapping[str, Any]]) -> list[Row]:
        """Apply one event or many, as `marginwire replay` would, and return what they publish: rejects too."""
        # All are encoded first, so that an `Error` leaves the book as it was.
        entries = [_entry(event, number) for number, event in enumerate(_listed("events", events), 1)]
        outputs = [output for step in steps_by_time(timed(entries)) for output in self._engine.step(step)]
        published: list[Row] = _with_decimals(msgspec.to_builtins(outputs))
        return published

    def margins(self) -> list[Row]:
        """A row for each account: a `requirement` event's fields, and its margin account's collateral and excess."""
        views = (standing(self._engine, slot) for slot in account_slots(self._engine))
        rows = [
            view["requirement"] | {name: view["cover"][name] for name in ("collateral", "excess")} for view in views
        ]
        return list(map(_with_decimals, rows))

    def calls(self) -> list[Row]:
        """The open calls."""
        return list(map(_with_decimals, open_calls(self._engine)))

    def limits(self) -> list[Row]:
        """How much of each limit each account uses; above 1 is a breach."""
        return [_with_decimals(row) for slot in account_slots(self._engine) for row in limits_used(self._engine, slot)]

    def explain(self, account: str, *, member: str | None = None) -> Row:
        """The margin by underlying, the worst scenario, and each position's part in it."""
        with _as_error():
            return dict(_with_decimals(explain(self._engine, find_account(self._engine, account, member))))

    def change_since(self, earlier: "Book", account: str, *, member: str | None = None) -> Row:
        """How much of the change in the total came from time, prices, volatility, FX, parameters and trades."""
        _require("earlier", earlier, Book, "a Book, such as load(..., at=TIME) gives")
        with _as_error():
            slot = find_account(self._engine, account, member)
            if not leads_to(earlier._engine, self._engine):
                raise Error("`earlier` must be this book at an earlier time")
            before = Earlier(earlier._engine, account_of(self._engine, slot).member, account)
            return dict(_with_decimals(explain_change(before, self._engine, slot)))

    def what_if(
        self,
        account: str,
        *,
        trades: Sequence[Mapping[str, Any]] = (),
        shocks: Sequence[Mapping[str, Any]] = (),
        member: str | None = None,
    ) -> Row:
        """Margin, calls and limits before and after; the book does not change.

        A trade has `instrument`, `quantity` and perhaps `price`. A shock has any of `underlying`, `price` (−0.1 is a
        fall of 10%), `volatility` and `rates` (both added).
        """
        with _as_error():
            slot = find_account(self._engine, account, member)
            deals, moves = _as(tuple[list[Deal], list[Shock]], [_listed("trades", trades), _listed("shocks", shocks)])
            return dict(
                _with_decimals(what_if(self._engine, [slot], trade_events(self._engine, slot, deals), moves)[0])
            )

    def _ask(self, question: Question) -> Row:
        with _as_error():
            return dict(_with_decimals(ask(question, [self._engine])))

    def stress(
        self,
        *,
        scenarios: Sequence[str] = (),
        shocks: Sequence[Mapping[str, Any]] = (),
        history: str | os.PathLike[str] | None = None,
        worst_days: int = 5,
        horizon: int = 1,
        currency: str | None = None,
    ) -> Row:
        """Calls, uncovered losses and cover two for everybody at once, and the smallest move that calls each.

        It takes stored `scenarios` by name, `shocks` as one scenario, and the worst days of a file of daily prices.
        With none of them, it takes every stored scenario.
        """
        asked = {"scenarios": scenarios, "shocks": _listed("shocks", shocks), "worst_days": worst_days}
        with _as_error():
            past = past_moves([os.fspath(history)], Reading(), max(horizon, 1)) if history else None
        return self._ask(StressTest(_as(StressQuestion, asked | {"currency": currency}), past))

    def check(self, account: str, trade: Mapping[str, Any], *, member: str | None = None) -> Row:
        """Whether a trade would be accepted, and the largest quantity that would."""
        return self._ask(AboutAccount(member, account, partial(Check, deal=_as(Deal, trade))))

    def remedy(self, account: str, *, spare: float | Decimal = 0, member: str | None = None) -> Row:
        """The trades of least value that clear the account's deficit and breaches, and leave an excess of `spare`."""
        return self._ask(AboutAccount(member, account, partial(Remedy, spare=_as(Amount, spare))))

    def totals(self, *, currency: str | None = None) -> Row:
        """By member and by credit group, in one currency."""
        return self._ask(Totals(None, currency))

    def member(self, member: str) -> Row:
        """Its margin accounts, its collateral by asset, what settles on which day, and tomorrow's margin."""
        return self._ask(AboutMember(member, Outlook))

    def statement(self, member: str | None = None) -> Row:
        """Margin by account and underlying, with collateral, calls and what is to be settled."""
        return self._ask(Statements(member))

    def estimate(self, path: str | os.PathLike[str], *, member: str | None = None, currency: str | None = None) -> Row:
        """The margin of a position file alone, on this book's prices and parameters. Nothing is booked."""
        with _as_error():
            return self._ask(estimate_of([os.fspath(path)], Reading(types={"": "position"}), member, currency))

    def preview(self, kind: str, name: str | None, changes: Mapping[str, Any]) -> Row:
        """Whom a change of parameters would call, as in preview("underlying", "EQNR", {"price_range": 0.2})."""
        change = _as(ParameterChange, {"kind": kind, "name": name, "changes": changes})
        with _as_error():
            return self._ask(Preview(event_for(self._engine, change, "preview", None)))

    def actions(self, *, member: str | None = None) -> list[Row]:
        """Who did what: the latest events with a `sent_by`, and those that wait for a second person."""
        return list(ask(Actions(member, 1000), [self._engine])["actions"])


def load(
    *paths: str | os.PathLike[str],
    at: datetime | str | None = None,
    skip_invalid: bool = False,
    columns: Mapping[str, str] | None = None,
    defaults: Mapping[str, object] | None = None,
    as_of: date | str | None = None,
    time_zone: str | ZoneInfo | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    rate_unit: Literal["percent", "fraction"] | None = None,
    encoding: str | None = None,
    profile: str | os.PathLike[str] | None = None,
) -> Book:
    """The book after any files or folders that `marginwire report` reads, up to `at`.

    A rejected event raises `Error`, unless `skip_invalid`. `columns` and `defaults` are the command line's --map and
    --set, and the rest are its options of the same names.
    """
    for path in paths:
        _require("paths", path, str | os.PathLike, "paths, each an argument of its own, as in load(*files)")
    for name, given in ("columns", columns), ("defaults", defaults):
        _require(name, given, Mapping | None, "a dict")
    _require("as_of", as_of, date | str | None, "a date, a datetime or ISO 8601 text")
    if date_order not in (None, "dmy", "mdy", "ymd"):
        raise Error("`date_order` must be dmy, mdy or ymd")
    with _as_error():
        pairs = [[f"{name}={value}" for name, value in (each or {}).items()] for each in (columns, defaults)]
        units, stamp = [str(rate_unit)] if rate_unit else None, as_of.isoformat() if isinstance(as_of, date) else as_of
        zone = None if time_zone is None else str(time_zone)
        options: Row = dict.fromkeys(inspect.signature(reading_of).parameters)
        options |= {"read_map": pairs[0], "read_set": pairs[1], "as_of": stamp, "time_zone": zone, "rate_unit": units}
        options |= {"date_order": date_order, "decimal": decimal, "encoding": encoding}
        reading = reading_of(**(with_profile(os.fspath(profile), options) if profile else options))
        run, book = Replay([os.fspath(path) for path in paths], _instant("at", at), reading), Book()
        for output in chain.from_iterable(run):
            if isinstance(output, Reject) and output.status == "rejected" and not skip_invalid:
                raise Error(f"{output.source}: {output.reason}")
    book._engine = run.engine
    return book
