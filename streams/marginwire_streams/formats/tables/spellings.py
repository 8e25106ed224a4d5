"""Fields that tables spread over several columns, or join in one."""

import re

from marginwire_streams.formats.reading import BadCell
from marginwire_streams.formats.tables.definitions import Fields
from marginwire_streams.formats.tables.occ import occ_terms


def sign_quantity(fields: Fields) -> None:
    if fields.get("action") in ("buy", "sell") and fields.setdefault("side", fields["action"]) == fields["action"]:
        del fields["action"]
    if "long" in fields or "short" in fields:
        if fields.get("long", 0) < 0:
            raise BadCell("`long` is below zero")
        net = round(fields.pop("long", 0.0) - abs(fields.pop("short", 0.0)), 6)
        if fields.setdefault("quantity", net) != net:
            raise BadCell(f"`quantity` is {fields['quantity']:g}, but long less short is {net:g}")
    if (side := fields.pop("side", None)) and "quantity" in fields:
        if side == "buy" and fields["quantity"] < 0:
            raise BadCell("`quantity` is below zero on a buy")
        fields["quantity"] = abs(fields["quantity"]) if side == "buy" else 0.0 - abs(fields["quantity"])


def name_series(fields: Fields) -> None:
    """A row that names only its underlying gets an id from its terms."""
    if fields.get("kind") in ("call", "put"):
        fields["right"], fields["kind"] = fields["kind"], "option"
    if fields.get("strike") == 0 and "right" not in fields:  # how many exports leave it empty
        del fields["strike"]
    name, underlying = fields.get("instrument"), fields.get("underlying")
    if name and (symbol := occ_terms(name)):
        fields["instrument"] = symbol["instrument"]
        for term in ("strike", "right"):
            if fields.get(term, symbol[term]) != symbol[term]:
                raise BadCell(f"`{term}` is {fields[term]}, but the symbol says {symbol[term]}")
        if fields.get("expiry") == symbol["expiry"][:10]:
            del fields["expiry"]
    elif underlying and name in (None, underlying):
        option = f"-{fields.get('right', '')[:1].upper()}{fields['strike']:.10g}" if "strike" in fields else ""
        fields["instrument"] = f"{underlying}-{fields['expiry'][:10]}{option}" if "expiry" in fields else underlying


def pair_of(text: str) -> tuple[str, str] | None:
    found = re.fullmatch(r"([A-Z]{3})[/. _-]?([A-Z]{3})(=X)?", text.upper())
    return (found[1], found[2]) if found else None


def split_pair(fields: Fields) -> None:
    if "pair" in fields:
        if not (pair := pair_of(fields.pop("pair"))):
            raise BadCell("`pair` is not two currencies, such as EUR/NOK")
        fields["base"], fields["quote"] = pair
