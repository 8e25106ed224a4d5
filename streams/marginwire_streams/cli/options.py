"""Arguments that several commands take."""

import math
import re
from datetime import date, datetime
from typing import Annotated, Literal

import typer

from marginwire_streams.console.errors import CannotRun

Files = Annotated[
    list[str],
    typer.Argument(metavar="FILE...", help="CSV, xlsx, JSON or FIX; plain, gzipped, zipped or a folder; - for stdin."),
]
Form = Annotated[
    Literal["table", "csv", "json", "xlsx", "secl.005", "colr.003"] | None,
    typer.Option(
        "--format",
        help="secl.005 is the statement, and colr.003 the open calls, in ISO 20022.  [default: by --output, or table]",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Short for --format json.")]
AsCsv = Annotated[bool, typer.Option("--csv", help="Short for --format csv.")]
Brokers = Annotated[str, typer.Option(metavar="HOST:PORT", envvar="MARGINWIRE_BROKERS", help="Kafka's address.")]
Prefix = Annotated[str, typer.Option(envvar="MARGINWIRE_PREFIX", help="What every topic's name starts with.")]
ClientConfig = Annotated[
    str | None,
    typer.Option(
        "--config",
        metavar="FILE",
        envvar="MARGINWIRE_CONFIG",
        help="Kafka client settings, such as TLS and SASL, as name=value lines. MARGINWIRE_KAFKA_* overrides them.",
    ),
]
Http = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT",
        envvar="MARGINWIRE_HTTP",
        help="Where to answer HTTP; port 0 picks one.  [default: 127.0.0.1:6066, or a free port if that is taken]",
    ),
]
TokensFile = Annotated[
    str | None,
    typer.Option(
        "--tokens", metavar="FILE", envvar="MARGINWIRE_TOKENS", help="Who may use HTTP; needed beyond loopback."
    ),
]
AlertsFile = Annotated[
    str | None, typer.Option("--alerts", metavar="FILE", envvar="MARGINWIRE_ALERTS", help="Where alerts go, as TOML.")
]
HistoryFiles = Annotated[
    list[str],
    typer.Option("--history", metavar="FILE", help="Daily prices, a column for each underlying; may be repeated."),
]
Volatility = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[UNDERLYING=]COLUMN",
        help="A column of implied volatility, such as VIX; may be repeated.  [default: realised volatility]",
    ),
]
StressPeriods = Annotated[
    list[str] | None,
    typer.Option(
        "--stress", metavar="FIRST:LAST", help="A stress period; may be repeated.  [default: found in the history]"
    ),
]
At = Annotated[str | None, typer.Option(metavar="TIME", help="ISO 8601 with an offset.  [default: the latest]")]
MemberOption = Annotated[str | None, typer.Option("--member", help="Needed only if several have such an account.")]


def instant(option: str, text: str | None) -> float:
    if text is None:
        return math.inf
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None:
        raise CannotRun(f"{option} must be ISO 8601 with an offset, such as 2026-03-02T14:03:00+01:00")
    return moment.timestamp()


def periods(texts: list[str] | None) -> list[tuple[date, date]]:
    found = []
    for text in texts or ():
        try:
            first, last = map(date.fromisoformat, re.split(r":|\.\.|/", text))
        except ValueError:
            raise CannotRun(f"--stress {text!r} must be two dates, such as 2008-09-01:2009-03-31") from None
        if last < first:
            raise CannotRun(f"--stress {text!r} ends before it begins")
        found.append((first, last))
    return found


def chosen_form(form: Form, as_json: bool, as_csv: bool, output: str | None) -> str:
    extension = (output or "").lower().rpartition(".")[2]
    chosen: str | None = "json" if as_json else "csv" if as_csv else form
    by_extension = {"csv": "csv", "json": "json", "xlsx": "xlsx", "xml": "secl.005"}
    if (chosen := chosen or by_extension.get(extension)) == "xlsx" and not output:
        raise CannotRun("--format xlsx needs --output FILE")
    return chosen or "table"
