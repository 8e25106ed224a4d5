"""Commands that talk to a broker."""

import math
from typing import Annotated, Literal

import typer

from marginwire_streams.cli.options import (
    AlertsFile,
    At,
    Brokers,
    ClientConfig,
    Files,
    Http,
    MemberOption,
    Prefix,
    StressPeriods,
    TokensFile,
    Volatility,
    instant,
)
from marginwire_streams.cli.reading import reads_files
from marginwire_streams.cli.validation import Scenarios, Seed, simulation_of
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Reading


def demo(
    seconds: Annotated[float | None, typer.Option(min=0, help="Stop after this long.  [default: at Ctrl-C]")] = None,
    seed: Annotated[int, typer.Option(help="Another seed gives another market.")] = 1,
    http: Http = None,
    tokens: TokensFile = None,
    alerts: AlertsFile = None,
    feed: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Only send the made-up market, to this broker.")
    ] = None,
    prefix: Prefix = "margin.",
) -> None:
    """Run the whole service on an embedded broker, with a generated market.

    Example: marginwire demo --seconds 30
    """
    from marginwire_streams.demo.run import run_demo, run_feed
    from marginwire_streams.kafka.cluster import Cluster

    if feed is None:
        run_demo(seconds, seed, http, tokens, alerts)
    else:
        run_feed(Cluster.configured(feed, prefix, None), seconds, seed)


def serve(
    brokers: Brokers,
    prefix: Prefix = "margin.",
    clock: Annotated[Literal["wall", "event"], typer.Option(help="The machine's time, or the events' own.")] = "wall",
    roles: Annotated[
        list[str] | None,
        typer.Option(help="Some of sequencer,shard,monitor,validator.  [default: all; validator with --history]"),
    ] = None,
    shards: Annotated[
        int | None, typer.Option(min=1, max=1024, help="For a new book; `reshard` changes it.  [default: 4]")
    ] = None,
    replication_factor: Annotated[
        int | None,
        typer.Option(
            min=1, help="For new topics; below 3 it also accepts weak existing ones.  [default: 3, if possible]"
        ),
    ] = None,
    snapshot_seconds: Annotated[
        float, typer.Option(min=0, help="Engine time between a shard's snapshots: the most that a recovery replays.")
    ] = 30,
    hold_seconds: Annotated[
        float, typer.Option(min=1, help="The longest that the clock waits for a producer's open transaction.")
    ] = 15,
    http: Http = None,
    tokens: TokensFile = None,
    alerts: AlertsFile = None,
    share_book: Annotated[
        bool,
        typer.Option("--share-book", help="Keep a share of the shards in this monitor, and ask others for the rest."),
    ] = False,
    advertise: Annotated[
        str | None, typer.Option(metavar="URL", help="Where the other monitors reach this one.  [default: --http]")
    ] = None,
    history: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="Daily prices, for the validator role.")
    ] = None,
    validate_seconds: Annotated[float, typer.Option(min=1, help="Between the validator's runs.")] = 900,
    stress: StressPeriods = None,
    volatility: Volatility = None,
    scenarios: Scenarios = 100_000,
    seed: Seed = 1,
    config: ClientConfig = None,
) -> None:
    """Run the service. Start it again anywhere to share the load.

    Example: marginwire serve --brokers 127.0.0.1:9092
    """
    from marginwire_streams.kafka.cluster import Cluster
    from marginwire_streams.role.settings import Settings, ValidationSettings, parse_roles
    from marginwire_streams.service.serve import run_service

    cluster = Cluster.configured(brokers, prefix, config)
    chosen, validation = parse_roles(roles, has_history=bool(history)), None
    if history and "validator" in chosen:
        from marginwire_streams.formats.histories import read_history

        read_history(history)  # a wrong file is told now, in one line
        validation = ValidationSettings(history, simulation_of(scenarios, seed, stress, volatility), validate_seconds)
    settings = Settings(
        cluster,
        clock,
        chosen,
        shards,
        replication_factor,
        snapshot_seconds,
        http,
        validation=validation,
        hold_seconds=hold_seconds,
        share_book=share_book,
        advertise=advertise,
    )
    run_service(settings.with_files(tokens, alerts))


@reads_files
def send(
    files: Files,
    brokers: Brokers = "",
    prefix: Prefix = "margin.",
    skip_invalid: Annotated[bool, typer.Option("--skip-invalid", help="Send the good events of a bad file.")] = False,
    config: ClientConfig = None,
    *,
    reading: Reading,
) -> None:
    """Put files of events on their topics. The service takes them in the files' order.

    If any event is invalid, nothing is sent.

    Example: marginwire send examples/day.jsonl --brokers 127.0.0.1:9092
    """
    from marginwire_streams.cli.sending import send_files
    from marginwire_streams.kafka.cluster import Cluster

    if not brokers:
        raise CannotRun("give Kafka's address with --brokers HOST:PORT, or check the files with --dry-run")
    raise typer.Exit(send_files(files, Cluster.configured(brokers, prefix, config), reading, skip_invalid=skip_invalid))


def audit(
    brokers: Brokers,
    prefix: Prefix = "margin.",
    since: Annotated[str | None, typer.Option("--from", metavar="TIME", help="Compare no earlier event.")] = None,
    until: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Compare no later event.")] = None,
    at: At = None,
    account: Annotated[str | None, typer.Option(help="Show this account instead of comparing events.")] = None,
    member: MemberOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the account as JSON.")] = False,
    config: ClientConfig = None,
) -> None:
    """Replay the journal and compare every published event byte for byte, or show an account as it stood.

    Exits with 1 if an event differs, is missing or is repeated. It names any stretch that needs another release.

    Example: marginwire audit --brokers 127.0.0.1:9092 --at 2026-03-02T14:03:00+01:00 --account HOUSE
    """
    from marginwire_models.queries.account import explain
    from marginwire_streams.console.tables import print_json
    from marginwire_streams.journal.audit import Audit
    from marginwire_streams.kafka.cluster import Cluster
    from marginwire_streams.replay.journal import engine_with
    from marginwire_streams.reports.explanation import print_explanation

    cluster = Cluster.configured(brokers, prefix, config)
    first, last = -math.inf if since is None else instant("--from", since), instant("--to", until)
    if first > last:
        raise CannotRun("--from is after --to")
    if account is not None:
        if since or until:
            raise CannotRun("--account takes --at, not --from or --to")
        view = explain(*engine_with(cluster, account, member, instant("--at", at)))
        (print_json if as_json else print_explanation)(view)
        return
    if at is not None:
        raise CannotRun("--at needs --account")
    run = Audit(cluster, first, last)
    run.run()
    print(run.summary())
    raise typer.Exit(1 if run.problems.count else 0)


def reshard(
    brokers: Brokers,
    shards: Annotated[int, typer.Option(min=1, max=1024, help="How many the book is to have.")],
    prefix: Prefix = "margin.",
    replication_factor: Annotated[int | None, typer.Option(min=1, help="As you give it to `serve`.")] = None,
    config: ClientConfig = None,
) -> None:
    """Move a stopped book to another number of shards. If it is interrupted, run it again.

    Example: marginwire reshard --brokers 127.0.0.1:9092 --shards 8
    """
    from marginwire_streams.kafka.cluster import Cluster
    from marginwire_streams.reshard.reshard import reshard

    reshard(Cluster.configured(brokers, prefix, config), shards, replication_factor, typer.echo)
