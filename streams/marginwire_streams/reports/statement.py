"""The members' daily statement, and their headroom."""

import sys
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from urllib.parse import quote

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.console.tables import Row, print_json, print_lines, print_table
from marginwire_streams.formats import iso20022
from marginwire_streams.formats.exports import Sheet, print_sheets
from marginwire_streams.formats.statements import (
    COVER,
    DUE,
    PARTS,
    PLEDGE,
    correction_text,
    covers_of,
    statement_sheets,
)
from marginwire_streams.reports.margins import charges_in

HEADROOM = ["value", "threshold", "left", "used"]
NO_LIMITS = """No account uses any part of a limit.
A position limit needs `listed_shares` or `open_interest` on an underlying, and contracts that settle physically.
A concentration limit needs a `concentration_limit` event."""


def print_statement(statement: Row, form: str) -> None:
    if form == "json":
        print_json(statement)
    elif form in ("csv", "xlsx"):
        print_sheets(statement_sheets(statement), form)
    else:
        for name, owned in groupby(statement["accounts"], itemgetter("member")):
            print_accounts(f"Statement of {name} for {statement['date']}", list(owned))
            lists = ("margin_accounts", "pledges", "settlements")
            print_cover({each: [row for row in statement[each] if row["member"] == name] for each in lists})


def print_accounts(title: str, accounts: list[Row]) -> None:
    rows = []
    for account in accounts:
        rows += [account | row for row in account["underlyings"]]
        rows.append(account | {"underlying": "= total", "margin": account["total"]})
    charges = charges_in(accounts)
    print_table(title, rows, ["account", "currency", "underlying"], ["change_value"] * bool(charges) + charges + PARTS)
    for account in accounts:
        print_lines(f"correction: {account['account']}: {correction_text(row)}" for row in account["corrections"])
        if account["warnings"]:
            state = "warning" if account["complete"] else "INCOMPLETE"
            print_lines([f"{state}: {account['account']}: {'; '.join(account['warnings'])}"])


def print_cover(view: Row) -> None:
    """One member's margin accounts, collateral and settlements."""
    print_table("Cover and calls", covers_of(view), ["margin_account", "currency", "call_id", "due"], COVER)
    print_table("Collateral", view["pledges"], ["margin_account", "asset"], PLEDGE, if_any=True)
    print_lines(f"warning: {each['margin_account']}: {each['warning']}" for each in view["pledges"] if each["warning"])
    labels = ["value_date", "account", "status", "kind", "underlying", "currency"]
    print_table("To settle", sorted(view["settlements"], key=itemgetter("value_date")), labels, DUE, if_any=True)


def write_messages(statement: Row, kind: str, output: str | None) -> None:
    """Each message is a document of its own, so several need a folder."""
    messages, what = iso20022.messages(statement, kind), "members" if kind == iso20022.REPORT else "open calls"
    try:
        if output and (Path(output).is_dir() or output.endswith("/")):
            Path(output).mkdir(parents=True, exist_ok=True)
            for name, message in messages.items():
                Path(output, f"{kind}-{quote(name, safe='')[:200]}.xml").write_bytes(message)
        elif len(messages) > 1:
            raise CannotRun(f"there are {len(messages)} {what}; give --member, or a folder such as --output messages/")
        elif messages:
            [message] = messages.values()
            Path(output).write_bytes(message) if output else sys.stdout.buffer.write(message)
    except OSError as error:
        raise CannotRun(f"cannot write {output}: {error.strerror}") from None
    if not messages:
        print(f"there are no {what}, so nothing is written", file=sys.stderr)


def print_headroom(rows: list[Row], form: str) -> None:
    labels = ["member", "account", "limit", "subject", "currency", "tier"]
    if form == "json":
        print_json(rows)
    elif form in ("csv", "xlsx"):
        print_sheets([Sheet("Headroom", rows, [*labels, *HEADROOM, "complete"], HEADROOM)], form)
    elif rows:
        print_table("Headroom", rows, labels, HEADROOM)
        print_lines(dict.fromkeys(f"INCOMPLETE: {x['member']} {x['account']}" for x in rows if not x["complete"]))
    else:
        print(NO_LIMITS)
