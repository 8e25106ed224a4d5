"""On real daily prices with calibrated ranges, few true prices are suspect, and none of those delays a call."""

from datetime import UTC, datetime, time

import numpy as np

from marginwire_models.engine.engine import Engine
from marginwire_models.validation.calibration import Settings, price_ranges
from marginwire_streams.formats.histories import read_history
from tests.support import events as e

FILES = {"sp500_20_stocks.csv.gz": "stock", "NESN.SW.csv": "stock", "index_sp500.csv.gz": "index"}
SIDES = {"LONG": 1e6, "SHORT": -1e6}


def noon(day):
    return datetime.combine(day.item(), time(12), UTC)


def calls_and_suspects(days, prices, ranges, suspect_ranges):
    """Each morning both sides hold a million at the last price, and pay in just what that needs."""
    opening = [e.settings(suspect_ranges=suspect_ranges), e.member(), *map(e.account, SIDES)]
    house = e.House(*opening, e.underlying(), e.price("EQNR", prices[0]), at=noon(days[0]), engine=Engine(quiet=True))
    called = []
    for day, before, price, reach in zip(days[1:], prices, prices[1:], ranges, strict=False):
        morning = [e.underlying(price_range=reach)]
        morning += [e.position("EQNR", round(value / before), before, account=name) for name, value in SIDES.items()]
        morning += [e.collateral(round(round(1e6 / before) * before * reach, 2) + 1, margin_account=x) for x in SIDES]
        house.send(*morning, at=noon(day).replace(hour=8))
        house.send(e.price("EQNR", price), at=noon(day))
        state = house.engine.state
        rows = state.accounts.margin_table[:2]
        deficits = rows["requirement"] - rows["collateral"] // rows["fine_per_minor"]
        assert (rows["called"] * 1.1 >= deficits).all(), day
        called.append(deficits.tolist())
    return called, [each["time"][:10] for each in house.outputs("notice", kind="suspect_price")]


def test_few_true_prices_are_suspect_and_each_deficit_is_called_on_its_first_tick(shared):
    """A move within 10% is never suspect, so the engine is run over the days around every larger one."""
    count, found, wanted = 0, [], []
    for file, kind in FILES.items():
        history = read_history([str(shared / "data" / "equities" / file)])
        for name, column in history.columns.items():
            days, prices = history.days[column > 0], column[column > 0]
            ranges, count = price_ranges(days, prices, kind, Settings()).values, count + len(prices) - 1
            moves = np.abs(np.diff(prices) / prices[:-1])
            large = moves > 0.1
            wanted += [(name, str(day)) for day in days[1:][large & (moves > 3 * ranges[:-1])]]
            near = np.convolve(np.append(large, False), np.ones(5))[: len(prices)] > 0
            for start, end in np.flatnonzero(np.diff(near, prepend=False, append=False)).reshape(-1, 2):
                stretch = days[start:end], prices[start:end].tolist(), ranges[start:end].tolist()
                deficits, suspects = calls_and_suspects(*stretch, suspect_ranges=3)
                if suspects:
                    assert deficits == calls_and_suspects(*stretch, suspect_ranges=0)[0]
                    found += [(name, day) for day in suspects]
    assert found == wanted
    assert (count, found) == (183_345, [("PG", "2000-03-07")])
