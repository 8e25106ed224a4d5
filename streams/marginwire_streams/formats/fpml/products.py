"""The terms of a swap or a FRA. What clearing cannot honour is refused by its name, and never left out."""

import re
from calendar import monthrange
from datetime import date
from typing import Any, NamedTuple

import msgspec

from marginwire_models.queries.swap_dates import Adjustment, require_same_dates, unadjusted_dates
from marginwire_schemas.codec import InvalidEvent, convert
from marginwire_schemas.fields import EARLIEST
from marginwire_schemas.inputs import OtcTrade
from marginwire_streams.formats.fpml.elements import Node

Terms = dict[str, Any]

_CONVENTIONS = {"FOLLOWING": "following", "MODFOLLOWING": "modified_following", "PRECEDING": "preceding"}
_DAY_COUNTS = {"ACT/365.FIXED": "ACT/365", "ACT/ACT.ISDA": "ACT/ACT"} | {x: x for x in ("ACT/360", "30/360", "30E/360")}
_FREQUENCIES = {"1T": "term"} | {each: each for each in ("1M", "3M", "6M", "12M")}
_OVERNIGHT = {"EUROSTR": "ESTR", "FEDERALFUNDS": "FEDFUNDS"} | {
    x: x for x in ("EONIA", "SOFR", "SONIA", "SARON", "TONA")
}
_DESCRIPTIONS = ("productType", "productId", "primaryAssetClass", "secondaryAssetClass", "assetClass")
_ABOUT_A_TRADE = ["tradeHeader", "calculationAgent", "calculationAgentBusinessCenter", "brokerPartyReference"]
_ABOUT_A_TRADE += ["documentation", "governingLaw", "determiningParty", "hedgingParty", "approvals"]
_CALCULATION = "calculationPeriodAmount/calculation"
_NOTIONAL = f"{_CALCULATION}/notionalSchedule/notionalStepSchedule"
_FLOATING = f"{_CALCULATION}/floatingRateCalculation"


class Product(NamedTuple):
    terms: Terms
    payer: Node  # the party that pays the fixed rate,
    receiver: Node  # and the one that receives it
    accounts: dict[str, Node | None]  # by direction, where it names them


def product_of(trade: Node) -> Product:
    if swap := trade.find("swap"):
        product, node = _swap(swap), swap
    elif fra := trade.find("fra"):
        product, node = _fra(fra), fra
    else:
        names = (each.tag for each in trade.element if each.tag != "tradeHeader")
        raise InvalidEvent(f"`{next(names, 'trade')}` is not a swap or a FRA")
    node.pass_over(*_DESCRIPTIONS)
    others = (x.tag for x in trade.element if x is not node.element and x.tag not in _ABOUT_A_TRADE)
    if unread := [*node.unread(), *others]:
        raise InvalidEvent(f"`{'`, `'.join(list(dict.fromkeys(unread))[:10])}` cannot be cleared")
    return product


def _coded(codes: dict[str, str], name: str, code: str) -> str:
    if code not in codes:
        raise InvalidEvent(f"`{name}` {code[:40]} cannot be cleared; those that can are {', '.join(codes)}")
    return codes[code]


def _index(rate: Node) -> tuple[str, bool]:
    """With whether it is an overnight one."""
    text = rate.text("floatingRateIndex")
    name = re.sub(r"[^A-Z]", "", text.upper())
    if (
        "COMPOUND" in name
        and not re.search("INDEX|AVERAGE", name)
        and (own := [x for word, x in _OVERNIGHT.items() if word in name])
    ):
        return own[0], True
    found = re.match(r"(\w{3})(EURIBOR|LIBOR|D?TIBOR|SOFRCMETERM)", name)
    if found is None or re.search("SWAP|ACT|EUROYEN|ZTIBOR", name):
        raise InvalidEvent(f"`floatingRateIndex` {text[:60]} cannot be cleared")
    family = {"LIBOR": f"{found[1]}LIBOR", "DTIBOR": "TIBOR", "SOFRCMETERM": "TERMSOFR"}.get(found[2], found[2])
    if len(rate.all("indexTenor")) > 1:
        raise InvalidEvent("a rate that is interpolated between two `indexTenor`s cannot be cleared")
    return family + _coded(_FREQUENCIES, "indexTenor", rate.tenor("indexTenor")), False


