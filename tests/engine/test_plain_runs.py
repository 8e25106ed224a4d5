"""Long runs of new trades are booked in columns, up to the first that is not plain."""

import random
import sys
from collections import Counter

import pytest

from marginwire_models.engine import intake, plain_runs
from tests.support import events as e
from tests.support.events import House

RUN = plain_runs.LEAST_RUN
PRICES = {"FUT": 100, "FWD": 100, "CALL": 4, "PUT": 21, "PENCE": 5000}
ODD = {
    "a repeat of an earlier step's": e.trade("FUT", 1, 100, trade_id="first FUT"),
    "a used id with other content": e.trade("FUT", 2, 100, trade_id="first FUT"),
    "an id of the same run": e.trade("FUT", 77, 100, trade_id="T0"),
    "an unknown account": e.trade("FUT", 1, 100, account="NOBODY"),
    "an account that an event waits on": e.trade("FUT", 1, 100, account="WAITING"),
    "an unknown instrument": e.trade("NOTHING", 1, 100),
    "an underlying with no ledger": e.trade("UNTRADED", 1, 100),
    "shares": e.trade("EQNR", 5, 100),
    "a loan": e.trade("LOAN", 5, 100),
    "a fraction": e.trade("FUT", 1.5, 100),
    "no quantity": e.trade("FUT", 0, 100),
    "a price below zero": e.trade("CALL", 1, -1),
    "too large": e.trade("FUT", 1e12, 100),
    "before the close": e.trade("FUT", 1, 100, time="2026-03-02T10:00"),
    "after the expiry": e.trade("FUT", 1, 100, time="2026-07-01T10:00"),
    "a year out of range": e.trade("FUT", 1, 100, time="2300-07-01T10:00"),
    "a cancel": e.cancel("T0"),
    "an alias": e.trade("FUT", 1, 100, aliases=["T0"]),
    "from the desk": e.trade("FUT", 1, 100, sent_by="desk"),
}
PLAIN = {
    "a future off the market": e.trade("FUT", 1, 10),
    "a call off the market": e.trade("CALL", 1, 90),
    "a put off the market": e.trade("PUT", 1, 99),
    "a series that nobody holds": e.trade("NEW", 1, 100),
    "an earlier time of the day": e.trade("FUT", 1, 100, time="2026-03-03T09:00:00.25"),
}


def house_after_a_close():
    house = House(
        *e.basics(),
        *(e.account("B"), e.account("WAITING"), e.future(), e.forward(), e.option(), e.option("PUT", "put", 120)),
        *(e.loan(), e.future("NEW"), e.price("EQNR", 100), e.price("FUT", 100)),
        *(e.price("CALL", volatility=0.2), e.price("PUT", volatility=0.2)),
        e.underlying("LONDON", price_scale=0.01),
        *(e.future("PENCE", underlying="LONDON"), e.price("LONDON", 5000), e.price("PENCE", 5000)),
        *(e.underlying("OTHER"), e.future("UNTRADED", underlying="OTHER"), e.price("OTHER", 100)),
        *(e.trade(name, 1, price, trade_id=f"first {name}") for name, price in PRICES.items()),
    )
    house.send(e.end_of_day(), at="18:00")
    house.send(e.trade("UNDEFINED", 1, 1, account="WAITING"), at="2026-03-03T09:30")
    return house


def trades(seed, count, names=tuple(PRICES)):
    """Both sides of each."""
    chance = random.Random(seed)
    for number in range(count // 2):
        name, quantity = chance.choice(names), chance.choice([-1, 1]) * chance.randint(1, 60)
        price = round(PRICES[name] * chance.uniform(0.98, 1.02), 2)
        yield e.trade(name, quantity, price, trade_id=f"T{number}")
        yield e.trade(name, -quantity, price, trade_id=f"T{number}", account="B")


@pytest.fixture
def booked(monkeypatch):
    """How many trades of each run."""
    counts = []
    monkeypatch.setattr(intake, "book_run", lambda *run: counts.append(plain_runs.book_run(*run)) or counts[-1])
    return counts


def after(run):
    house = house_after_a_close()
    house.send(*run)
    house.send(e.end_of_day("2026-03-03"), at="2026-03-03T18:00")
    return house.published, house.engine.snapshot()


def by_the_handlers(run, monkeypatch):
    monkeypatch.setattr(plain_runs, "LEAST_RUN", sys.maxsize)
    monkeypatch.setattr(intake, "SHORT_WAYS", {})
    return after(run)


@pytest.mark.parametrize("case", [*ODD, *PLAIN])
def test_a_run_stops_at_a_trade_that_is_not_plain_and_changes_no_byte(case, booked, monkeypatch):
    run = list(trades(1, RUN + 40))
    run.insert(RUN + 10, (ODD | PLAIN)[case])
    in_columns = after(run)
    assert booked == [len(run) if case in PLAIN else RUN + 10]
    assert in_columns == by_the_handlers(run, monkeypatch)


def test_a_run_that_would_overflow_a_holding_is_left_to_the_handler(booked, monkeypatch):
    run = [e.trade("FUT", 9_000_000, 100, trade_id=f"T{number}") for number in range(5000)]
    in_columns = after(run)
    assert booked == [0]
    assert len(e.matching(in_columns[0], "reject", status="rejected")) == 5000 - 4444  # 4e14 holds 4,444 of 9e10
    assert in_columns == by_the_handlers(run, monkeypatch)


def test_a_run_that_is_sent_twice_is_margined_and_paid_once_on_both_sides(booked):
    house, run = house_after_a_close(), list(trades(2, 5 * RUN, ("FUT", "PENCE")))
    house.send(*run)
    house.send(*run)
    assert booked == [len(run), 0]
    unit_value, held, gain = {"FUT": 100, "PENCE": 1}, Counter(), 0
    for each in run[::2]:
        name = each["instrument"]
        held[name] += each["quantity"]
        gain += each["quantity"] * (PRICES[name] - each["price"]) * unit_value[name]
    scanned = sum(abs(held[name]) * PRICES[name] * unit_value[name] * 0.1 for name in held)
    assert float(house.requirement("B")["change_value"]) == pytest.approx(scanned, abs=0.01)
    paid = Counter()
    for account, kind, amount, _ in e.settled(house.send(e.end_of_day("2026-03-03"), at="2026-03-03T18:00")):
        paid[account] += amount * (kind == "variation")
    assert (paid["A"], paid["B"]) == pytest.approx((gain, -gain), abs=0.02)
