"""Commands that need no broker."""

import os
import sys
from itertools import chain
from typing import Annotated

import typer

from marginwire_streams.cli.options import AsCsv, AsJson, At, Files, Form, chosen_form, instant
from marginwire_streams.cli.reading import reads_files
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Reading


@reads_files
def replay(files: Files, *, reading: Reading) -> None:
    """Run the engine on files and print every output as a JSON line.

    Exits with 1 if it rejected an event, and with 2 if it could not run.

    Example: marginwire replay examples/day.jsonl
    """
    from marginwire_schemas.codec import encode_lines
    from marginwire_streams.replay.files import Replay

    run = Replay(files, reading=reading)
    for outputs in run:
        sys.stdout.buffer.write(encode_lines(outputs))
        sys.stdout.buffer.flush()
    raise typer.Exit(run.exit_code)


@reads_files
def report(
    files: Files,
    form: Form = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    output: Annotated[str | None, typer.Option("--output", "-o", metavar="FILE", help="Write to this file.")] = None,
    statement: Annotated[bool, typer.Option("--statement", help="The members' statement, by underlying.")] = False,
    headroom: Annotated[bool, typer.Option("--headroom", help="How much of each limit each account uses.")] = False,
    member: Annotated[str | None, typer.Option(help="Only this member.")] = None,
    at: At = None,
    *,
    reading: Reading,
) -> None:
    """Print the final margins of files of events.

    Example: marginwire report examples/book --statement --output statement.xlsx
    """
    from marginwire_models.queries.directory import members
    from marginwire_streams.formats.exports import output_to
    from marginwire_streams.replay.files import Replay
    from marginwire_streams.reports.margins import Standing, print_report
    from marginwire_streams.reports.statement import print_headroom, print_statement

    if statement and headroom:
        raise CannotRun("give one of --statement and --headroom")
    if (
        output
        and os.path.exists(output)
        and any(os.path.exists(each) and os.path.samefile(each, output) for each in files)
    ):
        raise CannotRun(f"--output {output} would overwrite a file that is read")
    run, chosen = Replay(files, instant("--at", at), reading), chosen_form(form, as_json, as_csv, output)
    standing = Standing(each for each in chain.from_iterable(run) if member in (None, getattr(each, "member", None)))
    if member is not None and member not in members(run.engine):
        raise CannotRun(f"member {member} has no account")
    with output_to(output, chosen):
        if statement or headroom:
            (print_statement if statement else print_headroom)(run.engine, member, chosen)
        else:
            print_report(standing, chosen)
    raise typer.Exit(run.exit_code)
