"""`explain` and `what-if`: on files, or on a running service's journal."""

import re
from typing import TYPE_CHECKING, Annotated

import typer

from marginwire_streams.cli.options import At, ClientConfig, MemberOption, Prefix, instant
from marginwire_streams.cli.reading import reads_files
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Reading

if TYPE_CHECKING:
    from marginwire_models.queries.what_if import Deal, Shock
    from marginwire_streams.kafka.cluster import Cluster

BookFiles = Annotated[
    list[str] | None, typer.Argument(metavar="[FILE...]", help="The book's events; or give --brokers.")
]
BookBrokers = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Read the book from the service's journal.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]

_NUMBER = r"[-+]?\d+(?:\.\d+)?"


def _cluster(files: list[str] | None, brokers: str | None, prefix: str, config: str | None) -> "Cluster | None":
    if bool(files) == bool(brokers):
        raise CannotRun("give either files or --brokers")
    if brokers is None:
        return None
    from marginwire_streams.kafka.cluster import Cluster

    return Cluster.configured(brokers, prefix, config)


@reads_files
def explain(
    account: Annotated[str, typer.Option(help="The account to explain.")],
    files: BookFiles = None,
    member: MemberOption = None,
    at: Annotated[str | None, typer.Option("--at", "--to", metavar="TIME", help="[default: the latest]")] = None,
    since: Annotated[str | None, typer.Option("--from", metavar="TIME", help="Explain the change since then.")] = None,
    as_json: AsJson = False,
    brokers: BookBrokers = None,
    prefix: Prefix = "margin.",
    config: ClientConfig = None,
    *,
    reading: Reading,
) -> None:
    """Show where an account's margin comes from, or why it changed between two times.

    Example: marginwire explain examples/day.jsonl --account HOUSE --from 2026-03-02T09:00:00+01:00
    """
    from marginwire_streams.console.tables import print_json
    from marginwire_streams.replay.explain import (
        account_in_files,
        account_in_journal,
        change_in_files,
        change_in_journal,
    )
    from marginwire_streams.replay.files import Replay
    from marginwire_streams.reports.explanation import print_change, print_explanation

    cluster, until, start = _cluster(files, brokers, prefix, config), instant("--at", at), instant("--from", since)
    if since and start > until:
        raise CannotRun("--from is after --at")
    run = None if cluster else Replay(files or [], until, reading)
    if run:
        view = change_in_files(run, account, member, start) if since else account_in_files(run, account, member)
    elif cluster and since:
        view = change_in_journal(cluster, account, member, start, until)
    elif cluster:
        view = account_in_journal(cluster, account, member, until)
    (print_json if as_json else print_change if since else print_explanation)(view)
    raise typer.Exit(run.exit_code if run else 0)


def _deal(text: str) -> "Deal":
    from marginwire_models.queries.what_if import Deal

    if not (found := re.fullmatch(rf"\s*({_NUMBER})\s+(.+?)(?:\s*@\s*({_NUMBER}))?\s*", text)):
        raise CannotRun(
            f"--trade {text!r} must be QUANTITY INSTRUMENT, or with @ PRICE, such as '-10 HAVBRIS-JUN @ 190'"
        )
    return Deal(found[2], float(found[1]), float(found[3]) if found[3] else None)


def _shock(option: str, text: str) -> "Shock":
    from marginwire_models.queries.what_if import Shock

    if not (found := re.fullmatch(rf"(?:(.+)=)?\s*({_NUMBER})\s*(%?)", text)):
        raise CannotRun(
            f"{option} {text!r} must be a change, alone or after an underlying, such as -10% or HAVBRIS=-10%"
        )
    size = float(found[2]) / (100 if found[3] else 1)
    if abs(size) >= 1 and not found[3]:
        raise CannotRun(f"{option} {text!r} is ambiguous: write {found[2]}%, or a fraction such as 0.1")
    return Shock(found[1], **{"price" if option == "--shock" else option.removeprefix("--"): size})


@reads_files
def what_if(
    files: BookFiles = None,
    account: Annotated[str | None, typer.Option(help="[default: every account that changes]")] = None,
    member: MemberOption = None,
    trade: Annotated[
        list[str] | None, typer.Option(metavar="'QUANTITY INSTRUMENT [@ PRICE]'", help="May be repeated.")
    ] = None,
    shock: Annotated[
        list[str] | None, typer.Option(metavar="[UNDERLYING=]CHANGE", help="Of prices, such as -10%.")
    ] = None,
    volatility: Annotated[
        list[str] | None, typer.Option(metavar="[UNDERLYING=]CHANGE", help="Added, such as +5%.")
    ] = None,
    rates: Annotated[str | None, typer.Option(metavar="CHANGE", help="Added to every curve, such as +0.5%.")] = None,
    events: Annotated[str | None, typer.Option(metavar="FILE", help="Hypothetical trades or market events.")] = None,
    at: At = None,
    as_json: AsJson = False,
    brokers: BookBrokers = None,
    prefix: Prefix = "margin.",
    config: ClientConfig = None,
    *,
    reading: Reading,
) -> None:
    """Show margin, calls and limits before and after hypothetical trades or a market shock.

    Example: marginwire what-if examples/day.jsonl --account HOUSE --trade '-50 HAVBRIS-JUN' --shock -10%
    """
    from marginwire_streams.console.tables import print_json
    from marginwire_streams.replay.files import Replay
    from marginwire_streams.replay.journal import engines_at
    from marginwire_streams.replay.what_if import WhatIfQuestion
    from marginwire_streams.reports.explanation import print_what_if

    shocks = [_shock("--shock", each) for each in shock or ()] + [
        _shock("--volatility", each) for each in volatility or ()
    ]
    shocks += [_shock("--rates", rates)] if rates else []
    if not (trade or shocks or events):
        raise CannotRun("give at least one of --trade, --shock, --volatility, --rates and --events")
    if trade and account is None:
        raise CannotRun("--trade needs --account")
    question = WhatIfQuestion(member, account, list(map(_deal, trade or ())), shocks, events, reading)
    cluster, until = _cluster(files, brokers, prefix, config), instant("--at", at)
    run = Replay(files or [], until, reading)
    answers = question.answers(engines_at(cluster, member, until) if cluster else [run.finish()])
    print_json(answers[0] if account else answers) if as_json else print_what_if(answers)
    raise typer.Exit(run.exit_code)