def _adjustment(node: Node) -> Adjustment:
    centres = node.target("businessCentersReference") if node.find("businessCentersReference") else None
    centres = centres or node.find("businessCenters")
    names = [each.text() for each in centres.all("businessCenter")] if centres else []
    return Adjustment(node.text("businessDayConvention"), names)


def _require_usual_fixing(offset: Node, *, is_overnight: bool) -> None:
    """A `fixing` event is dated by its period's first day, whichever day it was published on."""
    if offset.tenor(".") not in (("0D",) if is_overnight else ("0D", "-1D", "-2D")):
        raise InvalidEvent(f"a lookback in `{offset.element.tag}` cannot be cleared")
    if offset.find("dateRelativeTo") and offset.target("dateRelativeTo").element.tag not in (
        "resetDates",
        "adjustedEffectiveDate",
    ):
        raise InvalidEvent(
            f"a fixing that `{offset.element.tag}` counts from another day than a period's first cannot be cleared"
        )
    offset.pass_over(".")


def _as_trade(terms: Terms) -> OtcTrade:
    ids = dict.fromkeys(("member", "account", "trade_id"), "?") | {"time": EARLIEST, "direction": "pay"}
    return convert(msgspec.to_builtins(terms | ids), OtcTrade)


def _side(node: Node, name: str) -> tuple[Node, Node | None]:
    account = f"{name}AccountReference"
    return node.target(f"{name}PartyReference"), node.target(account) if node.find(account) else None


def _fra(fra: Node) -> Product:
    start, end = fra.day("adjustedEffectiveDate"), fra.day("adjustedTerminationDate")
    (index, is_overnight), day_count = (
        _index(fra),
        _coded(_DAY_COUNTS, "dayCountFraction", fra.text("dayCountFraction")),
    )
    paid = _coded({"ISDA": "start", "NONE": "end"}, "fraDiscounting", fra.text("fraDiscounting"))
    if is_overnight or fra.day("paymentDate/unadjustedDate") != (start if paid == "start" else end):
        raise InvalidEvent(f"a FRA on an overnight index, or with a `paymentDate` off its {paid}, cannot be cleared")
    if fra.number("calculationPeriodNumberOfDays") != (end - start).days:
        raise InvalidEvent("`calculationPeriodNumberOfDays` is not the number of days from its start to its end")
    _require_usual_fixing(fra.need("fixingDateOffset"), is_overnight=False)
    terms = {"product": "fra", "currency": fra.text("notional/currency"), "notional": fra.number("notional/amount")}
    terms |= {"fixed_rate": fra.number("fixedRate"), "start": start, "end": end, "index": index, "fra_payment": paid}
    terms |= {"business_day_convention": "following", "fixed_day_count": day_count, "floating_day_count": day_count}
    as_stated = Adjustment("NONE", ())
    on_payment = _adjustment(fra.need("paymentDate/dateAdjustments"))
    stated = [on_payment, as_stated, as_stated] if paid == "start" else [as_stated, as_stated, on_payment]
    for adjustments in [as_stated] * 3, stated:
        require_same_dates(_as_trade(terms), "term", *adjustments, as_stated)
    (buyer, buyers), (seller, sellers) = _side(fra, "buyer"), _side(fra, "seller")
    return Product(terms, buyer, seller, {"pay": buyers, "receive": sellers})


def _require_plain(swap: Node, streams: list[Node]) -> None:
    """The usual reasons, in a trader's words and all at once."""
    problems = []
    if len(currencies := sorted({each.text() for each in swap.all(".//notionalStepSchedule/currency")})) > 1:
        problems.append(f"two currencies ({' and '.join(currencies)[:40]})")
    if swap.all(".//notionalStepSchedule/step") or swap.all(".//notionalStepParameters"):
        problems.append("an amortising notional (`step`)")
    if any(each.text() != "None" for each in swap.all(".//compoundingMethod")):
        problems.append("compounding (`compoundingMethod`)")
    if any(each.text() in ("true", "1") for each in swap.all(".//principalExchanges/*")):
        problems.append("an exchange of principal (`principalExchanges`)")
    if any(each.text() in ("false", "0") for each in swap.all(".//cashflowsMatchParameters")):
        problems.append("`cashflows` that differ from its terms")
    if len(streams) != 2 or sum(bool(each.find(_FLOATING)) for each in streams) != 1:
        problems.append("other legs than one fixed and one floating `swapStream`")
    if problems:
        raise InvalidEvent(f"a swap with {' and '.join(problems)} cannot be cleared")


