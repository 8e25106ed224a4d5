"""An option stays with its own future, whatever takes that future's id later."""

from marginwire_models.engine.engine import Engine
from tests.support import events as e

TUESDAY = "2026-03-03"


def test_an_option_that_is_defined_after_its_future_expired_expires_with_it():
    house = e.House(*e.basics(), e.underlying("OTHER"), e.future(expiry=e.DAY, settlement="cash"), e.price("EQNR", 100))
    house.send(e.option(strike=90, on="FUT", expiry=TUESDAY), e.position("CALL", 5, 0), at="17:40")
    assert house.figures("receivables", "complete") == (5000, True)
    assert house.close() == [("A", "expiry", 5000, "2026-03-04")]
    house.send(e.future(underlying="OTHER"), e.price("OTHER", 500), at=f"{TUESDAY}T09:00")
    assert house.close(TUESDAY) == []
    assert not house.outputs("reject")


def test_an_option_that_is_moved_to_an_expired_future_expires_with_it():
    house = e.House(*e.basics(), e.future(expiry=e.DAY, settlement="cash"), e.option(strike=90), e.price("EQNR", 100))
    house.send(e.position("CALL", 5, 0), e.option(strike=90, on="FUT"), at="17:40")
    assert house.close() == [("A", "expiry", 5000, "2026-03-04")]


def test_an_option_that_waits_for_a_price_stays_with_its_settled_future():
    option = e.option(strike=90, on="FUT", expiry="2026-03-02T12:00:00+01:00")
    house = e.House(*e.basics(), e.future(expiry=e.DAY, settlement="cash"), option)
    house.send(e.position("CALL", 5, 0), e.trade("FUT", 1, 98, trade_id="T"))
    house.send(e.final_price("FUT", 100, expiry="2026-03-02T17:30:00+01:00"), at="17:40")
    assert house.close() == [("A", "expiry", 200, "2026-03-04")]
    assert not house.requirement()["complete"]

    house.engine = Engine.restore(house.engine.snapshot())
    assert "expired and been settled" in house.refusal(e.position("FUT", 1, 100), at=f"{TUESDAY}T09:00")
    house.send(e.future(), e.price("FUT", 500))
    # It is exercised at 95, into futures that have settled at 100.
    house.send(e.final_price("FUT", 95, expiry="2026-03-02T12:00:00+01:00"))
    assert house.close(TUESDAY) == [("A", "expiry", 5000, "2026-03-04")]


def test_an_underlying_that_takes_the_id_of_an_expired_future_gets_its_prices_and_trades():
    house = e.House(*e.basics(), e.future(expiry=e.DAY), e.price("EQNR", 100))
    house.close()
    house.send(e.underlying("FUT"), e.price("FUT", 50), e.trade("FUT", 100, 50))
    assert house.figures("total", "complete") == (500, True)


def test_late_events_of_an_expired_future_reach_it_and_not_the_one_that_took_its_id():
    house = e.House(*e.basics(), e.future(expiry=e.DAY, settlement="cash"), e.price("EQNR", 100))
    house.close()
    house.send(e.future(expiry="2026-03-05", settlement="cash"), e.trade("FUT", 1, 100), at=f"{TUESDAY}T09:00")
    house.engine = Engine.restore(house.engine.snapshot())
    before, after = ({"time": e.instant(at).isoformat()} for at in ("12:00", "17:40"))
    house.send(e.trade("FUT", 5, 90) | before, e.final_price("FUT", 70) | after, e.price("FUT", 80) | before)
    assert house.figures("im", "unsettled") == (1000, 0)
    assert house.close(TUESDAY) == [("A", "expiry", 5 * 100 * (70 - 90), "2026-03-04")]
    house.send(e.final_price("FUT", 103), at="2026-03-05T17:40")
    assert house.close("2026-03-05") == [("A", "expiry", 300, "2026-03-09")]
