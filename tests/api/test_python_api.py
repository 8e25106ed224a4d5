"""`import marginwire`, which later releases must keep."""

import doctest
import inspect
import re
from datetime import datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import marginwire
from tests.support import events as e
from tests.support import service
from tests.support.service import EXAMPLE, ROOT, json_lines

BEFORE_THE_FALL = e.instant("09:11")


def test_declared_surface():
    def names(function):
        return " ".join(inspect.signature(function).parameters)

    assert marginwire.__all__ == ["Book", "Error", "load"]
    assert names(marginwire.load) == (
        "paths at skip_invalid columns defaults as_of time_zone date_order decimal rate_unit encoding profile"
    )
    assert {name: names(each) for name, each in vars(marginwire.Book).items() if not name.startswith("_")} == {
        "apply": "self events",
        "margins": "self",
        "calls": "self",
        "limits": "self",
        "explain": "self account member",
        "change_since": "self earlier account member",
        "what_if": "self account trades shocks member",
        "stress": "self scenarios shocks history worst_days horizon currency",
        "check": "self account trade member",
        "remedy": "self account spare member",
        "totals": "self currency",
        "member": "self member",
        "statement": "self member",
        "estimate": "self path member currency",
        "preview": "self kind name changes",
        "actions": "self member",
    }


