"""`act` and `actions`: doing what the desk does, and seeing who did what."""

import getpass
import os
import sys
import time
from typing import Annotated, Any, Literal

import typer

from marginwire_streams.cli.books import Book, BookBrokers, BookFiles, PrintJson
from marginwire_streams.cli.options import At, ClientConfig, Prefix
from marginwire_streams.cli.reading import reads_files
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Reading

Kind = Literal[
    "parameter",
    "deposit",
    "withdrawal",
    "confirmation",
    "payment",
    "acknowledgement",
    "delivery-proof",
    "scale-down",
    "approval",
]


def _request(kind: str, fields: dict[str, Any]) -> Any:
    import msgspec

    from marginwire_models.queries.requests import REQUESTS

    takes = REQUESTS[kind].takes
    if kind == "parameter":
        fields = {name: fields.pop(name) for name in ("kind", "name") if name in fields} | {"changes": fields}
    try:
        return msgspec.convert(fields, takes, strict=False)
    except msgspec.ValidationError as error:
        names = ", ".join(takes.__struct_fields__).replace("changes", "and the parameters")
        raise CannotRun(f"{str(error).replace('`$.', '`')}; `act {kind}` takes {names}, each as FIELD=VALUE") from None


@reads_files
def act(
    what: Annotated[Kind, typer.Argument(help="With no fields, it lists those that it takes.")],
    files: Annotated[
        list[str] | None, typer.Argument(metavar="[FILE...] FIELD=VALUE...", help="The book, and the fields.")
    ] = None,
    by: Annotated[str | None, typer.Option(metavar="NAME", help="Who does it.  [default: your login name]")] = None,
    preview: Annotated[bool, typer.Option("--preview", help="Show what it would do, and send nothing.")] = False,
    clock: Annotated[Literal["wall", "event"], typer.Option(envvar="MARGINWIRE_CLOCK", help="The service's.")] = "wall",
    as_json: PrintJson = False,
    brokers: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Send it to the service.")] = None,
    prefix: Prefix = "margin.",
    config: ClientConfig = None,
    *,
    reading: Reading,
) -> None:
    """Change a parameter, move collateral, confirm, acknowledge or approve, under your name.

    It checks the action against the book and prints its event. With --brokers it also sends it; with files, add that
    line to the book.

    Example: marginwire act parameter examples/day.jsonl kind=underlying name=HAVBRIS price_range=25% --preview
    """
    from marginwire_models.queries.preview import Preview
    from marginwire_models.queries.requests import event_for
    from marginwire_streams.kafka.sender import send_command
    from marginwire_streams.replay.explain import as_one_line
    from marginwire_streams.reports.desk import print_preview

    pairs = [each for each in files or () if "=" in each and not os.path.exists(each)]
    asked = _request(what, dict(each.split("=", 1) for each in pairs))
    book = Book([each for each in files or () if each not in pairs], brokers, prefix, config, None, reading)
    engine = next(iter(book.engines(getattr(asked, "member", None))))
    with as_one_line():
        raw = event_for(engine, asked, by or getpass.getuser(), time.time() if brokers and clock == "wall" else None)
    if preview:
        book.finish(book.ask(Preview(raw)), as_json, print_preview)
    if book.cluster:
        send_command(book.cluster, raw)
        print("sent; `marginwire actions` shows what came of it", file=sys.stderr)
    print(raw.decode())
    raise typer.Exit(book.run.exit_code)


@reads_files
def actions(
    files: BookFiles = None,
    member: Annotated[str | None, typer.Option(help="Only those that concern this member.")] = None,
    top: Annotated[int, typer.Option(min=1, help="How many.")] = 50,
    at: At = None,
    as_json: PrintJson = False,
    brokers: BookBrokers = None,
    prefix: Prefix = "margin.",
    config: ClientConfig = None,
    *,
    reading: Reading,
) -> None:
    """List who did what, with those that wait for a second person first.

    Example: marginwire actions --brokers 127.0.0.1:9092
    """
    from marginwire_models.queries.actions import Actions
    from marginwire_streams.reports.desk import print_actions

    book = Book(files, brokers, prefix, config, at, reading)
    book.finish(book.ask(Actions(member, top)), as_json, print_actions)
