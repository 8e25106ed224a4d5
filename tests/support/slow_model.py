"""The margin rules again, slowly: plain Python, written from the rules and not from the engine.

It only remembers events, and works every figure out afresh when asked. Nothing is rounded. It knows no
close, expiry or corporate action, so it is for `intraday` histories.
"""

import math
from collections import defaultdict
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import QuantLib as ql

from tests.support import slow_swaps

YEAR = 365 * 86_400
CURRENCIES = {"EUR", "GBP", "JPY", "NOK", "SEK", "USD"}
MOVES = [step / 15 for step in range(-15, 16)]
MODEL_ERROR = {"european": 1e-6, "american": 5e-5}  # as a share of the underlying's price, or of a larger strike
KEYS = {  # what a later event must share to replace an earlier one
    "validation_failed": (),
    "house": (),
    "member": ("member",),
    "account": ("member", "account"),
    "underlying": ("underlying",),
    "instrument": ("instrument",),
    "lambda": ("credit_group",),
    "offset_group": ("group",),
    "fx": ("base", "quote"),
    "curve": ("currency", "index"),
    "curve_scenarios": ("currency",),
    "otc_trade": ("member", "account", "trade_id"),
    "collateral": ("member", "margin_account", "asset"),
    "position": ("member", "account", "instrument"),
}


def normal_cdf(x):
    return 0.5 * math.erfc(-x / math.sqrt(2))


def black(sign, forward, strike, deviation):
    if deviation <= 0 or forward <= 0 or strike <= 0:
        return max(sign * (forward - strike), 0)
    d1 = math.log(forward / strike) / deviation + deviation / 2
    return sign * (forward * normal_cdf(sign * d1) - strike * normal_cdf(sign * (d1 - deviation)))


def bachelier(sign, forward, strike, deviation):
    gain = sign * (forward - strike)
    if deviation <= 0:
        return max(gain, 0)
    d = gain / deviation
    return gain * normal_cdf(d) + deviation * math.exp(-d * d / 2) / math.sqrt(2 * math.pi)


def american(sign, spot, strike, years, rate, dividend_yield, volatility):
    """QuantLib counts whole days, so time is scaled to one year and the rates and variance with it."""
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, dividend_yield * years, days)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate * years, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility * years**0.5, days)),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if sign > 0 else ql.Option.Put, strike)
    contract = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + 365))
    contract.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.accurateScheme()))
    return contract.NPV()


def when(event):
    return datetime.fromisoformat(event["time"])


def identity(instrument):
    """What a redefinition cannot change. A future may turn out to be a forward, and the reverse."""
    return instrument["underlying"], instrument["kind"].replace("forward", "future")


