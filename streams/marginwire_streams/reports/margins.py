"""Final margins, cover, open calls and breaches."""

from collections.abc import Iterable

import msgspec

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.in_force import in_force
from marginwire_schemas.outputs import REQUIREMENT_AMOUNTS, Cover, LimitBreach, MarginCall, Output, Requirement
from marginwire_streams.console.tables import Row, print_json, print_table
from marginwire_streams.console.text import printable
from marginwire_streams.formats.exports import Sheet, print_sheets
from marginwire_streams.formats.statements import CHARGES

ACCOUNT_COLUMNS = ["member", "account", "margin_account", "currency"]
ACCOUNT_COLUMNS += [*(name for name in REQUIREMENT_AMOUNTS if name not in CHARGES), "complete", "warnings", *CHARGES]
_IN_BREACH = ("opened", "delivery_proof_due")
_TABLE_FIGURES = ["market_value", "change_value", "receivables", "unsettled", "im", "im_concentration", "total"]
_COVER_LABELS = ["member", "margin_account", "currency", "call"]
_COVER_FIGURES = ["requirement", "collateral", "excess", "called"]
_BREACH_LABELS = ["member", "account", "limit", "subject", "status"]
_BREACH_FIGURES = ["value", "threshold"]


class Standing:
    """What a stream of outputs has left in force."""

    def __init__(self, outputs: Iterable[Output]) -> None:
        latest: dict[tuple[str, ...], Output] = {}
        for output in outputs:
            if isinstance(output, Requirement | Cover):
                latest[output.key()] = output
            elif isinstance(output, MarginCall):
                latest["call", *output.key()] = output
            elif isinstance(output, LimitBreach):
                latest["breach", *output.key(), output.limit, output.subject] = output
        rows: list[Row] = [msgspec.to_builtins(latest[key]) for key in sorted(latest)]
        self.accounts = [row for row in rows if row["type"] == "requirement"]
        self.covers = [row for row in rows if row["type"] == "cover"]
        self.calls = [row for row in rows if row["type"] == "margin_call" and row["status"] != "met"]
        self.breaches = [
            row for row in rows if row["type"] == "limit_breach" and (row["status"] in _IN_BREACH or row.get("tier"))
        ]

    @classmethod
    def of(cls, engines: Iterable[Engine], member: str | None) -> "Standing":
        return cls(each for engine in engines for each in in_force(engine, member))


def print_report(standing: Standing, form: str) -> None:
    if form == "json":
        print_json(vars(standing))
    elif form in ("csv", "xlsx"):
        accounts = Sheet("Accounts", standing.accounts, ACCOUNT_COLUMNS, REQUIREMENT_AMOUNTS)
        covers = Sheet(
            "Margin accounts", _covers(standing), [*_COVER_LABELS, *_COVER_FIGURES, "complete"], _COVER_FIGURES
        )
        breaches = Sheet("Limit breaches", standing.breaches, _BREACH_LABELS + _BREACH_FIGURES, _BREACH_FIGURES)
        print_sheets([accounts, covers, breaches], form)
    else:
        _print_tables(standing)


def _covers(standing: Standing) -> list[Row]:
    calls = {(call["member"], call["margin_account"]): call for call in standing.calls}
    covers = []
    for cover in standing.covers:
        call = calls.get((cover["member"], cover["margin_account"]), {})
        covers.append(cover | {"call": call.get("status"), "called": call.get("amount")})
    return covers


def charges_in(accounts: list[Row]) -> list[str]:
    """A terminal has no room for a column of zeros."""
    return [name for name in CHARGES if any(float(each[name] or 0) for each in accounts)]


def _print_tables(standing: Standing) -> None:
    figures = [*_TABLE_FIGURES[:2], *charges_in(standing.accounts), *_TABLE_FIGURES[2:]]
    marks = ["complete"] * (not all(each["complete"] for each in standing.accounts + standing.covers))
    accounts, covers = (
        [x | {"complete": "yes" if x["complete"] else "NO"} for x in each]
        for each in (standing.accounts, _covers(standing))
    )
    print_table("Accounts", accounts, ["member", "account", "currency", *marks], figures)
    print_table("Margin accounts", covers, _COVER_LABELS + marks, _COVER_FIGURES)
    if standing.breaches:
        print_table("Limit breaches", standing.breaches, _BREACH_LABELS, _BREACH_FIGURES)
    for row in standing.accounts + standing.covers:
        name = row.get("account", row["margin_account"])
        state = "INCOMPLETE" if row["type"] == "requirement" and not row["complete"] else "warning"
        if row["warnings"]:
            print(printable(f"{state}: {row['member']} {name}: {'; '.join(row['warnings'])}"))
