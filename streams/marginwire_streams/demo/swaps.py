"""The demo's OTC desk: one member's euro swaps, on a curve that wanders."""

import random
from datetime import datetime, timedelta
from typing import Any

from marginwire_streams.demo.market import TICKS_PER_SECOND
from marginwire_streams.demo.reference_data import RATES

Event = dict[str, Any]

OWNER = {"member": "RENTEVIK", "account": "RENTEVIK-SWAPS"}
TENORS = (1, 2, 5, 10, 30)
SWAPS = (
    ("irs", "EURIBOR6M", "pay", 10, 80),
    ("irs", "EURIBOR6M", "receive", 5, 60),
    ("ois", "ESTR", "receive", 2, 150),
)


class SwapDesk:
    def __init__(self, seed: int, start: datetime) -> None:
        self._random, self._start = random.Random(seed), start
        self._ticks, self._shift = 0, 0.0

    def opening(self) -> list[Event]:
        events: list[Event] = [
            {"type": "member", "member": OWNER["member"]},
            {"type": "account", **OWNER, "currency": "EUR"},
            {
                "type": "collateral",
                "member": OWNER["member"],
                "margin_account": OWNER["account"],
                "asset": "EUR",
                "quantity": 2_500_000,
            },
            {
                "type": "curve_scenarios",
                "currency": "EUR",
                "tenors": TENORS,
                "shifts": [self._scenario() for _ in range(400)],
                "basis_range": 0.0005,
            },
        ]
        first = self._start.date() + timedelta(days=30)
        for number, (product, index, direction, years, millions) in enumerate(SWAPS, 1):
            terms = {
                "product": product,
                "index": index,
                "direction": direction,
                "notional": millions * 10**6,
                "fixed_rate": 0.0232 if direction == "pay" else 0.0204 + years * 0.0004,
            }
            dates = {
                "start": first,
                "end": first + timedelta(days=365 * years),
                "business_day_convention": "modified_following",
            }
            events.append(
                {"type": "otc_trade", **OWNER, "trade_id": f"SWAP-{number}", "currency": "EUR", **terms, **dates}
            )
        return [event | {"time": self._start} for event in events]

    def _scenario(self) -> list[float]:
        level, slope = self._random.gauss(0, 0.0009), self._random.gauss(0, 0.0004)
        return [round(level + slope * min(tenor, 10) / 10, 6) for tenor in TENORS]

    def tick(self, now: datetime) -> list[Event]:
        self._ticks += 1
        if self._ticks % TICKS_PER_SECOND:
            return []
        self._shift = 0.95 * self._shift + self._random.gauss(0, 0.00005)
        points = [
            [years, round(RATES["EUR"] + spread + self._shift, 6)] for years, spread in ((0.25, 0), (1, 0), (10, 0.003))
        ]
        return [{"type": "curve", "time": now, "currency": "EUR", "points": points}]