def _swap(swap: Node) -> Product:
    _require_plain(swap, streams := swap.all("swapStream"))
    fixed, floating = sorted(streams, key=lambda each: bool(each.find(_FLOATING)))
    terms, theirs = _shared_terms(fixed), _shared_terms(floating)
    if differing := [name for name in terms if terms[name] != theirs[name]]:
        raise InvalidEvent(f"legs that differ in their {differing[0].replace('_', ' ')} cannot be cleared")
    (payer, payers), (receiver, receivers) = _side(fixed, "payer"), _side(fixed, "receiver")
    (other_payer, payers_too), (other_receiver, receivers_too) = _side(floating, "receiver"), _side(floating, "payer")
    pairs = (payer, other_payer), (receiver, other_receiver), (payers, payers_too), (receivers, receivers_too)
    if any(one and other and one.element is not other.element for one, other in pairs):
        raise InvalidEvent("the payer of each leg, and its account, must be the receiver of the other")
    payers, receivers = payers or payers_too, receivers or receivers_too
    terms |= {"fixed_rate": fixed.number(f"{_CALCULATION}/fixedRateSchedule/initialValue")} | _floating_terms(floating)
    if swap.all(".//lastRegularPeriodEndDate"):
        terms["stub"] = "back"
    for name, leg in ("fixed", fixed), ("floating", floating):
        day_count = leg.text(f"{_CALCULATION}/dayCountFraction")
        terms[f"{name}_day_count"] = _coded(_DAY_COUNTS, "dayCountFraction", day_count)
        terms[f"{name}_frequency"] = _frequency(leg)
    rolls = {each.text() for each in swap.all(".//rollConvention")}
    terms |= {"roll": "imm"} if "IMM" in rolls else {"roll": "eom"} if "EOM" in rolls else {}
    lags = [_lag(leg) for leg in (floating, fixed)]
    for leg, lag in zip((floating, fixed), lags, strict=True):
        _require_same_schedule(_as_trade(terms | {"payment_lag": lag}), leg)
    terms |= {"payment_lag": lags[0]} | ({"fixed_payment_lag": lags[1]} if lags[1] != lags[0] else {})
    return Product(terms, payer, receiver, {"pay": payers, "receive": receivers})


def _lag(leg: Node) -> float:
    lag = leg.find("paymentDates/paymentDaysOffset")
    if lag and lag.tenor(".") != "0D" and (lag.text("dayType", "") != "Business" or lag.text("period") != "D"):
        raise InvalidEvent("a `paymentDaysOffset` in other than business days cannot be cleared")
    return lag.number("periodMultiplier") if lag else 0


def _shared_terms(leg: Node) -> Terms:
    dates = leg.need("calculationPeriodDates")
    _coded({"CalculationPeriodEndDate": ""}, "payRelativeTo", leg.text("paymentDates/payRelativeTo"))
    leg.pass_over("cashflows", ".//calculationPeriodDatesReference", ".//adjustedDate", ".//paymentDaysOffset/dayType")
    convention = dates.text("calculationPeriodDatesAdjustments/businessDayConvention")
    return {
        "currency": leg.text(f"{_NOTIONAL}/currency"),
        "notional": leg.number(f"{_NOTIONAL}/initialValue"),
        "start": dates.day("effectiveDate/unadjustedDate"),
        "end": dates.day("terminationDate/unadjustedDate"),
        "business_day_convention": _coded(_CONVENTIONS, "businessDayConvention", convention),
    }


def _frequency(leg: Node) -> str:
    tenor = leg.tenor("calculationPeriodDates/calculationPeriodFrequency")
    if leg.tenor("paymentDates/paymentFrequency") != tenor:
        raise InvalidEvent("a `paymentFrequency` other than the `calculationPeriodFrequency` cannot be cleared")
    return _coded(_FREQUENCIES, "calculationPeriodFrequency", tenor)


