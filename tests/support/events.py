"""A vocabulary for tests: events as plain dicts with defaults, and a driver around one engine.

    house = House(*basics(), future(), price("EQNR", 100))
    house.send(trade("FUT", 10, 100), at="09:31")
    assert house.requirement()["total"] == "10000.00"

Builders leave `time` out, and the driver stamps it. A field given as None is left out too.
"""

import json
from datetime import datetime

from marginwire_models.engine.engine import Engine
from marginwire_schemas.codec import encode
from marginwire_schemas.journal import Entry, Step

DAY = "2026-03-02"  # a Monday
OFFSET = "+01:00"  # Oslo in winter
EXPIRY = "2026-06-19"


def instant(at):
    """A datetime from "09:31", "09:31:00.5", "2026-03-03T09:00", a full ISO 8601 time or a datetime."""
    if isinstance(at, datetime):
        return at
    text = at if "T" in at else f"{DAY}T{at}"
    moment = datetime.fromisoformat(text)
    return moment if moment.tzinfo else datetime.fromisoformat(text + OFFSET)


def event(type_, /, **fields):
    if fields.get("time") is not None:
        fields["time"] = instant(fields["time"]).isoformat()
    return {"type": type_} | {name: value for name, value in fields.items() if value is not None}


def settings(**fields):
    return event("house", **fields)


def member(member="M", **fields):
    return event("member", member=member, **fields)


def account(account="A", currency="NOK", *, member="M", **fields):
    return event("account", member=member, account=account, currency=currency, **fields)


def underlying(underlying="EQNR", currency="NOK", *, kind="stock", price_range=0.1, **fields):
    return event("underlying", underlying=underlying, kind=kind, currency=currency, price_range=price_range, **fields)


def instrument(instrument, kind, **fields):
    defaults = {"underlying": "EQNR", "multiplier": 100, "expiry": EXPIRY, "settlement": "physical"}
    return event("instrument", instrument=instrument, kind=kind, **defaults | fields)


def future(name="FUT", **fields):
    return instrument(name, "future", **fields)


def forward(name="FWD", **fields):
    return instrument(name, "forward", **fields)


def option(name="CALL", right="call", strike=100, **fields):
    return instrument(name, "option", right=right, strike=strike, **{"exercise": "european"} | fields)


def loan(name="LOAN", **fields):
    return instrument(name, "loan", **{"multiplier": 1, "expiry": None, "settlement": None} | fields)


def lambda_(value, credit_group="M", **fields):
    return event("lambda", credit_group=credit_group, value=value, **fields)


def trade(instrument, quantity, price, **fields):
    """Without a `trade_id`, the driver gives it a new one each time that it is sent."""
    ids = {"member": "M", "account": "A"}
    return event("trade", instrument=instrument, quantity=quantity, price=price, **ids | fields)


def replace(trade_id, instrument, quantity, price, revision=1, **fields):
    return trade(instrument, quantity, price, trade_id=trade_id, action="replace", revision=revision, **fields)


def cancel(trade_id, revision=1, **fields):
    return trade(None, None, None, trade_id=trade_id, action="cancel", revision=revision, **fields)


def position(instrument, quantity, price, **fields):
    return trade(instrument, quantity, price, **fields) | {"type": "position"}


def price(instrument, price=None, volatility=None, **fields):
    return event("price", instrument=instrument, price=price, volatility=volatility, **fields)


def fx(base, quote, rate, **fields):
    return event("fx", base=base, quote=quote, rate=rate, **fields)


def curve(points=0.0, currency="NOK", **fields):
    """`points` is a list of [years, rate], or one rate for a flat curve."""
    return event("curve", currency=currency, points=points if isinstance(points, list) else [[1, points]], **fields)


def collateral(quantity, asset="NOK", **fields):
    return event("collateral", asset=asset, quantity=quantity, **{"member": "M", "margin_account": "A"} | fields)


def deposit(quantity, deposit_id="D", asset="NOK", **fields):
    ids = {"deposit_id": deposit_id, "member": "M", "margin_account": "A"}
    return event("deposit", asset=asset, quantity=quantity, **ids | fields)


def withdrawal(quantity, request_id="W", asset="NOK", **fields):
    ids = {"request_id": request_id, "member": "M", "margin_account": "A"}
    return event("withdrawal_request", asset=asset, quantity=quantity, **ids | fields)


def stress_scenario(moves, scenario="Crash", **fields):
    return event("stress_scenario", scenario=scenario, moves=moves, **fields)


def payment(status, value_date="2026-03-03", currency="NOK", **fields):
    ids = {"member": "M", "account": "A"}
    return event("payment", status=status, value_date=str(value_date), currency=currency, **ids | fields)


def amend(type_, /, **fields):
    return event(type_, amend=True, **fields)


def concentration_limit(tiers, market_group="G", currency="NOK", **fields):
    """`tiers` are (up, factor, down)."""
    tiers = [dict(zip(("up", "factor", "down"), tier, strict=True)) for tier in tiers]
    return event("concentration_limit", market_group=market_group, currency=currency, tiers=tiers, **fields)


def scale_down_request(market_group="G", **fields):
    return event("scale_down_request", market_group=market_group, **{"member": "M", "account": "A"} | fields)


def exercise(instrument, quantity, exercise_id="X", **fields):
    ids = {"exercise_id": exercise_id, "member": "M", "account": "A"}
    return event("exercise", instrument=instrument, quantity=quantity, **ids | fields)


def final_price(instrument, price, **fields):
    return event("final_price", instrument=instrument, price=price, **fields)


def split(new_shares, old_shares, underlying="EQNR", **fields):
    return event("split", underlying=underlying, new_shares=new_shares, old_shares=old_shares, **fields)


