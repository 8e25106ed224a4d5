"""Marks, and each series' row of gains over the price × volatility grid."""

import math

import numpy as np

from marginwire_models.market.curves import zero_rate
from marginwire_models.market.house_calendar import YEAR_SECONDS
from marginwire_models.market.series import Kind
from marginwire_models.numerics.arrays import Floats, Slots, Table, record
from marginwire_models.numerics.compiled import inline, kernel
from marginwire_models.pricing import PRICE_STEPS, PRICES, ROW, UNCHANGED, forward_price
from marginwire_models.rules import marks, oslo_riva, scenario_grid

# What can be wrong with a holding's value. Those in MAY_BE_TOO_LOW may leave the margin too low.
NO_PRICE = 1
NO_VOLATILITY = 2
NOT_POSITIVE = 4
NOT_IMPLIED = 8
NO_MOVE = 16
STALE_QUOTE = 32
NO_UNDERLYING_PRICE = 64
STALE = 128
NO_CURVE = 256
NO_FX = 512
TOO_LARGE = 1024
SUSPECT_QUOTE = 2048
SUSPECT = 4096
SUSPECT_CURVE = 8192
SUSPECT_FX = 16384
IMPLIED_APART = 32768
OF_SERIES = (
    NO_PRICE | NO_VOLATILITY | NOT_POSITIVE | NOT_IMPLIED | NO_MOVE | STALE_QUOTE | SUSPECT_QUOTE | IMPLIED_APART
)
MAY_BE_TOO_LOW = NO_PRICE | NO_VOLATILITY | NOT_POSITIVE | NO_UNDERLYING_PRICE | NO_FX | TOO_LARGE
MAY_BE_TOO_LOW |= SUSPECT_QUOTE | SUSPECT | SUSPECT_CURVE | SUSPECT_FX

# Two of a row's spare lanes carry the mark, so that one sum over rows also values the holdings.
VALUE_LANE, CASH_LANE = PRICES, ROW // 3 + PRICES

CONDITIONS = record(
    valuation_time="f8",
    stale_before="f8",
    spot="f8",
    spot_time="f8",
    price_range="f8",
    min_price_move="f8",
    dividend_yield="f8",
    spot_problems="i8",
    curve_problems="i8",
)

# `future_*` describe the series itself for a future or forward, and the future that an option is on.
# `delta` and `extreme_*` are per contract and in currency, and are kept only while a charge needs them.
# `fixed_*`, `cost_kind` and `unresolved` are an expired series' outcome, per contract.
SERIES = record(
    key="i8",
    kind="i8",
    unit_value="f8",
    delivered_units="f8",
    expiry="f8",
    strike="f8",
    price="f8",
    price_time="f8",
    volatility="f8",
    future_price="f8",
    future_time="f8",
    future_anchor="f8",
    future_dividends="f8",
    future_expiry="f8",
    fixed_value="f8",
    fixed_receivable="f8",
    fixed_unsettled="f8",
    cost_kind="i8",
    unresolved="?",
    is_call="?",
    american="?",
    normal="?",
    on_future="?",
    not_implied="?",
    implied_apart="?",
    suspect="?",
    priced="?",
    problems="i8",
    mark="f8",
    delta="f8",
    extreme_down="f8",
    extreme_up="f8",
)
SeriesRow = np.void


@inline
def _years(expiry: float, conditions: np.void) -> float:
    return float(max(expiry - conditions["valuation_time"], 0.0) / YEAR_SECONDS)


@kernel
def _base_price(series: SeriesRow, conditions: np.void, curve: Floats, dividends: Floats) -> tuple[float, int]:
    """The price that the grid moves for this series, and its problems: a future's mark, or the underlying's price."""
    spot = conditions["spot"]
    if series["kind"] == Kind.UNCOUNTED:
        return math.nan, TOO_LARGE
    if series["kind"] == Kind.EXPIRED and (series["unresolved"] or series["unit_value"] == 0):
        return (math.nan, NO_PRICE) if series["unresolved"] else (1.0, 0)
    follows_future = series["on_future"] or series["kind"] == Kind.FUTURE or series["kind"] == Kind.FORWARD
    quoted = follows_future and not math.isnan(series["future_price"])
    if math.isnan(spot):
        if not follows_future and series["kind"] != Kind.OPTION and not math.isnan(series["future_price"]):
            return series["future_price"], STALE_QUOTE  # a delivery stands on the last mark of the future it came from
        if not quoted:
            return math.nan, NO_PRICE if follows_future else NO_UNDERLYING_PRICE
        return series["future_price"], STALE_QUOTE if series["future_time"] < conditions["stale_before"] else 0
    problems = conditions["spot_problems"] | (STALE if conditions["spot_time"] < conditions["stale_before"] else 0)
    if not follows_future:
        return spot, problems
    if not quoted:
        years = _years(series["future_expiry"], conditions)
        forward = forward_price(spot, years, zero_rate(curve, years), conditions["dividend_yield"], dividends)
        return forward, problems | conditions["curve_problems"]
    price, time, spot_then = series["future_price"], series["future_time"], series["future_anchor"]
    return marks.future_mark(
        price, time, spot_then, spot, conditions["spot_time"], series["future_dividends"]
    ), problems


