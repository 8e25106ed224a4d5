"""A tiny history that reaches every kernel, so that none is compiled or loaded while margining."""

from typing import Any

import orjson

from marginwire_models import pricing
from marginwire_models.engine.engine import Engine
from marginwire_models.market.curves import NO_POINTS, zero_rate
from marginwire_models.numerics.money import exceeds, rounded, to_minor
from marginwire_models.queries.account import explain
from marginwire_schemas.fields import EARLIEST
from marginwire_schemas.journal import Entry, Step

_ACCOUNT = {"member": "M", "account": "A"}
_OPTION = {"expiry": "1981-01-02", "settlement": "cash", "right": "put", "strike": 1, "exercise": "american"}
_SWAP = {"product": "ois", "index": "ESTR", "direction": "pay", "fixed_rate": 0}
_DATES = {"start": "1980-01-02", "end": "1981-01-02", "business_day_convention": "following"}
_EVENTS: list[dict[str, Any]] = [
    {"type": "account", **_ACCOUNT, "currency": "EUR"},
    {
        "type": "underlying",
        "underlying": "U",
        "kind": "stock",
        "currency": "EUR",
        "price_range": 0.1,
        "market_group": "G",
        "listed_shares": 1,
    },
    {"type": "instrument", "instrument": "P", "kind": "option", "underlying": "U", "multiplier": 1, **_OPTION},
    {"type": "price", "instrument": "U", "price": 1},
    {"type": "price", "instrument": "P", "price": 0.1},
    {"type": "collateral", "member": "M", "margin_account": "A", "asset": "EUR", "quantity": 1},
    {"type": "position", **_ACCOUNT, "instrument": "P", "quantity": -100, "price": 0},
    {
        "type": "concentration_limit",
        "market_group": "G",
        "currency": "EUR",
        "tiers": [{"up": 1, "factor": 1, "down": 1}],
    },
    {"type": "curve", "currency": "EUR", "points": [[1, 0.01]]},
    {"type": "otc_trade", **_ACCOUNT, "trade_id": "S", "currency": "EUR", "notional": 1, **_SWAP, **_DATES},
    {"type": "trade", **_ACCOUNT, "trade_id": "T", "instrument": "U", "quantity": 1, "price": 1},
    {"type": "end_of_day", "date": EARLIEST.date()},
]

_LOOK_AHEAD = {"type": "underlying", "underlying": "U", "amend": True, "look_ahead_days": 1}
_CHARGES: list[dict[str, Any]] = [
    {"type": "house", "fx_range": 0.1},
    {"type": "account", "member": "M", "account": "B", "currency": "USD"},
    _LOOK_AHEAD,
    {"type": "offset_group", "group": "G", "underlyings": ["U"], "allowance": 0},
]


def _step(engine: Engine, events: list[dict[str, Any]]) -> None:
    entries = [Entry(orjson.dumps(event | {"time": EARLIEST}), "warm-up", None, 0) for event in events]
    engine.step(Step(EARLIEST.timestamp(), entries))


def warm_up_margins() -> None:
    """What a report needs, the most usual first. No volatility is implied, so it needs no option values."""
    events = [each for each in _EVENTS if each["type"] not in ("otc_trade", "end_of_day") and each.get("price") != 0.1]
    usual = [each for each in events if each["type"] != "concentration_limit"]
    for own in (events[:1], [*usual, _LOOK_AHEAD], events, events + _CHARGES):
        _step(Engine(contains_faults=False), own)


def warm_up() -> None:
    pricing.warm_up()
    engine = Engine(contains_faults=False)
    _step(engine, _EVENTS)
    scenarios = {"type": "curve_scenarios", "currency": "EUR", "tenors": [1], "shifts": [[0]] * 3}
    _step(engine, [scenarios])  # another kernel
    _step(engine, _CHARGES)
    explain(Engine.restore(engine.snapshot()), 0)
    zero_rate(NO_POINTS, 0.0)  # kernels that Python calls too
    rounded(0.0)
    to_minor(0, 1)
    exceeds(0.0, 0.0)


if __name__ == "__main__":
    warm_up()
