"""Whether a trade would be accepted, and the largest quantity that would."""

import math
from collections.abc import Callable
from decimal import Decimal

from msgspec.structs import replace

from marginwire_models.engine.engine import Engine
from marginwire_models.margin.calls import is_complete
from marginwire_models.market.rows import mark_of
from marginwire_models.market.series import Kind
from marginwire_models.market.suspects import one_range
from marginwire_models.market.valuation import MAY_BE_TOO_LOW, SUSPECT_FX
from marginwire_models.numerics.money import MICRO, decimals_of, plain_number
from marginwire_models.queries.breakdown import Row
from marginwire_models.queries.trades.trial import DEFICIT, Limit, Trial
from marginwire_models.queries.what_if import Deal, WhatIf, trade_events
from marginwire_models.rules.pre_trade import worsening
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import MAX_QUANTITY

Worsenings = dict[Limit, float]
INCOMPLETE, UNVALUED, TOO_LARGE = Limit("incomplete"), Limit("unvalued"), Limit("too large")
OFF_MARKET = Limit("off market")


class Check:
    """It takes all that it needs from the engine at once."""

    def __init__(self, engine: Engine, slot: int, deal: Deal) -> None:
        deal = replace(deal, instrument=engine.state.market.names.current(deal.instrument))
        market, [event] = engine.state.market, trade_events(engine, slot, [deal])
        series = market.instruments.get(deal.instrument)
        if series is None and deal.instrument not in market.listings:
            raise InvalidEvent(f"`instrument` {deal.instrument} is not known")
        self._deal, self._price, self._what_if = deal, event["price"], WhatIf(engine, [slot], [event])
        only = {series.listing.id if series else deal.instrument}
        self._trial = trial = Trial(engine, slot, {deal.instrument: self._price}, only)
        self._before, self._was_complete = trial.after({}), is_complete(trial.margin_account)
        own = trial.series[deal.instrument]
        book = trial.state.books[own.listing.id]
        self._held = book.net_quantity(trial.slot, own) / MICRO
        currencies = own.listing.definition.currency, trial.state.accounts.definitions[trial.slot].currency
        problems = book.table["problems"][own.slot] | SUSPECT_FX * market.fx.is_suspect(*currencies)
        spot, known = own.listing.quote.price, mark_of(market, series) if series else own.listing.quote.price
        gain = (known - self._price) * math.copysign(1, deal.quantity) * (own.kind != Kind.LOAN)
        self._false_mark = known if gain > one_range(own.listing, known if math.isnan(spot) else spot) else None
        self._is_unvalued = bool(problems & MAY_BE_TOO_LOW) or math.isnan(market.fx.rate(*currencies))

    def _worsenings(self, size: float) -> Worsenings:
        quantity = math.copysign(size, self._deal.quantity)
        try:
            over = self._trial.after({self._deal.instrument: quantity})
        except InvalidEvent:
            return {TOO_LARGE: 1.0}
        worse = {limit: worsening(self._before.get(limit, 0.0), each) for limit, each in over.items()}
        if self._is_unvalued:
            worse[UNVALUED] = abs(self._held + quantity) - abs(self._held)
        if self._false_mark is not None:
            worse[OFF_MARKET] = size
        if not (self._was_complete and is_complete(self._trial.margin_account)):  # so there may be a deficit already
            worse[INCOMPLETE] = over[DEFICIT] - self._before[DEFICIT]
        return worse

    def answer(self) -> Row:
        figures, deal = self._what_if.answer(), self._deal
        worse, size = self._worsenings(abs(deal.quantity)), abs(deal.quantity)
        reasons = [self._reason(limit, each, figures) for limit, each in worse.items() if each > 0]
        largest = _largest(self._worsenings, size, worse)
        return {
            "accepted": not reasons,
            "reasons": reasons,
            "largest_quantity": None if largest is None else plain_number(math.copysign(largest, deal.quantity)),
            "instrument": deal.instrument,
            "quantity": plain_number(deal.quantity),
            "price": self._price,
        } | figures

    def _reason(self, limit: Limit, worse: float, figures: Row) -> str:
        before, currency = self._before.get(limit, 0.0), figures["currency"]
        after = worse + max(before, 0.0)
        if limit == DEFICIT:
            texts = [f"{Decimal(round(each)).scaleb(-decimals_of(currency)):,} {currency}" for each in (after, before)]
            return f"it leaves a deficit of {texts[0]}" + (f", up from {texts[1]}" if before > 0 else "")
        if limit == OFF_MARKET:  # its gain would pay for its margin, at any size
            return f"its price is better than the mark of {self._false_mark:.10g} by more than the price range"
        if limit.subject:
            unit = "units" if limit.kind == "position" else self._trial.tiers[limit.subject][0].limit.currency
            text = (
                f"it leaves the account {round(after, 3):,.15g} {unit} over its {limit.kind} limit in {limit.subject}"
            )
            return text + (f", up from {round(before, 3):,.15g}" if before > 0 else "")
        warnings = "; ".join(figures["after"]["requirement"]["warnings"] + figures["after"]["cover"]["warnings"])
        what = f"the position in {self._deal.instrument}" if limit == UNVALUED else "the requirement"
        return f"it raises {what} while the margin is incomplete" + (f": {warnings}" if warnings else "")


def _passes(worse: Worsenings) -> bool:
    return max(worse.values()) <= 0


def _largest(worsenings: Callable[[float], Worsenings], asked: float, at_asked: Worsenings) -> float | None:
    """The whole size that passes while one more does not; None if any would.

    Margin is nearly convex in the size and linear in stretches, so a line through the last two tries mostly finds it.
    """
    good, bad = (math.floor(asked), math.inf) if _passes(at_asked) else (0, math.ceil(asked))
    tries = [(0.0, worsenings(0.0)), (asked, at_asked)]
    while bad - good > 1:
        if good >= MAX_QUANTITY:
            return None
        (first, before), (second, after) = tries[-2:]
        slopes = {each: (after[each] - before[each]) / (second - first) for each in after.keys() & before.keys()}
        root = min((second - after[each] / slope for each, slope in slopes.items() if slope > 0), default=math.inf)
        if not good - 1 < root < bad + 1 or len(tries) % 4 == 1:
            root = 64 * (good + 1) if bad == math.inf else math.sqrt((good + 1) * bad)
        size = int(min(max(root, good + 1), bad - 1, MAX_QUANTITY))
        tries.append((size, worsenings(size)))
        good, bad = (size, bad) if _passes(tries[-1][1]) else (good, size)
    return max(good, asked) if _passes(at_asked) else good