@kernel
def fill_terms(table: Table, which: Slots, market: Table, curve: Floats, dividends: Floats, terms: Table) -> Slots:
    """Work out what each series is priced from. Return the options among them that a model can value."""
    conditions = market[0]
    options, count = np.empty(len(which), np.int64), 0
    for slot in which:
        series, term = table[slot], terms[slot]
        base, problems = _base_price(series, conditions, curve, dividends)
        if math.isnan(base) and not problems & MAY_BE_TOO_LOW:  # whatever the cause, it must not drop out unseen
            problems |= NO_PRICE
        term["spot"] = base
        term["move"] = scenario_grid.price_move(base, conditions["price_range"], conditions["min_price_move"])
        if term["move"] == 0 and conditions["price_range"] > 0:
            problems |= NO_MOVE
        if series["kind"] == Kind.OPTION and not math.isnan(base):
            problems |= _fill_option_terms(series, conditions, curve, term)
            # With a price but no volatility, its value at zero volatility is better than none.
            if not (math.isnan(series["volatility"]) and math.isnan(series["price"])):
                options[count] = slot
                count += 1
        series["problems"] = problems | (SUSPECT_QUOTE if series["suspect"] else 0)
    return options[:count]


@inline
def _fill_option_terms(series: SeriesRow, conditions: np.void, curve: Floats, term: np.void) -> int:
    known = not math.isnan(series["volatility"])
    term["strike"] = series["strike"]
    term["years"] = _years(series["expiry"], conditions)
    term["rate"] = zero_rate(curve, term["years"])
    term["dividend_yield"] = conditions["dividend_yield"]
    term["volatility"] = series["volatility"] if known else 0.0
    term["is_call"] = series["is_call"]
    term["american"] = series["american"]
    term["normal"] = series["normal"]
    term["on_future"] = series["on_future"]
    problems: int = conditions["curve_problems"]
    if term["spot"] < 0 and not series["normal"]:
        problems |= NOT_POSITIVE
    if not known:
        return problems | NO_VOLATILITY
    return problems | (NOT_IMPLIED if series["not_implied"] else IMPLIED_APART if series["implied_apart"] else 0)


@inline
def value_of(series: SeriesRow, contracts: float, mark: float, cost: float, locked_in: float) -> oslo_riva.Value:
    """The rule for the series' kind. An expired one counts as the futures or the delivery that it leaves."""
    kind = series["kind"]
    if kind == Kind.OPTION:
        return oslo_riva.option(contracts, mark, cost)
    if kind == Kind.LOAN:
        return oslo_riva.loan(contracts, mark, cost)
    if kind in (Kind.VARIATION, Kind.PREMIUM):
        return oslo_riva.unsettled(-cost)
    # Without a mark, a cost alone would pass for a gain or a loss.
    if kind == Kind.FUTURE or (kind == Kind.EXPIRED and series["on_future"]):
        return oslo_riva.future(contracts, mark, cost if series["priced"] or contracts == 0 else 0.0)
    if contracts == 0:
        return oslo_riva.receivable(-cost)
    return oslo_riva.forward(contracts, mark, cost if series["priced"] else -locked_in, locked_in)


@kernel
def fill_gains(table: Table, which: Slots, market: Table, terms: Table, rows: Floats, today: Floats) -> None:
    """Set each series' mark, and turn its row into one contract's gain from that mark, both in currency.

    Where the rows look ahead, the options' values as they stand are the first column of `today`.
    """
    for slot in which:
        series, term, row = table[slot], terms[slot], rows[slot]
        unit_value, mark, move = series["unit_value"], term["spot"], term["move"]
        modelled = not math.isnan(mark)
        if series["kind"] == Kind.OPTION:
            quoted = not math.isnan(series["price"])
            modelled = modelled and (quoted or not math.isnan(series["volatility"]))
            if quoted and marks.option_keeps_its_price(
                series["price_time"], market[0]["spot_time"], series["future_time"]
            ):
                mark = series["price"]
            elif modelled:
                mark = today[slot, 0] if len(today) else row[UNCHANGED]
            else:
                mark = series["price"]
            for lane in range(ROW):
                row[lane] = (row[lane] - mark) * unit_value
        else:
            for lane in range(ROW):
                row[lane] = PRICE_STEPS[lane % len(PRICE_STEPS)] * move * unit_value
        if not modelled:
            for lane in range(ROW):
                row[lane] = 0.0
        series["priced"] = not math.isnan(mark)
        series["mark"] = mark * unit_value if series["priced"] else 0.0
        short = value_of(series, -1.0, series["mark"], 0.0, 0.0)  # short, since only a borrowed loan has a value
        row[VALUE_LANE], row[CASH_LANE] = -short.market_value, -short.unsettled