def test_manuals_example(monkeypatch):
    monkeypatch.chdir(ROOT)
    result = doctest.testfile("docs/python.md", module_relative=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert (result.failed, result.attempted > 5) == (0, True)


def test_files_events_and_the_command_line_give_the_same_margins():
    published = service.final_requirements(json_lines(service.marginwire("replay", EXAMPLE).stdout))
    applied = marginwire.Book()
    outputs = applied.apply(json_lines(EXAMPLE.read_text()))
    assert applied.margins() == marginwire.load(EXAMPLE).margins()
    assert {(row["member"], row["account"]): row["total"] for row in applied.margins()} == {
        key: Decimal(event["total"]) for key, event in published.items()
    }
    [call] = applied.calls()
    assert call["amount"] == [each for each in outputs if each["type"] == "margin_call"][-1]["amount"] > 0


def test_what_if_foretells_a_trade_and_changes_nothing():
    book, deal = marginwire.load(EXAMPLE), {"instrument": "HAVBRIS-JUN", "quantity": 7, "price": 200}
    before = book.margins()
    answer = book.what_if("HOUSE", trades=[deal])
    assert book.margins() == before
    ids = {"trade_id": "new", "member": "FJELL", "account": "HOUSE"}
    book.apply([{"type": "trade", "time": e.instant("09:12"), **ids, **deal}])
    assert book.explain("HOUSE")["requirement"]["total"] == answer["after"]["requirement"]["total"]
    assert answer["after"]["requirement"]["total"] > answer["before"]["requirement"]["total"]


def test_parts_of_a_change_add_up():
    earlier, later = marginwire.load(EXAMPLE, at=BEFORE_THE_FALL), marginwire.load(EXAMPLE)
    then, now = (book.explain("CLIENT")["requirement"]["total"] for book in (earlier, later))
    assert sum(later.change_since(earlier, "CLIENT")["parts"].values()) == now - then != 0


def test_bad_row_raises_unless_skipped(tmp_path):
    path = tmp_path / "more.jsonl"
    path.write_text('{"type": "price", "time": "2026-03-02T09:13:00+01:00", "instrument": "HAVBRIS", "price": "x"}\n')
    with pytest.raises(marginwire.Error, match=r"more\.jsonl.*1.*price"):
        marginwire.load(EXAMPLE, path)
    assert marginwire.load(EXAMPLE, path, skip_invalid=True).margins() == marginwire.load(EXAMPLE).margins()


@pytest.mark.parametrize(
    ("ask", "reason"),
    [
        (lambda book: book.explain("NOBODY"), "NOBODY"),
        (lambda book: book.what_if("HOUSE", trades=[{"instrument": "NOTHING", "quantity": 1}]), "NOTHING"),
        (lambda book: book.what_if("HOUSE", shocks=[{"prize": -0.1}]), "prize"),
        (lambda book: marginwire.load(EXAMPLE, at=BEFORE_THE_FALL).change_since(book, "HOUSE"), "earlier"),
        (lambda book: marginwire.load("no-such-file.csv"), "no-such-file"),
        (lambda book: marginwire.load(EXAMPLE, at=datetime.fromisoformat("2026-03-02T09:00")), "time zone"),
    ],
)
def test_errors_are_ours_and_name_the_cause(ask, reason):
    with pytest.raises(marginwire.Error, match=reason):
        ask(marginwire.load(EXAMPLE))


@pytest.mark.parametrize("case", sorted((ROOT / "tests" / "cases").glob("*.jsonl")), ids=lambda path: path.stem)
def test_no_money_is_left_as_text(case):
    book = marginwire.load(case, skip_invalid=True)
    answers = [book.explain(row["account"], member=row["member"]) for row in book.margins()]
    assert answers
    assert re.findall(r"'\w+': '-?\d+\.\d\d'", repr([answers, book.margins(), book.calls(), book.limits()])) == []


def test_time_may_be_text_and_an_event_may_come_alone():
    book = marginwire.load(EXAMPLE, at=BEFORE_THE_FALL.isoformat())
    assert book.margins() == marginwire.load(EXAMPLE, at=BEFORE_THE_FALL).margins()
    book.apply({"type": "price", "time": e.instant("09:12"), "instrument": "HAVBRIS", "price": 184})
    assert [call["amount"] for call in book.calls()] == [Decimal("43625.00")]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda book: marginwire.load(EXAMPLE, at="noon"), "`at` must be ISO 8601"),
        (lambda book: marginwire.load(EXAMPLE, at="2026-03-02T09:11"), "`at` must be ISO 8601 with an offset"),
        (lambda book: marginwire.load(EXAMPLE, at=1772439060), "`at` must be a datetime or ISO 8601 text, not int"),
        (lambda book: marginwire.load(EXAMPLE, as_of="yesterday"), "as-of must be a date"),
        (lambda book: marginwire.load([EXAMPLE]), "each an argument of its own"),
        (lambda book: marginwire.load(EXAMPLE, columns=["a=b"]), "`columns` must be a dict, not list"),
        (lambda book: marginwire.load(EXAMPLE, as_of=20260302), "`as_of` must be a date"),
        (lambda book: marginwire.load(EXAMPLE, date_order="day first"), "`date_order` must be dmy"),
        (lambda book: book.change_since(BEFORE_THE_FALL, "HOUSE"), "`earlier` must be a Book"),
        (lambda book: book.what_if("HOUSE", shocks={"price": object()}), "type object is not a number"),
        (lambda book: book.apply('{"type": "clock"}'), "`events` must be a dict or a list of dicts, not str"),
        (lambda book: book.apply([{"type": "clock", "time": e.instant("10:00")}, 7]), "event 2 must be a dict"),
        (lambda book: book.apply({"type": "price", "price": object()}), "event 1 must be a dict of JSON values"),
    ],
)
def test_argument_of_the_wrong_kind_is_an_error_that_names_it(mistake, message):
    book = marginwire.load(EXAMPLE)
    before = book.explain("HOUSE")
    with pytest.raises(marginwire.Error, match=message):
        mistake(book)
    assert book.explain("HOUSE") == before


def test_numbers_from_numpy_and_a_zone_object_are_taken():
    book = marginwire.load(EXAMPLE, time_zone=ZoneInfo("Europe/Oslo"))
    trade = {"instrument": "HAVBRIS-JUN", "quantity": np.int64(-50)}
    answer = book.what_if("HOUSE", trades=trade, shocks={"price": np.float64(-0.1)})
    assert answer["after"]["requirement"]["total"] == Decimal("424837.50")
