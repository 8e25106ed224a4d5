"""The desk's questions: on files, or on a running service's journal."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import typer

from marginwire_streams.cli.books import Book, BookBrokers, BookFiles, PrintJson
from marginwire_streams.cli.options import At, ClientConfig, MemberOption, Prefix
from marginwire_streams.cli.reading import reads_files
from marginwire_streams.cli.suppositions import TRADE, PriceShocks, RateShock, deal_of, shocks_of
from marginwire_streams.formats.reading import Reading

Account = Annotated[str, typer.Option(help="The account.")]
Currency = Annotated[
    str | None, typer.Option(metavar="CODE", parser=str.upper, help="Of the totals.  [default: most margin accounts']")
]


@reads_files
def stress(
    files: BookFiles = None,
    scenario: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A stored one; may be repeated.")] = None,
    shock: PriceShocks = None,
    volatility: Annotated[
        str | None, typer.Option(metavar="CHANGE", help="Added to every option's, such as +5%.")
    ] = None,
    rates: RateShock = None,
    history: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="Daily prices, for their worst days.")
    ] = None,
    worst: Annotated[int, typer.Option(min=1, max=100, help="How many days of the history.")] = 5,
    horizon: Annotated[int, typer.Option(min=1, max=250, help="The days that each such move spans.")] = 1,
    currency: Currency = None,
    top: Annotated[int | None, typer.Option(min=1, help="Rows in each ranking.  [default: 10; all in JSON]")] = None,
    at: At = None,
    as_json: PrintJson = False,
    brokers: BookBrokers = None,
    prefix: Prefix = "margin.",
    config: ClientConfig = None,
    *,
    reading: Reading,
) -> None:
    """Stress everybody at once: calls, uncovered losses, cover two, and the smallest move that calls each.

    With no scenario, shock or history, it takes every stored scenario.

    Example: marginwire stress examples/day.jsonl --shock -25% --volatility +10%
    """
    from marginwire_models.queries.stress.report import StressQuestion, StressTest
    from marginwire_streams.replay.inputs import past_moves
    from marginwire_streams.reports.desk import print_stress

    book, shocks = (
        Book(files, brokers, prefix, config, at, reading),
        shocks_of(shock, [volatility] if volatility else None, rates),
    )
    question = StressQuestion(scenario or [], shocks, worst, currency, top or (None if as_json else 10))
    past = past_moves(history, reading, horizon) if history else None
    book.finish(book.ask(StressTest(question, past)), as_json, print_stress)


@reads_files
def check(
    account: Account,
    trade: Annotated[str, typer.Option(metavar=TRADE, help="Without a price, at the mark.")],
    files: BookFiles = None,
    member: MemberOption = None,
    at: At = None,
    as_json: PrintJson = False,
    brokers: BookBrokers = None,
    prefix: Prefix = "margin.",
    config: ClientConfig = None,
    *,
    reading: Reading,
) -> None:
    """Say whether a trade would be accepted, and the largest quantity that would.

    Example: marginwire check examples/day.jsonl --account HOUSE --trade '400 HAVBRIS-JUN'
    """
    from marginwire_models.queries.question import AboutAccount
    from marginwire_models.queries.trades.check import Check
    from marginwire_streams.reports.desk import print_check

    book = Book(files, brokers, prefix, config, at, reading)
    book.finish(book.ask(AboutAccount(member, account, partial(Check, deal=deal_of(trade)))), as_json, print_check)


@reads_files
def remedy(
    account: Account,
    files: BookFiles = None,
    member: MemberOption = None,
    spare: Annotated[float, typer.Option(min=0, max=1e14, metavar="AMOUNT", help="The excess to leave.")] = 0,
    at: At = None,
    as_json: PrintJson = False,
    brokers: BookBrokers = None,
    prefix: Prefix = "margin.",
    config: ClientConfig = None,
    *,
    reading: Reading,
) -> None:
    """Find the trades of least value that clear an account's call and breaches.

    Example: marginwire remedy examples/day.jsonl --account CLIENT
    """
    from marginwire_models.queries.question import AboutAccount
    from marginwire_models.queries.trades.remedy import Remedy
    from marginwire_streams.reports.desk import print_remedy

    book = Book(files, brokers, prefix, config, at, reading)
    book.finish(book.ask(AboutAccount(member, account, partial(Remedy, spare=spare))), as_json, print_remedy)


@reads_files
def members(
    files: BookFiles = None,
    member: Annotated[str | None, typer.Option(help="Its collateral, its settlements and tomorrow's margin.")] = None,
    currency: Currency = None,
    at: At = None,
    as_json: PrintJson = False,
    brokers: BookBrokers = None,
    prefix: Prefix = "margin.",
    config: ClientConfig = None,
    *,
    reading: Reading,
) -> None:
    """Show the totals by member and by credit group, or one member's own page.

    Example: marginwire members examples/day.jsonl --member FJELL
    """
    from marginwire_models.queries.outlook import Outlook
    from marginwire_models.queries.question import AboutMember
    from marginwire_models.queries.totals import Totals
    from marginwire_streams.reports.desk import print_member, print_totals

    book = Book(files, brokers, prefix, config, at, reading)
    if member:
        book.finish(book.ask(AboutMember(member, Outlook)), as_json, print_member)
    book.finish(book.ask(Totals(None, currency)), as_json, print_totals)


@reads_files
def estimate(
    positions: Annotated[list[str], typer.Option(metavar="FILE", help="Positions or trades; may be repeated.")],
    files: BookFiles = None,
    member: Annotated[
        str | None, typer.Option(help="Whose λ and risk coefficient to use.  [default: the file's]")
    ] = None,
    currency: Annotated[
        str | None, typer.Option(metavar="CODE", parser=str.upper, help="Of accounts that are new.")
    ] = None,
    at: At = None,
    as_json: PrintJson = False,
    brokers: BookBrokers = None,
    prefix: Prefix = "margin.",
    config: ClientConfig = None,
    *,
    reading: Reading,
) -> None:
    """Show the margin of a position file on the book's prices and parameters. Nothing is booked.

    Exits with 1 if a row could not be counted.

    Example: marginwire estimate examples/book --positions examples/book/positions.csv
    """
    from marginwire_streams.replay.inputs import estimate_of
    from marginwire_streams.reports.desk import print_estimate

    of_book = replace(reading, types={name: kind for name, kind in reading.types.items() if name})
    book = Book(files, brokers, prefix, config, at, of_book)
    answer = book.ask(estimate_of(positions, reading, member, currency))
    book.finish(answer, as_json, print_estimate, has_failed=bool(answer["problems"]))
