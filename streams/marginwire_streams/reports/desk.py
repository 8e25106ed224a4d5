"""The desk's answers, for a terminal."""

from itertools import groupby
from operator import itemgetter

from marginwire_models.queries.totals import AMOUNTS, COUNTS
from marginwire_streams.console.tables import Row, print_lines, print_table
from marginwire_streams.reports.explanation import money, print_what_if
from marginwire_streams.reports.statement import print_accounts, print_cover

_OWNER = ["member", "margin_account", "currency"]


def _warn(answer: Row) -> None:
    print_lines(f"warning: {each}" for each in answer["warnings"])


def print_stress(answer: Row) -> None:
    scenarios, worst = answer["scenarios"], answer["scenarios"][0]
    rows = [x | {"largest_groups": [group["credit_group"] for group in x["credit_groups"][:2]]} for x in scenarios]
    title = f"Cover two is {money(answer['cover_two'])} {answer['currency']} at {answer['time']}"
    print_table(title, rows, ["scenario", "largest_groups"], ["cover_two", "uncovered_loss", "called", "calls"])
    uncovered = [each for each in worst["margin_accounts"] if float(each["uncovered_loss"])]
    figures = ["owed", "collateral", "present_requirement", "uncovered_loss"]
    print_table(
        f"Uncovered losses under {worst['scenario']}", uncovered, [*_OWNER, "credit_group"], figures, if_any=True
    )
    worst = max(scenarios, key=lambda each: float(each["called"]))
    calls = sorted((each for each in worst["margin_accounts"] if each["call_rank"]), key=itemgetter("call_rank"))
    print_table(f"Calls under {worst['scenario']}", calls, _OWNER, ["requirement", "collateral", "call"], if_any=True)
    moves = [each | {"move": _move_text(each)} for each in answer["call_moves"]]
    print_table("The smallest move of every price that calls", moves, [*_OWNER, "move"], [], if_any=True)
    _warn(answer)


def _move_text(row: Row) -> str:
    if not row["move"]:
        return "none within 100%" if row["move"] is None else "called now"
    return f"{'about ' * row['is_estimate']}{row['move']:+.2%}"


def print_check(answer: Row) -> None:
    trade, largest = (
        f"{answer['quantity']:+,} {answer['instrument']} at {answer['price']:.10g}",
        answer["largest_quantity"],
    )
    verdict = "would be accepted" if answer["accepted"] else f"would be REFUSED: {'; '.join(answer['reasons'])}"
    most = "Any quantity would be accepted." if largest is None else f"The largest quantity accepted is {largest:,}."
    print_lines([f"{trade} {verdict}.", most, ""])
    print_what_if([answer])


def print_remedy(answer: Row) -> None:
    print_lines([f"{answer['message'][0].upper()}{answer['message'][1:]}.", ""])
    if answer["trades"]:
        title = f"Trades worth {money(answer['traded_value'])} {answer['currency']}"
        print_table(title, answer["trades"], ["instrument"], ["quantity", "price"])
        print_what_if([answer])


def print_totals(answer: Row) -> None:
    figures, unit = [*AMOUNTS, *COUNTS], f"in {answer['currency']} at {answer['time']}"
    print_table(f"Members, {unit}", answer["members"], ["member", "credit_group", "complete"], figures)
    print_table(f"Credit groups, {unit}", answer["credit_groups"], ["credit_group", "complete"], figures)
    _warn(answer)


def print_member(view: Row) -> None:
    outlook = view["outlook"]
    print_lines([f"Member {view['member']}, of credit group {view['credit_group']}, at {view['time']}", ""])
    print_cover(view | {"settlements": view["settlements"] + outlook["settlements"]})
    rows = [
        each
        | {when: each[when]["requirement"] for when in ("now", "tonight", "tomorrow")}
        | {"excess_tomorrow": each["tomorrow"]["excess"]}
        for each in outlook["margin_accounts"]
    ]
    title = f"The requirement at today's prices, until {outlook['tomorrow']}"
    print_table(
        title, rows, ["margin_account", "currency", "complete"], ["now", "tonight", "tomorrow", "excess_tomorrow"]
    )
    print_lines([f"Expiring today: {', '.join(outlook['expiries']) or 'nothing'}"])


def print_estimate(answer: Row) -> None:
    for member, accounts in groupby(answer["accounts"], itemgetter("member")):
        print_accounts(f"{member}'s margin on these positions alone, at {answer['time']}", list(accounts))
    print_lines(f"INCOMPLETE: {each}" for each in answer["problems"])


def print_preview(answer: Row) -> None:
    print_table("Requirements", answer["requirements"], _OWNER, ["before", "after"], if_any=True)
    print_table("Calls", answer["calls"], [*_OWNER, "status"], ["amount"], if_any=True)
    labels = ["member", "account", "limit", "subject", "status", "reason"]
    print_table("Limits", answer["breaches"], labels, ["value", "threshold"], if_any=True)
    lines = [
        f"The withdrawal would be {': '.join(filter(None, (x['status'], x.get('reason'))))}."
        for x in answer["decisions"]
    ]
    lines += [f"notice: {each['message']}" for each in answer["notices"]]
    counts = answer["counts"]
    lines.append(
        f"Requirements that would change: {counts['requirements']}. Calls issued or increased: {counts['called']}."
    )
    print_lines(lines + ["It would wait for a second person."] * answer["waits"])


def print_actions(answer: Row) -> None:
    labels = ["time", "sent_by", "member", "what", "status", "decided_by", "reason", "action_id"]
    print_table("Who did what", answer["actions"], labels, [])