def _floating_terms(leg: Node) -> Terms:
    rate, resets = leg.need(_FLOATING), leg.need("resetDates")
    index, is_overnight = _index(rate)
    if (
        resets.text("resetRelativeTo", "CalculationPeriodStartDate") != "CalculationPeriodStartDate"
        and not is_overnight
    ):
        raise InvalidEvent("a rate that is set in arrears (`resetRelativeTo`) cannot be cleared")
    if resets.tenor("resetFrequency") not in (leg.tenor("paymentDates/paymentFrequency"), "1D" * is_overnight):
        raise InvalidEvent("several resets in a period (`resetFrequency`) cannot be cleared")
    _require_usual_fixing(resets.need("fixingDates"), is_overnight=is_overnight)
    resets.pass_over("resetDatesAdjustments")
    rate.pass_over("indexTenor" if is_overnight else "floatingRateIndex")
    _coded(
        {"NegativeInterestRateMethod": ""},
        "negativeInterestRateTreatment",
        rate.text("negativeInterestRateTreatment", "NegativeInterestRateMethod"),
    )
    terms: Terms = {"product": "ois" if is_overnight else "irs", "index": index}
    if spread := rate.number("spreadSchedule/initialValue", "0"):
        terms["spread"] = spread
    if len(stubs := leg.all("stubCalculationPeriodAmount/*/floatingRate")) > 1:
        raise InvalidEvent("two stubs, or one that is interpolated between two `floatingRate`s, cannot be cleared")
    is_final = bool(leg.all("calculationPeriodDates/lastRegularPeriodEndDate"))
    if leg.all(f"stubCalculationPeriodAmount/{'initialStub' if is_final else 'finalStub'}"):
        raise InvalidEvent("`stubCalculationPeriodAmount` is for another end than the one that has a stub")
    return terms | ({"stub_index": _index(stubs[0])[0]} if stubs else {})


def _require_same_schedule(trade: OtcTrade, leg: Node) -> None:
    stated, frequency = leg.need("calculationPeriodDates"), _frequency(leg)
    dates, roll = unadjusted_dates(trade, frequency), stated.text("calculationPeriodFrequency/rollConvention")
    named = {"firstRegularPeriodStartDate": dates[1], "lastRegularPeriodEndDate": dates[-2]}
    for name in (each for each in named if stated.find(each) and stated.day(each) != named[each]):
        raise InvalidEvent(f"a long stub, or one at each end (`{name}`), cannot be cleared")
    _coded(
        dict.fromkeys(("ShortInitial", "ShortFinal"), ""),
        "stubPeriodType",
        stated.text("stubPeriodType", "ShortInitial"),
    )
    regular = dates[
        bool(stated.find("firstRegularPeriodStartDate")) : -1 if stated.find("lastRegularPeriodEndDate") else None
    ]
    if frequency != "term" and (off := next((day for day in regular if not _is_on(roll, day)), None)):
        raise InvalidEvent(f"`rollConvention` {roll[:20]} cannot be cleared, since a period would end on {off}")
    if leg.find("paymentDates/firstPaymentDate") and leg.day("paymentDates/firstPaymentDate") != dates[1]:
        raise InvalidEvent("a `firstPaymentDate` after the first period cannot be cleared")
    if (
        leg.find("paymentDates/lastRegularPaymentDate")
        and leg.day("paymentDates/lastRegularPaymentDate") != regular[-1]
    ):
        raise InvalidEvent("a `lastRegularPaymentDate` off the last regular period cannot be cleared")
    ends = "effectiveDate/dateAdjustments", "calculationPeriodDatesAdjustments", "terminationDate/dateAdjustments"
    nodes = *map(stated.need, ends), leg.need("paymentDates/paymentDatesAdjustments")
    require_same_dates(trade, frequency, *map(_adjustment, nodes))


def _is_on(roll: str, day: date) -> bool:
    if roll == "IMM":
        return day.weekday() == 2 and 15 <= day.day <= 21
    last = monthrange(day.year, day.month)[1]
    return day.day == (last if roll == "EOM" else min(int(roll), last) if roll.isdecimal() and len(roll) < 3 else 0)
