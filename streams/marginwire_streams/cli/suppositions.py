"""Trades and shocks, as a command line spells them."""

import re
from typing import TYPE_CHECKING, Annotated

import typer

from marginwire_streams.console.errors import CannotRun

if TYPE_CHECKING:
    from marginwire_models.queries.what_if import Deal, Shock

TRADE = "'QUANTITY INSTRUMENT [@ PRICE]'"
PriceShocks = Annotated[list[str] | None, typer.Option(metavar="[UNDERLYING=]CHANGE", help="Of prices, such as -10%.")]
RateShock = Annotated[str | None, typer.Option(metavar="CHANGE", help="Added to every curve, such as +0.5%.")]
_NUMBER = r"[-+]?\d+(?:\.\d+)?"


def deal_of(text: str) -> "Deal":
    from marginwire_models.queries.what_if import Deal

    if not (found := re.fullmatch(rf"\s*({_NUMBER})\s+(.+?)(?:\s*@\s*({_NUMBER}))?\s*", text)):
        raise CannotRun(
            f"--trade {text!r} must be QUANTITY INSTRUMENT, or with @ PRICE, such as '-10 HAVBRIS-JUN @ 190'"
        )
    return Deal(found[2], float(found[1]), float(found[3]) if found[3] else None)


def _shock(option: str, text: str) -> "Shock":
    from msgspec import ValidationError, convert

    from marginwire_models.queries.what_if import Shock

    if not (found := re.fullmatch(rf"(?:(.+)=)?\s*({_NUMBER})\s*(%?)", text)):
        raise CannotRun(
            f"{option} {text!r} must be a change, alone or after an underlying, such as -10% or HAVBRIS=-10%"
        )
    size = float(found[2]) / (100 if found[3] else 1)
    if abs(size) >= 1 and not found[3]:
        raise CannotRun(f"{option} {text!r} is ambiguous: write {found[2]}%, or a fraction such as 0.1")
    try:
        return convert({"underlying": found[1], "price" if option == "--shock" else option[2:]: size}, Shock)
    except ValidationError as error:
        raise CannotRun(f"{option} {text!r} is out of range: {str(error).partition(' - at')[0]}") from None


def shocks_of(prices: list[str] | None, volatilities: list[str] | None, rates: str | None) -> list["Shock"]:
    given = {"--shock": prices, "--volatility": volatilities, "--rates": [rates] if rates else None}
    return [_shock(option, text) for option, texts in given.items() for text in texts or ()]