def adjustment(factor, underlying="EQNR", **fields):
    return event("adjustment", underlying=underlying, factor=factor, **fields)


def rename(old, new, **fields):
    return event("rename", old=old, new=new, **fields)


def delisting(price, underlying="EQNR", **fields):
    return event("delisting", underlying=underlying, price=price, **fields)


def settlement_price(instrument, price, date=DAY, **fields):
    return event("settlement_price", instrument=instrument, price=price, date=str(date), **fields)


def calendar(*holidays, currency="EUR", **fields):
    return event("calendar", currency=currency, holidays=list(map(str, holidays)), **fields)


def otc_termination(termination_id="E", trade_id="S", **fields):
    ids = {"member": "M", "account": "A", "trade_id": trade_id}
    return event("otc_termination", termination_id=termination_id, **ids | fields)


def otc_trade(trade_id="S", **fields):
    """By default, pays 2% against ESTR on 100 million for five years, from a start that is still to come."""
    terms = {"member": "M", "account": "A", "product": "ois", "currency": "EUR", "index": "ESTR", "direction": "pay"}
    terms |= {"notional": 1e8, "fixed_rate": 0.02, "business_day_convention": "modified_following"}
    terms |= {"start": "2026-09-15", "end": "2031-09-15"} | fields
    return event("otc_trade", trade_id=trade_id, **terms | {name: str(terms[name]) for name in ("start", "end")})


def otc_withdrawal(trade_id="S", **fields):
    return event("otc_withdrawal", trade_id=trade_id, **{"member": "M", "account": "A"} | fields)


def otc_valuation(date, mtm, cash_flow=None, **fields):
    ids = {"trade_id": "S", "member": "M", "account": "A"}
    return event("otc_valuation", date=str(date), mtm=mtm, cash_flow=cash_flow, **ids | fields)


def fixing(date, rate, index="ESTR", **fields):
    return event("fixing", index=index, date=str(date), rate=rate, **fields)


def curve_scenarios(tenors, shifts, currency="EUR", **fields):
    return event("curve_scenarios", currency=currency, tenors=tenors, shifts=shifts, **fields)


def offset_group(underlyings, allowance, group="OG", **fields):
    return event("offset_group", group=group, underlyings=list(underlyings), allowance=allowance, **fields)


def end_of_day(date=DAY, **fields):
    return event("end_of_day", date=str(date), **fields)


def clock(**fields):
    return event("clock", **fields)


def basics(**underlying_fields):
    """Member M, its NOK account A, the share EQNR with a range of 10%, and rates of zero."""
    return [member(), account(), underlying(**underlying_fields), curve()]


def raw(record):
    """Bytes pass as they are, so that a test can send what is not an event."""
    return record if isinstance(record, bytes) else json.dumps(record).encode()


def as_dicts(outputs):
    return [json.loads(encode(output)) for output in outputs]


def matching(outputs, type_=None, /, **fields):
    wanted = fields if type_ is None else fields | {"type": type_}
    return [output for output in outputs if all(output.get(name) == value for name, value in wanted.items())]


def settled(outputs):
    """Settlements as sorted (account, kind, amount, value date), and a delivery's quantity."""
    return sorted(
        (each["account"], each["kind"], float(each["amount"]), each["value_date"])
        + ((each["quantity"],) if each["kind"] == "delivery" else ())
        for each in matching(outputs, "settlement")
    )


class House:
    """One engine and all that it has published. Events given here are sent as a first step, at 09:30."""

    def __init__(self, *events, at="09:30", engine=None):
        self.engine = engine or Engine()
        self.now = instant(at)
        self.published = []
        self.lines = 0
        if events:
            self.send(*events)

    def send(self, *events, at=None, thinned=False, partial=False):
        """Send one step, at the time of the last unless told, and return its outputs."""
        self.now = self.now if at is None else instant(at)
        entries = [self._entry(record) for record in events]
        return self.step(Step(self.now.timestamp(), entries, thinned=thinned, partial=partial))

    def step(self, step):
        outputs = as_dicts(self.engine.step(step))
        self.published += outputs
        return outputs

    def close(self, day=DAY, at="18:00"):
        """Close a day, and return its settlements."""
        return settled(self.send(end_of_day(day), at=f"{day}T{at}"))

    def refusal(self, record, at=None):
        """The reason that an event is rejected for. Nothing else may be published, and no position may move."""
        self.send(at=at)
        before = self._holdings()
        [reject] = self.send(record)
        assert (reject["type"], reject["status"], self._holdings()) == ("reject", "rejected", before)
        return reject["reason"]

    def _holdings(self):
        return {
            name: held for name, book in self.engine.state.books.items() if (held := book.positions.packed().tolist())
        }

    def outputs(self, type_=None, /, **fields):
        return matching(self.published, type_, **fields)

    def statuses(self, type_, /, **fields):
        return [output["status"] for output in self.outputs(type_, **fields)]

    def requirement(self, account="A", member="M"):
        return self.outputs("requirement", member=member, account=account)[-1]

    def cover(self, margin_account="A", member="M"):
        return self.outputs("cover", member=member, margin_account=margin_account)[-1]

    def figures(self, *names, account="A", member="M"):
        """Fields of the latest requirement, as numbers."""
        return tuple(float(self.requirement(account, member)[name]) for name in names)

    def _entry(self, record):
        self.lines += 1
        if isinstance(record, dict):
            record = {"time": self.now.isoformat()} | record
            if record.get("type") == "trade":
                record.setdefault("trade_id", f"auto-{self.lines}")
        return Entry(raw(record), "file", None, self.lines)
