"""An account's explanation, for a terminal."""

from decimal import Decimal

from marginwire_streams.console.tables import Row, print_table
from marginwire_streams.console.text import printable
from marginwire_streams.formats.statements import CHARGES, correction_text


def money(amount: str) -> str:
    return f"{Decimal(amount):,}"


def steps_to_total(view: Row) -> list[Row]:
    figures = view["requirement"]
    steps = [("clean IM", figures["clean_im"])]
    if Decimal(figures["offset_credit"]) or Decimal(figures["fx_im"]):
        swaps = sum(Decimal(each["clean_im"]) - Decimal(each["fx_im"]) for each in view["underlyings"] if "otc" in each)
        steps = [
            ("change value", figures["change_value"]),
            ("− offset credit", figures["offset_credit"]),
            ("+ FX IM", figures["fx_im"]),
            *[("+ OTC IM", str(swaps))] * bool(swaps),
            ("= clean IM", figures["clean_im"]),
        ]
    steps += [
        (f"+ λ {view['lambda']:g}", figures["im_lambda"]),
        (f"+ risk coefficient {view['risk_coefficient']:g}", figures["im_rc"]),
        ("+ concentration", figures["im_concentration"]),
        *((f"− {name.replace('_', ' ')}", figures[name]) for name in ("market_value", "receivables", "unsettled")),
        ("= total, at least 0", figures["total"]),
    ]
    return [{"step": step, view["currency"]: amount} for step, amount in steps]


def _loses(underlying: Row) -> bool:
    return bool(min(*map(min, underlying["grid"]), *(each["gain"] for each in underlying["extremes"])) < 0)


def worst_scenario(underlying: Row) -> str:
    worst, is_otc = underlying.get("worst", {}), underlying.get("otc")
    if not (Decimal(underlying["clean_im"]) if is_otc else _loses(underlying)):
        return "no scenario loses"
    if is_otc:
        return f"IM from curve scenario {worst['scenario']} of {worst['of']}"
    price = f"{worst['step']:+g}/15 of the range" + (
        f", at {worst['price']:,.6g}" if worst["price"] is not None else ""
    )
    counted = f", an extreme scenario that counts {100 * underlying['extreme_cover']:g}%" if worst["extreme"] else ""
    later = f", {days:g} {'day' if days == 1 else 'days'} on" if (days := underlying["look_ahead_days"]) else ""
    return f"worst at price {price}, volatility {worst['volatility']}{later}{counted}"


def _title(underlying: Row) -> str:
    parts = [f"margin {money(underlying['margin'])}", worst_scenario(underlying)]
    if Decimal(underlying["offset_credit"]):
        parts.append(f"offset credit {money(underlying['offset_credit'])} in {underlying['offset_group']}")
    if Decimal(underlying["fx_im"]):
        parts.append(f"FX IM {money(underlying['fx_im'])}")
    return f"{underlying['underlying']}: {'; '.join(parts)}"


def print_explanation(view: Row) -> None:
    print_table(
        f"{view['member']} {view['account']} at {view['time']}", steps_to_total(view), ["step"], [view["currency"]]
    )
    cover, call = view["cover"], view["call"]
    amounts = ", ".join(f"{name} {money(cover[name])}" for name in ("requirement", "collateral", "excess"))
    lines = [f"Margin account {cover['margin_account']}: {amounts}"]
    if call:
        lines.append(
            f"Open call of {money(call['amount'])}, {'overdue since' if call['overdue'] else 'due'} {call['due']}"
        )
    if not view["requirement"]["complete"]:
        lines.append("INCOMPLETE: the margin may be too low")
    lines += [f"warning: {warning}" for warning in view["requirement"]["warnings"] + cover["warnings"]]
    lines += [f"not charged: {risk}" for risk in view["uncharged"]]
    lines += [f"correction: {correction_text(row)}" for row in view["corrections"]]
    print("\n".join(map(printable, lines)), end="\n\n")
    for underlying in sorted(view["underlyings"], key=lambda each: -Decimal(each["margin"])):
        figures = [
            "quantity",
            "mark",
            "market_value",
            "receivables",
            "unsettled",
            "clean_im" if underlying.get("otc") else "change_value",
        ]
        print_table(_title(underlying), underlying["positions"], ["instrument", "kind"], figures)


def print_change(view: Row) -> None:
    currency = view["currency"]
    rows = [
        {"cause": f"total at {view['from']['time']}", currency: view["from"]["total"]},
        *({"cause": f"+ {cause}", currency: amount} for cause, amount in view["parts"].items()),
        {"cause": f"= total at {view['to']['time']}", currency: view["to"]["total"]},
    ]
    print_table(f"{view['member']} {view['account']}", rows, ["cause"], [currency])
    underlyings = [x | x["parts"] | {"underlying": x["underlying"] or "(the floor at 0)"} for x in view["underlyings"]]
    print_table("By underlying", underlyings, ["underlying"], [*view["parts"], "change"], if_any=True)
    print_table("Parameters", view["parameters"], ["of", "parameter", "from", "to"], ["amount"], if_any=True)
    labels = ["time", "trade_id", "kind", "instrument"]
    print_table("Trades", view["trades"], labels, ["quantity", "price", "amount"], if_any=True)
    for note in view["notes"]:
        print(printable(f"note: {note}"))


def _figures(standing: Row) -> Row:
    names = (*CHARGES, "im", "im_concentration", "market_value", "unsettled", "total")
    figures = {name: standing["requirement"][name] for name in names}
    figures |= {name: standing["cover"][name] for name in ("collateral", "excess")}
    return figures | {"called": standing["call"]["amount"] if standing["call"] else "0"}


def print_what_if(answers: list[Row]) -> None:
    if not answers:
        print("No account changes.")
    for answer in answers:
        before, after = _figures(answer["before"]), _figures(answer["after"])
        rows = [
            {
                "figure": name.replace("_", " "),
                "before": before[name],
                "after": after[name],
                "change": Decimal(after[name]) - Decimal(before[name]),
            }
            for name in before
            if name not in CHARGES or Decimal(before[name]) or Decimal(after[name])
        ]
        print_table(
            f"{answer['member']} {answer['account']}, in {answer['currency']}",
            rows,
            ["figure"],
            ["before", "after", "change"],
        )
        lines = [
            f"would publish: margin call {event['status']}, {money(event['amount'])}"
            if event["type"] == "margin_call"
            else f"would publish: {event['limit']} limit {event['status']}, {event['subject']}"
            for event in answer["events"]
        ]
        lines += [
            f"{row['limit']} limit {row['subject']}: {row['used']:.0%} used" for row in answer["after"]["headroom"][:3]
        ]
        if not answer["after"]["requirement"]["complete"]:
            lines.append(f"INCOMPLETE: {'; '.join(answer['after']['requirement']['warnings'])}")
        print("\n".join(map(printable, lines)), end="\n\n")
