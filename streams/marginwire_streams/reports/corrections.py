"""Corrections of earlier closes, for a terminal or a sheet."""

from decimal import Decimal

from marginwire_streams.console.tables import Row
from marginwire_streams.console.text import printable
from marginwire_streams.formats.exports import Sheet

LABELS = ["member", "account", "status", "id", "value_date", "kind", "subject", "currency"]


def correction_text(row: Row) -> str:
    shares = f" and {row['quantity']:+,} shares" if row["quantity"] else ""
    when = f"settles on {row['value_date']}" if row["id"] else "the next close publishes it"
    earlier = f" (settlement {', '.join(row['settlements'])})" if row["settlements"] else ""
    return (
        f"{Decimal(row['amount']):+,} {row['currency']}{shares} of {row['kind'].replace('_', ' ')} in {row['subject']} "
        f"for the close of {row['close_date']}{earlier}, as {row['reason']}; {when}"
    )


def print_corrections(account: Row) -> None:
    for row in account["corrections"]:
        print(printable(f"correction: {account['account']}: {correction_text(row)}"))


def correction_sheets(accounts: list[Row]) -> list[Sheet]:
    rows = [account | row for account in accounts for row in account["corrections"]]
    columns = [*LABELS, "amount", "quantity", "close_date", "settlements", "reason"]
    return [Sheet("Corrections", rows, columns, ["amount", "quantity"])] if rows else []
