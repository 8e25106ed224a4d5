"""`replay` and `report`."""

import os
import sys
from functools import partial
from itertools import chain
from typing import Annotated

import typer

from marginwire_streams.cli.books import Book, BookBrokers, BookFiles
from marginwire_streams.cli.options import AsCsv, AsJson, At, ClientConfig, Files, Form, Prefix, chosen_form
from marginwire_streams.cli.reading import reads_files
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Reading


@reads_files
def replay(files: Files, *, reading: Reading) -> None:
    """Run the engine on files and print every output as a JSON line.

    Exits with 1 if it rejected an event or never applied a trade, and with 2 if it could not run.

    Example: marginwire replay examples/day.jsonl
    """
    from marginwire_schemas.codec import encode_lines
    from marginwire_streams.replay.files import Replay

    run = Replay(files, reading=reading, as_service=True)
    for outputs in run:
        sys.stdout.buffer.write(encode_lines(outputs))
        sys.stdout.buffer.flush()
    raise typer.Exit(run.exit_code)


@reads_files
def report(
    files: BookFiles = None,
    form: Form = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    output: Annotated[str | None, typer.Option("--output", "-o", metavar="FILE", help="Write to this file.")] = None,
    statement: Annotated[bool, typer.Option("--statement", help="The members' statement, by underlying.")] = False,
    headroom: Annotated[bool, typer.Option("--headroom", help="How much of each limit each account uses.")] = False,
    member: Annotated[str | None, typer.Option(help="Only this member.")] = None,
    at: At = None,
    brokers: BookBrokers = None,
    prefix: Prefix = "margin.",
    config: ClientConfig = None,
    *,
    reading: Reading,
) -> None:
    """Print the margins, calls and breaches, or the members' statements.

    Example: marginwire report examples/book --statement --output statement.xlsx
    """
    from marginwire_models.queries.account import limits_used
    from marginwire_models.queries.directory import account_slots, members
    from marginwire_models.queries.statements import Statements
    from marginwire_streams.formats.exports import output_to
    from marginwire_streams.reports.margins import Standing, print_report
    from marginwire_streams.reports.statement import print_headroom, print_statement, write_messages

    book, chosen = Book(files, brokers, prefix, config, at, reading), chosen_form(form, as_json, as_csv, output)
    is_message = chosen in ("secl.005", "colr.003")
    if headroom and (statement or is_message):
        raise CannotRun("give one of --statement and --headroom")
    if (
        output
        and os.path.exists(output)
        and any(os.path.exists(x) and os.path.samefile(x, output) for x in files or ())
    ):
        raise CannotRun(f"--output {output} would overwrite a file that is read")
    if is_message:
        write_messages(book.ask(Statements(member)), chosen, output)
        raise typer.Exit(book.run.exit_code)
    if statement:
        show = partial(print_statement, book.ask(Statements(member)))
    else:
        published = () if book.cluster or headroom else chain.from_iterable(book.run)
        standing = Standing(each for each in published if member in (None, getattr(each, "member", None)))
        engines = list(book.engines(member)) if book.cluster or headroom else [book.run.engine]
        if member is not None and not any(member in members(each) for each in engines):
            raise CannotRun(f"member {member} has no account")
        if headroom:
            rows = [row for each in engines for slot in account_slots(each, member) for row in limits_used(each, slot)]
            show = partial(print_headroom, rows)
        else:
            show = partial(print_report, Standing.of(engines, member) if book.cluster else standing)
    with output_to(output, chosen):
        show(chosen)
    raise typer.Exit(book.run.exit_code)
