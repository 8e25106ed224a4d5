"""`explain` and `what-if`: on files, or on a running service's journal."""

from typing import Annotated

import typer

from marginwire_streams.cli.books import Book, BookBrokers, BookFiles, PrintJson
from marginwire_streams.cli.options import At, ClientConfig, MemberOption, Prefix, instant
from marginwire_streams.cli.reading import reads_files
from marginwire_streams.cli.suppositions import TRADE, PriceShocks, RateShock, deal_of, shocks_of
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Reading


@reads_files
def explain(
    account: Annotated[str, typer.Option(help="The account to explain.")],
    files: BookFiles = None,
    member: MemberOption = None,
    at: Annotated[str | None, typer.Option("--at", "--to", metavar="TIME", help="[default: the latest]")] = None,
    since: Annotated[str | None, typer.Option("--from", metavar="TIME", help="Explain the change since then.")] = None,
    as_json: PrintJson = False,
    brokers: BookBrokers = None,
    prefix: Prefix = "margin.",
    config: ClientConfig = None,
    *,
    reading: Reading,
) -> None:
    """Show where an account's margin comes from, or why it changed between two times.

    Example: marginwire explain examples/day.jsonl --account HOUSE --from 2026-03-02T09:00:00+01:00
    """
    from marginwire_models.queries import account as about
    from marginwire_models.queries.question import AboutAccount
    from marginwire_streams.replay.explain import change_in_files, change_in_journal
    from marginwire_streams.reports.explanation import print_change, print_explanation

    book, start = Book(files, brokers, prefix, config, at, reading), instant("--from", since)
    if not since:
        book.finish(book.ask(AboutAccount(member, account, about.explain)), as_json, print_explanation)
    if start > book.until:
        raise CannotRun("--from is after --at")
    if book.cluster:
        book.finish(change_in_journal(book.cluster, account, member, start, book.until), as_json, print_change)
    book.finish(change_in_files(book.run, account, member, start), as_json, print_change)


@reads_files
def what_if(
    files: BookFiles = None,
    account: Annotated[str | None, typer.Option(help="[default: every account that changes]")] = None,
    member: MemberOption = None,
    trade: Annotated[list[str] | None, typer.Option(metavar=TRADE, help="May be repeated.")] = None,
    shock: PriceShocks = None,
    volatility: Annotated[
        list[str] | None, typer.Option(metavar="[UNDERLYING=]CHANGE", help="Added, such as +5%.")
    ] = None,
    rates: RateShock = None,
    events: Annotated[str | None, typer.Option(metavar="FILE", help="Hypothetical trades or market events.")] = None,
    at: At = None,
    as_json: PrintJson = False,
    brokers: BookBrokers = None,
    prefix: Prefix = "margin.",
    config: ClientConfig = None,
    *,
    reading: Reading,
) -> None:
    """Show margin, calls and limits before and after hypothetical trades or a market shock.

    Example: marginwire what-if examples/day.jsonl --account HOUSE --trade '-50 HAVBRIS-JUN' --shock -10%
    """
    from marginwire_streams.replay.what_if import WhatIfQuestion
    from marginwire_streams.reports.explanation import print_what_if

    shocks = shocks_of(shock, volatility, rates)
    if not (trade or shocks or events):
        raise CannotRun("give at least one of --trade, --shock, --volatility, --rates and --events")
    if trade and account is None:
        raise CannotRun("--trade needs --account")
    question = WhatIfQuestion(member, account, list(map(deal_of, trade or ())), shocks, events, reading)
    book = Book(files, brokers, prefix, config, at, reading)
    answers = question.answers(book.engines(member))
    book.finish(answers[0] if account and as_json else answers, as_json, print_what_if)
