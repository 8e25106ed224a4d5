"""How much work an event causes, counted at the two kernels that do it."""

from collections import Counter

import pytest

from marginwire_models.margin import cells
from marginwire_models.market import rows
from tests.support import events as e

ACCOUNTS = [f"A{number}" for number in range(20)]


@pytest.fixture
def house():
    """Twenty accounts, each with two of the three options on each of two underlyings."""
    events = [e.member(), e.curve(), *map(e.account, ACCOUNTS)]
    for name in ("EQNR", "DNB"):
        events += [e.underlying(name), e.price(name, 100)]
        for strike in (90, 100, 110):
            events += [
                e.option(f"{name}{strike}", strike=strike, underlying=name),
                e.price(f"{name}{strike}", None, 0.3),
            ]
        events += [e.trade(f"{name}{strike}", -1, 5, account=account) for account in ACCOUNTS for strike in (90, 100)]
    return e.House(*events)


@pytest.fixture
def work(house, monkeypatch):
    counts = Counter()

    def count(module, name, unit):
        kernel = getattr(module, name)

        def counted(table, which, *rest):
            counts[unit] += len(which)
            return kernel(table, which, *rest)

        monkeypatch.setattr(module, name, counted)

    count(cells, "margin_cells", "cells")
    count(rows, "scenario_values", "options")
    return counts


@pytest.mark.parametrize(
    ("events", "cells", "options"),
    [
        pytest.param([e.trade("EQNR90", 1, 5, account="A3")], 1, 0, id="a trade"),
        pytest.param([e.trade("EQNR110", 1, 5, account="A3")], 1, 1, id="a first trade in a series"),
        pytest.param([e.price("EQNR", 101)], 20, 2, id="a price"),
        pytest.param([e.price("EQNR", 101 + n) for n in range(50)], 20, 2, id="many prices in a step"),
        pytest.param([e.price("EQNR90", None, 0.4)], 20, 1, id="a volatility"),
        pytest.param([e.price("EQNR110", None, 0.4)], 0, 0, id="a series that nobody holds"),
        pytest.param([e.lambda_(2), e.collateral(5, margin_account="A3"), e.clock()], 0, 0, id="no market event"),
    ],
)
def test_an_event_recomputes_only_what_it_touches(house, work, events, cells, options):
    house.send(*events, at="09:30:10")
    assert (work["cells"], work["options"]) == (cells, options)


def test_a_trade_publishes_only_its_own_account(house):
    outputs = house.send(e.trade("EQNR90", 1, 5, account="A3"))
    assert [(output["type"], output["margin_account"]) for output in outputs] == [
        ("requirement", "A3"),
        ("cover", "A3"),
    ]
