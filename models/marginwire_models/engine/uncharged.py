"""The risks that an account holds while their charges are off, in words."""

import numpy as np

from marginwire_models.margin.uncharged import risks_held, uncharged_in
from marginwire_models.otc.state import State
from marginwire_models.rules.charges import BASIS, CALENDAR_SPREAD, WRITTEN_OPTIONS
from marginwire_schemas.outputs import Notice

MOST_NAMED = 5
_RISKS = {
    WRITTEN_OPTIONS: ("written options", "a `short_option_minimum`"),
    CALENDAR_SPREAD: ("a calendar spread", "a `calendar_spread`"),
    BASIS: ("basis between indices", "a `basis_range`, and a curve for each index"),
}


def uncharged_risks(state: State, slot: int) -> list[str]:
    """As the account stands."""
    held = {book.name: BASIS * book.has_uncharged_basis(slot) for book in state.otc.at_work().values()}
    for name, book in state.books.items():
        if slot in book.positions.cell_of and not state.is_suspended(name):
            start, count = book.positions.cells[["start", "count"]][book.positions.cell_of[slot]].item()
            held[name] = risks_held(book.positions.at_risk[start : start + count], book.table, uncharged_in(book))
    texts = []
    for bit, (risk, parameter) in _RISKS.items():
        if names := sorted(name for name, bits in held.items() if bits & bit):
            more = f" and {len(names) - MOST_NAMED} more" if names[MOST_NAMED:] else ""
            texts.append(f"{risk} in {', '.join(names[:MOST_NAMED])}{more}, which needs {parameter}")
    return texts


def tell_uncharged(state: State) -> None:
    """Once for each account and risk."""
    accounts, state.accounts.has_untold = state.accounts, False
    untold = accounts.table["uncharged"] & ~accounts.table["told_uncharged"]
    for slot in np.flatnonzero(untold).tolist():
        owner, risks = accounts.definitions[slot], [text for bit, text in _RISKS.items() if untold[slot] & bit]
        message = (
            f"account {owner.account} holds {' and '.join(risk for risk, _ in risks)}, which the grid alone may charge "
            f"too little; set {' and '.join(parameter for _, parameter in risks)}. This is told once"
        )
        state.outbox.publish(Notice(owner.member, "charge_off", "info", message, account=owner.account))
    accounts.table["told_uncharged"] = accounts.table["uncharged"]
