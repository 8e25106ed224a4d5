"""A statement as sheets. A new column goes last, so that the others keep their places."""

from collections import defaultdict
from decimal import Decimal

from marginwire_streams.console.tables import Row
from marginwire_streams.formats.exports import Sheet

CHARGES = ["offset_credit", "fx_im"]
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
COVER = ["requirement", "collateral", "excess", "called"]
CALL = ["call_id", "due", "overdue"]
PLEDGE = ["quantity", "price", "market_value", "haircut", "value"]
DUE = ["amount", "quantity"]


def correction_text(row: Row) -> str:
    shares = f" and {row['quantity']:+,} shares" if row["quantity"] else ""
    when = f"settles on {row['value_date']}" if row["id"] else "the next close publishes it"
    earlier = f" (settlement {', '.join(row['settlements'])})" if row["settlements"] else ""
    return (
        f"{Decimal(row['amount']):+,} {row['currency']}{shares} of {row['kind'].replace('_', ' ')} in {row['subject']} "
        f"for the close of {row['close_date']}{earlier}, as {row['reason']}; {when}"
    )


def covers_of(statement: Row) -> list[Row]:
    """Each margin account, with its call in the same row."""
    calls = (each["call"] or {} for each in statement["margin_accounts"])
    return [
        x | call | {"called": call.get("amount")} for x, call in zip(statement["margin_accounts"], calls, strict=True)
    ]


def _by_underlying(statement: Row) -> Sheet:
    """It is all that a CSV file holds, so each row also has its margin account's collateral and call."""
    covers, pledges = {(x["member"], x["margin_account"]): x for x in covers_of(statement)}, defaultdict(list)
    for each in statement["pledges"]:
        pledges[each["member"], each["margin_account"]].append(f"{each['quantity']} {each['asset']} = {each['value']}")
    rows = []
    for account in statement["accounts"]:
        key = account["member"], account["margin_account"]
        about = {name: covers[key].get(name) for name in COVER + CALL} | {"pledges": pledges[key]}
        about |= {"date": statement["date"], "account_total": account["total"]}
        about |= {"corrections": list(map(correction_text, account["corrections"]))}
        rows += [account | row | about for row in account["underlyings"] or [{"margin": account["total"]}]]
    labels, amounts = ["date", "member", "account", "currency", "underlying", "market_group"], [*PARTS, "account_total"]
    columns = [*labels, *amounts, "complete", "warnings", "corrections", "offset_group", *CLEAN_PARTS]
    columns += ["margin_account", *COVER, *CALL, "pledges"]
    return Sheet("Statement", rows, columns, amounts + CLEAN_PARTS + COVER)


def statement_sheets(statement: Row) -> list[Sheet]:
    corrections = [account | row for account in statement["accounts"] for row in account["corrections"]]
    corrected = ["member", "account", "status", "id", "value_date", "kind", "subject", "currency", *DUE]
    owner, due = ["member", "margin_account", "currency"], ["member", "account", "value_date", "status", "kind"]
    return [
        _by_underlying(statement),
        *[Sheet("Corrections", corrections, [*corrected, "close_date", "settlements", "reason"], DUE)]
        * bool(corrections),
        Sheet("Cover and calls", covers_of(statement), [*owner, *COVER, *CALL, "complete", "warnings"], COVER),
        Sheet("Collateral", statement["pledges"], [*owner, "asset", *PLEDGE, "warning"], PLEDGE),
        Sheet("Settlements", statement["settlements"], [*due, "currency", "underlying", *DUE], DUE),
    ]
