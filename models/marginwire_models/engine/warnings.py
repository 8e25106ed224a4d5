"""An account's warnings in words."""

from collections import Counter

from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.margin.totals import is_too_large
from marginwire_models.market import valuation
from marginwire_models.market.series import Kind
from marginwire_models.otc.state import State

MAX_WARNINGS = 20

_OF_SERIES = {
    valuation.NO_PRICE: "{series} has no price, nor has its underlying {underlying}",
    valuation.NO_VOLATILITY: "{series} has no volatility",
    valuation.NOT_POSITIVE: "{series} is on a price below zero, which needs the normal model",
    valuation.NOT_IMPLIED: "no volatility can be implied from the price of {series}; the old one is in use",
    valuation.IMPLIED_APART: "the volatility of {series} was implied against a price of another time; quote it again",
    valuation.NO_MOVE: "{series} is on a price of zero, which the grid does not move without a min_price_move",
    valuation.STALE_QUOTE: "the price of {series} is stale",
    valuation.SUSPECT_QUOTE: "{series} is valued on a suspect price or volatility",
}
_OF_UNDERLYING = {
    valuation.NO_UNDERLYING_PRICE: "{underlying} has no price",
    valuation.STALE: "the price of {underlying} is stale",
    valuation.SUSPECT: "the price of {underlying} is suspect",
    valuation.SUSPECT_CURVE: "the {currency} curve is suspect",
    valuation.SUSPECT_FX: "the FX rate from {currency} to {target} is suspect",
    valuation.NO_CURVE: "there is no {currency} curve; a rate of 0 is in use",
    valuation.NO_FX: "there is no FX rate from {currency} to {target}; {underlying} is left out",
    valuation.TOO_LARGE: "the holdings in {underlying} are too large to margin; the figures are capped",
}


def account_warnings(state: State, slot: int) -> list[str]:
    """Those that make the account incomplete come first."""
    account, row = state.accounts.definitions[slot], state.accounts.table[slot]
    found = {(False, f"an event is held until {name} is known") for name in state.held.awaited.get(slot, ())}
    found |= {(False, reason) for reason in +state.set_aside.reasons.get(slot, Counter())}
    if row["member_unknown"]:
        found.add((True, f"member {account.member} has not been sent; a risk coefficient of 1 is in use"))
    for group, currency in state.concentration.unconverted.get(slot, {}).items():
        found.add((False, f"there is no FX rate to {currency}, so the concentration limit of {group} is not checked"))
    if is_too_large(row):
        found.add((False, "the account is too large to margin; the figures are capped"))
    for book in state.books.values():
        cell = book.positions.cell_of.get(slot)
        if cell is not None and (problems := int(book.positions.cells["problems"][cell])):
            found |= _cell_warnings(book, slot, problems, account.currency)
    for otc_book in state.otc.books.values():
        found |= otc_book.warnings(slot, account.currency)
    texts = [text for _, text in sorted(found)]
    if len(texts) > MAX_WARNINGS:
        return [*texts[:MAX_WARNINGS], f"and {len(texts) - MAX_WARNINGS} more"]
    return texts


def _cell_warnings(book: UnderlyingBook, slot: int, problems: int, target: str) -> set[tuple[bool, str]]:
    names = {"underlying": book.listing.id, "currency": book.listing.definition.currency, "target": target}
    found = _texts(_OF_UNDERLYING, problems, names)
    if problems & valuation.OF_SERIES:
        holdings = book.positions.of_account(slot)
        # Lent shares are not at risk, so they are not in the signature that says when warnings change either.
        is_lent = (book.table["kind"][holdings["series"]] == Kind.LOAN) & (holdings["bought"] > holdings["sold"])
        for held in holdings["series"][(holdings["bought"] != holdings["sold"]) & ~is_lent].tolist():
            found |= _texts(_OF_SERIES, int(book.table["problems"][held]), names | {"series": book.series[held].id})
    return found


def _texts(templates: dict[int, str], problems: int, names: dict[str, str]) -> set[tuple[bool, str]]:
    return {
        (not flag & valuation.MAY_BE_TOO_LOW, text.format(**names))
        for flag, text in templates.items()
        if problems & flag
    }