class SlowModel:
    def __init__(self):
        self.clock = None
        self.latest = {kind: {} for kind in KEYS}
        self.versions = defaultdict(list)  # every definition and amendment, by kind and key
        self.trades = {}
        self.margin_accounts = set()
        self.prices = {}  # id -> (price, time)
        self.volatilities = {}  # option -> (volatility, time)
        self.spots = defaultdict(dict)  # underlying -> time -> price
        self.to_imply = set()
        self.held = []

    # Remembering

    def step(self, clock, records):
        self.clock = clock
        for record in records:
            if isinstance(record, dict) and self._is_outdated(record, or_equal=True):
                self._apply(record)  # it may show that the trade is older
            elif isinstance(record, dict):  # bytes are invalid
                self._hold(record)
                while ready := [event for event in self.held if self._can_apply(event)]:
                    event = min(ready, key=self._turn)
                    self.held.remove(event)
                    self._apply(event)

    def _hold(self, event):
        """Of prices that wait, only the newest of each sort is kept."""
        for held in self.held if event["type"] == "price" else ():
            if held.keys() == event.keys() and held["instrument"] == event["instrument"]:
                if when(event) < when(held):
                    return
                self.held.remove(held)
                break
        self.held.append(event)

    def _turn(self, event):
        """A trade goes as soon as it can, so of two that contradict each other, the first to be complete counts.

        Prices that waited come last, by time: an underlying's before its futures', and those before options'.
        """
        if event["type"] != "price":
            return (-1,) if event["type"] == "trade" else (0,)
        spec = self.get("instrument", event["instrument"])
        return 1, when(event), 0 if not spec else 2 if spec["kind"] == "option" else 1

    def get(self, kind, *key):
        return self.latest[kind].get(key)

    def _known(self, name):
        return self.get("instrument", name) or self.get("underlying", name)

    def _can_apply(self, event):
        if event.get("amend"):
            return event["type"] in ("house", "member") or self.get(event["type"], event[event["type"]])
        match event["type"]:
            case "instrument":
                return self.get("underlying", event["underlying"]) and ("on" not in event or self._known(event["on"]))
            case "offset_group":
                return all(self.get("underlying", name) for name in event["underlyings"])
            case "price":
                return self._known(event["instrument"])
            case "trade" | "position":
                named = event.get("action") == "cancel" or self._is_outdated(event) or self._known(event["instrument"])
                return named and self.get("account", event["member"], event["account"])
            case "otc_trade":
                return self.get("account", event["member"], event["account"])
            case "collateral":
                is_cash = event["asset"] in CURRENCIES
                return (event["member"], event["margin_account"]) in self.margin_accounts and (
                    is_cash or self._known(event["asset"])
                )
        return True

    def _is_outdated(self, event, or_equal=False):
        booked = self.trades.get(tuple(event.get(name) for name in ("member", "account", "trade_id")))
        return booked is not None and event.get("revision", 0) < booked.get("revision", 0) + or_equal

    def _apply(self, event):
        kind = event["type"]
        if kind == "trade":
            key = (event["member"], event["account"], event["trade_id"])
            old = self.trades.get(key, event)
            is_newer = key not in self.trades or event.get("revision", 0) > old.get("revision", 0)
            self.trades[key] = (event if is_newer else old) | {"time": min(old, event, key=when)["time"]}
        elif kind == "price":
            self._quote(event)
        elif kind != "clock":
            key = tuple(event.get(name) for name in KEYS[kind])
            key = tuple(sorted(key)) if kind == "fx" else key
            old = self.latest[kind].get(key)
            if old and kind == "instrument" and "amend" not in event and identity(old) != identity(event):
                return
            self.versions[kind, key].append(event)
            if any("amend" in each for each in self.versions[kind, key]):
                event = {}
                for each in sorted(self.versions[kind, key], key=when):
                    event = event | each if "amend" in each else each
            if not old or when(event) >= when(old):
                self.latest[kind][key] = event
                if kind == "account":
                    self.margin_accounts.add((event["member"], event.get("margin_account", event["account"])))
                if kind == "account" and not old:  # what waited for it arrives now, conflicts and all
                    waited = [held for held in self.held if (held.get("member"), held.get("account")) == key]
                    self.held = [held for held in self.held if held not in waited]
                    self.step(self.clock, waited)

    def _value_date(self, trade):
        spec = self.get("underlying", trade.get("instrument"))
        if not spec:
            return None
        day = when(trade).astimezone(self._zone()).date()
        for _ in range(spec.get("settlement_days", 2)):
            day += timedelta(days=1)
            while day.weekday() > 4 or day.isoformat() in self._setting("holidays", []):
                day += timedelta(days=1)
        return day

    def _quote(self, event):
        name, at = event["instrument"], when(event)
        spec = self.get("instrument", name)
        if not spec:
            self.spots[name][at] = event["price"]
        new_price, new_volatility = (
            name not in held or at >= held[name][1] for held in (self.prices, self.volatilities)
        )
        if "price" in event and new_price:
            self.prices[name] = (event["price"], at)
            if spec and spec["kind"] == "option" and "volatility" not in event and new_volatility:
                self.to_imply.add(name)
        if "volatility" in event and new_volatility:
            self.volatilities[name] = (event["volatility"], at)
            if name in self.to_imply and at >= self.prices[name][1]:
                self.to_imply.remove(name)
        for waiting in sorted(self.to_imply):
            if self.base_price(self.get("instrument", waiting)) is not None:
                self.to_imply.remove(waiting)
                self._imply(self.get("instrument", waiting))

    def _imply(self, spec):
        (quote, at), base = self.prices[spec["instrument"]], self.base_price(spec)
        low, high = 0, 1e4 if spec.get("model") == "normal" else 10
        if self.option_value(spec, base, low) < quote < self.option_value(spec, base, high):
            for _ in range(60):
                middle = (low + high) / 2
                low, high = (middle, high) if self.option_value(spec, base, middle) < quote else (low, middle)
            self.volatilities[spec["instrument"]] = (low, at)

    # The market

    def _setting(self, name, default):
        return (self.get("house") or {}).get(name, default)

    def _zone(self):
        return ZoneInfo(self._setting("time_zone", "Europe/Oslo"))

    def _years_to(self, text, time_of_day=time(17, 30)):
        if "T" in text:
            moment = datetime.fromisoformat(text)
        else:
            moment = datetime.combine(date.fromisoformat(text), time_of_day, self._zone())
        return (moment.astimezone(UTC) - self.clock.replace(second=0, microsecond=0)).total_seconds() / YEAR

    def zero_rate(self, currency, years):
        return slow_swaps.zero_rate((self.get("curve", currency, None) or {"points": [[1, 0]]})["points"], years)

    def fx_rate(self, source, target):
        def quoted(base, quote):
            event = self.get("fx", *sorted([base, quote]))
            return event and (event["rate"] if event["base"] == base else 1 / event["rate"])

        if source == target:
            return 1
        through = sorted({currency for pair in self.latest["fx"] for currency in pair})
        through = [other for other in through if quoted(source, other) and quoted(other, target)]

        def age(other):
            return min(when(self.get("fx", *sorted([other, end]))) for end in (source, target))

        best, direct = max(through, key=age, default=None), self.get("fx", *sorted([source, target]))
        stale_before = self.clock.replace(second=0, microsecond=0) - timedelta(
            minutes=self._setting("stale_minutes", 15)
        )
        if not best or (direct and (when(direct) >= stale_before or when(direct) >= age(best))):
            return quoted(source, target)
        return quoted(source, best) * quoted(best, target)

    def spot(self, name):
        return self.prices.get(name, (None,))[0]

    def forward_price(self, spec, spot, ahead=0):
        share, years = self.get("underlying", spec["underlying"]), self._years_to(spec["expiry"])
        rate = self.zero_rate(share["currency"], years)
        for dividend in share.get("dividends", []):
            if 0 < self._years_to(dividend["ex_date"], time(0)) <= years:
                paid = self._years_to(dividend["pay_date"], time(0))
                spot -= dividend["amount"] * math.exp(-rate * (paid - ahead))
        return spot * math.exp((rate - share.get("dividend_yield", 0)) * max(years - ahead, 0))

    def base_price(self, option):
        return self.mark(self.get("instrument", option["on"])) if "on" in option else self.spot(option["underlying"])

    def option_value(self, spec, base, volatility, ahead=0):
        share, years = self.get("underlying", spec["underlying"]), self._years_to(spec["expiry"])
        sign, rate = 1 if spec["right"] == "call" else -1, self.zero_rate(share["currency"], years)
        years -= ahead
        if years <= 0 or (base <= 0 and spec["exercise"] == "american"):
            return max(
                sign
                * ((base if "on" in spec or years > 0 else self.forward_price(spec, base, ahead)) - spec["strike"]),
                0,
            )
        if spec["exercise"] == "american":
            carry = rate if "on" in spec else share.get("dividend_yield", 0)
            return american(sign, base, spec["strike"], years, rate, carry, volatility)
        formula = bachelier if spec.get("model") == "normal" else black
        forward = base if "on" in spec else self.forward_price(spec, base, ahead)
        return math.exp(-rate * years) * formula(sign, forward, spec["strike"], volatility * math.sqrt(years))

    def _base_time(self, spec):
        names = [spec["underlying"], spec.get("on")]
        return max((self.prices[name][1] for name in names if name in self.prices), default=None)

    def volatility(self, spec):
        return self.volatilities.get(spec["instrument"], (None,))[0]

    def mark(self, spec):
        name, spot = spec["instrument"], self.spot(spec["underlying"])
        if spec["kind"] in ("share", "loan"):
            return spot
        if name in self.prices and (self._base_time(spec) is None or self.prices[name][1] >= self._base_time(spec)):
            return self.spot(name)
        if spec["kind"] == "option":
            base = self.base_price(spec)
            if base is None or (name not in self.prices and self.volatility(spec) is None):
                return None
            return self.option_value(spec, base, self.volatility(spec) or 0)
        if spot is None:
            return None
        return self.spot(name) + spot - self._spot_then(spec) if name in self.prices else self.forward_price(spec, spot)

    def _spot_then(self, future):
        (quote, at), spots = self.prices[future["instrument"]], self.spots[future["underlying"]]
        before, after = [each for each in spots if each <= at], min(each for each in spots if each > at)
        if before and (after - at).total_seconds() > 5:
            return spots[max(before)]
        return min([spots[each] for each in (*sorted(before)[-1:], after)], key=lambda x: abs(quote - x))

    # Margins

    def accounts_of(self, member, margin_account):
        accounts = self.latest["account"].items()
        return [
            key
            for key, a in accounts
            if (a["member"], a.get("margin_account", a["account"])) == (member, margin_account)
        ]

    def holdings(self, member, account):
        """Underlying -> [(series, its trades and opening position)]."""
        lots = defaultdict(list)
        for event in [*self.latest["position"].values(), *self.trades.values()]:
            if (event["member"], event["account"]) == (member, account) and event.get("quantity"):
                lots[event["instrument"], (event["type"] == "trade" and self._value_date(event)) or None].append(event)
        holdings = defaultdict(list)
        for (name, _), events in lots.items():
            share = {"instrument": name, "kind": "share", "underlying": name, "multiplier": 1}
            spec = self.get("instrument", name) or share
            holdings[spec["underlying"]].append((spec, events))
        return holdings

    def _scenario_gains(self, spec, mark):
        """The gain of one unit at each point of the grid, then at the two extremes. None if it cannot be moved."""
        share = self.get("underlying", spec["underlying"])
        base = self.base_price(spec) if spec["kind"] == "option" else mark
        if base is None:
            return None
        reach = max(abs(base) * share["price_range"], share.get("min_price_move", 0))
        far, cover = share.get("extreme_move", 0) * reach, share.get("extreme_cover", 0.35) * ("extreme_move" in share)
        is_normal = spec.get("model") == "normal" if spec["kind"] == "option" else share["kind"] == "commodity"
        extremes = [base - far if is_normal else max(base - far, min(base, 0)), base + far]
        if spec["kind"] != "option":
            return [move * reach for move in MOVES for _ in range(3)] + [cover * (each - base) for each in extremes]
        v, shift = self.volatility(spec) or 0, share.get("volatility_range", 0)
        volatilities = (v + shift, v, max(v - shift, min(v, 0.01)))
        ahead = share.get("look_ahead_days", 0) / 365
        grid = [self.option_value(spec, base + move * reach, v, ahead) - mark for move in MOVES for v in volatilities]
        return grid + [cover * (self.option_value(spec, each, v, ahead) - mark) for each in extremes]

    def _delta(self, spec):
        if spec["kind"] != "option":
            return 1
        share, base, v = self.get("underlying", spec["underlying"]), self.base_price(spec), self.volatility(spec) or 0
        step = 5e-4 * max(abs(base), share.get("min_price_move", 0), v * (spec.get("model") == "normal"))
        return (self.option_value(spec, base + step, v) - self.option_value(spec, base - step, v)) / (2 * step)

    def _expiry(self, spec):
        spec = self.get("instrument", spec["on"]) if "on" in spec else spec
        return self._years_to(spec["expiry"]) if spec["kind"] not in ("share", "loan") else None

    def _underlying_figures(self, share, holdings):
        """In the units of the underlying's quotes, with the gain at each price that an offset group takes."""
        figures, gains, complete, deltas = defaultdict(float), [0.0] * 95, True, defaultdict(float)
        for spec, events in holdings:
            kind, mark = spec["kind"], self.mark(spec)
            lots = [(event["quantity"] * spec["multiplier"], event["price"], event["type"]) for event in events]
            net = round(sum(event["quantity"] for event in events), 6) * spec["multiplier"]
            cost = sum(units * price for units, price, _ in lots)
            # The engine rounds a cost to 0.0001 of the currency, and a corrected multiplier magnifies that.
            figures["error"] += len(lots) * 5e-5 * spec["multiplier"] / share.get("price_scale", 1)
            if kind == "loan":
                net = min(net, 0)
            elif kind == "option":
                figures["unsettled"] -= sum(units * price for units, price, source in lots if source == "trade")
            elif kind == "future":
                figures["unsettled"] += net * (mark or 0) - cost if mark is not None or not net else 0
            else:
                sides = [[(abs(units), price) for units, price, _ in lots if units * sign > 0] for sign in (1, -1)]
                bought, sold = (sum(units for units, _ in side) for side in sides)
                buying, selling = (sum(u * p for u, p in side) / (sum(u for u, _ in side) or 1) for side in sides)
                figures["receivables"] += min(bought, sold) * (selling - buying)
            if not net:
                continue
            figures["minimum"] += max(-net, 0) * share.get("short_option_minimum", 0) * (kind == "option")
            unit_gains = None if mark is None else self._scenario_gains(spec, mark)
            complete &= unit_gains is not None and (kind != "option" or self.volatility(spec) is not None)
            if mark is not None and kind != "future":
                entry_price = 0 if kind in ("option", "loan") else buying if net > 0 else selling
                figures["market_value"] += net * (mark - entry_price)
            if unit_gains:
                gains = [gain + net * unit for gain, unit in zip(gains, unit_gains, strict=True)]
                deltas[self._expiry(spec)] += net * self._delta(spec)
                if kind == "option":
                    size = max(abs(self.base_price(spec)), spec["strike"])
                    figures["error"] += 2 * abs(net) * size * MODEL_ERROR[spec["exercise"]]
        spread = min(sum(max(sign * each, 0) for each in deltas.values()) for sign in (1, -1))
        loss = max(0, -min(gains))
        figures["change_value"] = max(loss + spread * share.get("calendar_spread", 0), figures["minimum"])
        points = [min(gains[start : start + 3]) for start in range(0, 93, 3)]
        return figures, complete, points + (gains[93:] if "extreme_move" in share else [points[0], points[-1]])

    def _offset_credit(self, points, rooms):
        def loss(names, allowance):
            at_each = zip(*(points[name] for name in names), strict=True)
            return max([0, *(-sum(min(gain, gain * allowance) for gain in gains) for gains in at_each)])

        credit = 0
        for group in self.latest["offset_group"].values():
            names = points.keys() & group["underlyings"]
            separate = sum(loss([name], 1) for name in names)
            most = min(group.get("cap", 0.8) * (separate - loss(names, 1)), sum(rooms[name] for name in names))
            credit += min(separate - loss(names, group["allowance"]), most)
        return credit

    def swap_figures(self, member, account):
        """By currency, with whether it has a curve to discount on."""
        trades = [each for key, each in self.latest["otc_trade"].items() if key[:2] == (member, account)]
        for currency in {each["currency"] for each in trades}:
            curves = {key[1]: each["points"] for key, each in self.latest["curve"].items() if key[0] == currency}
            own, today = [x for x in trades if x["currency"] == currency], self.clock.astimezone(self._zone()).date()
            figures = slow_swaps.figures(own, curves, self.get("curve_scenarios", currency), today)
            yield currency, figures, bool(curves.keys() & {None, slow_swaps.OVERNIGHT[currency]})

    def requirement(self, member, account):
        """The account's figures, with `error`: how far model error and rounding may move any of them."""
        currency = self.get("account", member, account)["currency"]
        f = dict.fromkeys(["market_value", "change_value", "receivables", "unsettled", "minimum", "error"], 0.0)
        f |= {"otc_im": 0.0, "basis": 0.0}
        points, rooms, foreign = {}, {}, defaultdict(float)
        complete = not any((event.get("member"), event.get("account")) == (member, account) for event in self.held)
        for name, holdings in self.holdings(member, account).items():
            share = self.get("underlying", name)
            figures, valued, gains = self._underlying_figures(share, holdings)
            rate = self.fx_rate(share["currency"], currency)
            complete &= valued and (rate is not None or not any(figures[name] for name in figures.keys() - {"error"}))
            worth = share.get("price_scale", 1) * (rate or 0)
            for figure, value in figures.items():
                f[figure] += value * worth
            points[name], rooms[name] = (
                [each * worth for each in gains],
                (figures["change_value"] - figures["minimum"]) * worth,
            )
            if share["currency"] != currency:
                foreign[share["currency"]] += worth * (
                    figures["market_value"] + figures["receivables"] + figures["unsettled"]
                )
        for source, figures, has_curve in self.swap_figures(member, account):
            rate = self.fx_rate(source, currency)
            complete &= has_curve and rate is not None
            for figure, value in figures.items():
                f[figure] += value * (rate or 0)
            foreign[source] += figures["unsettled"] * (rate or 0) * (source != currency)
        f["offset_credit"] = self._offset_credit(points, rooms)
        f["fx_im"] = sum(map(abs, foreign.values())) * self._setting("fx_range", 0)
        firm = self.get("member", member) or {}
        scale = max(1, (self.get("lambda", firm.get("credit_group", member)) or {"value": 1})["value"])
        f["riva"] = f["change_value"] - f["market_value"] - f["receivables"]
        f["clean_im"] = f["change_value"] - f["offset_credit"] + f["fx_im"] + f["otc_im"]
        f["im_lambda"] = f["clean_im"] * (scale - 1)
        f["im_rc"] = (f["clean_im"] + f["im_lambda"]) * (firm.get("risk_coefficient", 1) - 1)
        f["im"] = f["clean_im"] + f["im_lambda"] + f["im_rc"]
        f["total"] = max(0, f["im"] - f["market_value"] - f["receivables"] - f["unsettled"])
        f["error"] *= scale * firm.get("risk_coefficient", 1)
        return f | {"complete": complete}

    def collateral(self, member, margin_account, currency):
        total = 0.0
        for (*owner, asset), pledge in self.latest["collateral"].items():
            if owner != [member, margin_account]:
                continue
            if share := self.get("underlying", asset):
                market_value = max(self.spot(asset) or 0, 0) * share.get("price_scale", 1)
                value, source = market_value * (1 - share.get("haircut", 1)), share["currency"]
                is_own = share.get("issuer") in (member, (self.get("member", member) or {}).get("credit_group", member))
                counted = 0 if is_own else 1 - (source != currency) * self._setting("fx_range", 0)
            else:
                value, source, counted = 1 - (asset != currency) * self._setting("fx_haircut", 0), asset, 1
            total += (
                counted * pledge["quantity"] * pledge.get("unit_value", value) * (self.fx_rate(source, currency) or 0)
            )
        return total
