"""A day on which every kind of payment is under way, for `in-flight-0.1.snapshot.xz`.

Release 0.1 (commit 323fee3) wrote that file: with its packages on the path, `python -m tests.formats.in_flight`.
"""

import lzma
from pathlib import Path

from tests.support import events as e

FILE = Path(__file__).with_name("in-flight-0.1.snapshot.xz")
TUESDAY = "2026-03-03"
DIVIDEND = {"ex_date": TUESDAY, "pay_date": "2026-03-09", "amount": 4}


def until_the_upgrade():
    """It is 17:45 on Tuesday. DNB was split that morning, and two series have just expired."""
    house = e.House(*e.basics(dividends=[DIVIDEND]), e.underlying("DNB"), e.price("EQNR", 100), e.price("DNB", 200))
    house.send(
        e.loan(loan_rate=0.0365),
        e.future(underlying="DNB"),
        e.future("ENDS", underlying="DNB", expiry=TUESDAY, settlement="cash"),
    )
    house.send(
        e.option(strike=90, expiry=TUESDAY), e.price("CALL", volatility=0.2), e.underlying("YAR"), e.price("YAR", 50)
    )
    trades = [("LOAN", -1000, 0), ("FUT", 10, 190), ("ENDS", 1, 200), ("CALL", 2, 11), ("YAR", 300, 50)]
    house.send(*(e.trade(*each, trade_id=each[0]) for each in trades), at="10:00")
    house.close()
    house.send(e.split(2, 1, "DNB"), at=f"{TUESDAY}T08:00")
    house.send(e.price("DNB", 101), e.trade("YAR", -100, 51, trade_id="SALE"), at=f"{TUESDAY}T17:20")
    house.send(at=f"{TUESDAY}T17:45")
    return house


if __name__ == "__main__":
    FILE.write_bytes(lzma.compress(until_the_upgrade().engine.snapshot()))
