"""The members' daily statement, and their headroom."""

from itertools import groupby
from operator import itemgetter

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.account import limits_used, statement
from marginwire_models.queries.directory import account_slots, house_date
from marginwire_schemas.fields import time_text
from marginwire_streams.console.tables import Row, print_json, print_table
from marginwire_streams.console.text import printable
from marginwire_streams.formats.exports import Sheet, print_sheets
from marginwire_streams.reports.corrections import correction_sheets, correction_text, print_corrections
from marginwire_streams.reports.margins import CHARGES, charges_in

PARTS = [
    "clean_im",
    "im_lambda",
    "im_rc",
    "im",
    "im_concentration",
    "market_value",
    "receivables",
    "unsettled",
    "margin",
]
CLEAN_PARTS = ["change_value", *CHARGES]
HEADROOM = ["value", "threshold", "left", "used"]
NO_LIMITS = """No account uses any part of a limit.
A position limit needs `listed_shares` or `open_interest` on an underlying, and contracts that settle physically.
A concentration limit needs a `concentration_limit` event."""


def print_statement(engine: Engine, member: str | None, form: str) -> None:
    day, accounts = house_date(engine), [statement(engine, slot) for slot in account_slots(engine, member)]
    if form == "json":
        print_json({"date": day, "time": time_text(engine.clock), "accounts": accounts})
    elif form in ("csv", "xlsx"):
        rows = [
            account | row | {"date": day, "account_total": account["total"], "corrections": texts}
            for account in accounts
            for texts in [[correction_text(each) for each in account["corrections"]]]
            for row in account["underlyings"] or [{"margin": account["total"]}]
        ]
        labels = ["date", "member", "account", "currency", "underlying", "market_group"]
        amounts = [*PARTS, "account_total"]
        columns = [*labels, *amounts, "complete", "warnings", "corrections", "offset_group", *CLEAN_PARTS]
        print_sheets([Sheet("Statement", rows, columns, amounts + CLEAN_PARTS), *correction_sheets(accounts)], form)
    else:
        for name, owned in groupby(accounts, itemgetter("member")):
            _print_member(f"Statement of {name} for {day}", list(owned))


def _print_member(title: str, accounts: list[Row]) -> None:
    rows = []
    for account in accounts:
        rows += [account | row for row in account["underlyings"]]
        rows.append(account | {"underlying": "= total", "margin": account["total"]})
    charges = charges_in(accounts)
    print_table(title, rows, ["account", "currency", "underlying"], ["change_value"] * bool(charges) + charges + PARTS)
    for account in accounts:
        print_corrections(account)
        if account["warnings"]:
            state = "warning" if account["complete"] else "INCOMPLETE"
            print(printable(f"{state}: {account['account']}: {'; '.join(account['warnings'])}"))


def print_headroom(engine: Engine, member: str | None, form: str) -> None:
    rows = [row for slot in account_slots(engine, member) for row in limits_used(engine, slot)]
    labels = ["member", "account", "limit", "subject", "currency", "tier"]
    if form == "json":
        print_json(rows)
    elif form in ("csv", "xlsx"):
        print_sheets([Sheet("Headroom", rows, labels + HEADROOM, HEADROOM)], form)
    elif rows:
        print_table("Headroom", rows, labels, HEADROOM)
    else:
        print(NO_LIMITS)
