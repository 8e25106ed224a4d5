"""Commands that set the ranges from history, and test them against it."""

import sys
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from marginwire_streams.cli.options import StressPeriods, Volatility, instant, periods
from marginwire_streams.cli.reading import reads_files
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Reading

if TYPE_CHECKING:
    from marginwire_models.validation.calibration import Settings

EventFiles = Annotated[list[str] | None, typer.Argument(metavar="FILE", help="Events, in any format.")]
Histories = Annotated[
    list[str] | None,
    typer.Option("--history", metavar="FILE", help="Daily prices, a column for each underlying; may be repeated."),
]
Only = Annotated[list[str] | None, typer.Option(metavar="UNDERLYING", help="Use only this one; may be repeated.")]
Kind = Annotated[
    Literal["stock", "index", "fixed_income", "commodity"] | None,
    typer.Option(help="Of every column, without FILEs.  [default: stock]"),
]
Currency = Annotated[str | None, typer.Option(metavar="CODE", help="Of every column, without FILEs.  [default: USD]")]
Confidence = Annotated[float, typer.Option(metavar="FRACTION", help="The share of moves that a range must cover.")]
Horizon = Annotated[
    int | None, typer.Option(min=1, max=250, metavar="DAYS", help="Days to close out.  [default: 2; fixed income 7]")
]
Lookback = Annotated[int, typer.Option(min=20, max=25_000, metavar="DAYS", help="Trading days of recent history.")]
Buffer = Annotated[float, typer.Option(metavar="FRACTION", help="Added in calm and spent in a rise; 0 for none.")]
StressWeight = Annotated[float, typer.Option(metavar="FRACTION", help="Weight on stressed days; 0 for none.")]
FloorYears = Annotated[int, typer.Option(min=0, max=100, metavar="YEARS", help="The floor's lookback; 0 for none.")]
KeepJumps = Annotated[bool, typer.Option("--keep-jumps", help="Let a jump that is undone the next day set a range.")]


@reads_files
def calibrate(
    files: EventFiles = None,
    history: Histories = None,
    confidence: Confidence = 0.99,
    horizon: Horizon = None,
    lookback: Lookback = 252,
    buffer: Buffer = 0.25,
    stress_weight: StressWeight = 0.25,
    floor_years: FloorYears = 10,
    stress: StressPeriods = None,
    keep_jumps: KeepJumps = False,
    volatility: Volatility = None,
    only: Only = None,
    kind: Kind = None,
    currency: Currency = None,
    last: Annotated[str | None, typer.Option("--to", metavar="DATE", help="Ignore later history.")] = None,
    time: Annotated[
        str | None,
        typer.Option(
            "--time", metavar="TIME", help="The events' time.  [default: just after FILEs, or the history's last day]"
        ),
    ] = None,
    curve: Annotated[str | None, typer.Option(metavar="FILE", help="Daily rates by tenor; needs --currency.")] = None,
    offsets: Annotated[
        bool,
        typer.Option("--offsets", help="Also print the proposed `offset_group` events, and the house's `fx_range`."),
    ] = False,
    ranges_only: Annotated[bool, typer.Option("--ranges-only", help="Propose no charges and no offsets.")] = False,
    *,
    reading: Reading,
) -> None:
    """Set ranges and charges from history, as `underlying` events; or with --curve, OTC curve scenarios.

    With FILEs, each underlying keeps its other fields. Without, there is one for each column. Standard error says what
    each charge rests on, and which offset groups the history supports.

    Example: marginwire calibrate examples/day.jsonl --history examples/history.csv
    """
    from marginwire_schemas.codec import encode_lines
    from marginwire_streams.calibration.charges import house_fx_range, offset_groups, with_charges
    from marginwire_streams.calibration.curves import curve_scenarios
    from marginwire_streams.calibration.ranges import calibrated, stamp
    from marginwire_streams.calibration.sources import read_sources
    from marginwire_streams.console.progress import progress

    if offsets and ranges_only:
        raise CannotRun("give --offsets or --ranges-only, not both")
    if curve is not None:
        if files or history:
            raise CannotRun("--curve is used alone, without FILEs or --history")
        event = curve_scenarios(
            curve,
            currency,
            reading,
            horizon,
            periods(stress),
            _day("--to", last),
            instant("--time", time),
            with_basis=not ranges_only,
        )
        sys.stdout.buffer.write(encode_lines([event]))
        return
    settings = _settings(confidence, horizon, lookback, buffer, stress_weight, floor_years, stress, keep_jumps)
    sources = read_sources(
        files or [], history or [], only or [], volatility or [], kind, currency, reading, _day("--to", last)
    )
    moment, others = stamp(sources, instant("--time", time)), list[Any]()
    with progress("Calibrating") as report:
        events = calibrated(sources, settings, moment, report)
    if not ranges_only:
        events = [with_charges(sources, settings, each) for each in events]
        others = [*offset_groups(sources, settings, events, moment), *house_fx_range(sources, settings, moment)]
    if others and not offsets:
        sources.warn("events for offset groups and `fx_range` are printed only with --offsets")
    sys.stdout.buffer.write(encode_lines([*events, *others * offsets]))
    raise typer.Exit(sources.exit_code)


@reads_files
def backtest(
    files: EventFiles = None,
    history: Histories = None,
    first: Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first day to margin.")] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="DATE", help="The last day to margin.")] = None,
    period: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=FIRST:LAST", help="Shown apart, as 2008 and March 2020 are; may be repeated."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every day's figures.")] = False,
    html: Annotated[str | None, typer.Option(metavar="FILE", help="Also write a report with charts.")] = None,
    options: Annotated[
        bool, typer.Option("--options", help="Without FILEs: also books of options, which age and expire each month.")
    ] = False,
    confidence: Confidence = 0.99,
    horizon: Horizon = None,
    lookback: Lookback = 252,
    buffer: Buffer = 0.25,
    stress_weight: StressWeight = 0.25,
    floor_years: FloorYears = 10,
    stress: StressPeriods = None,
    keep_jumps: KeepJumps = False,
    volatility: Volatility = None,
    only: Only = None,
    kind: Kind = None,
    currency: Currency = None,
    *,
    reading: Reading,
) -> None:
    """Compare each past day's margin with the loss that followed.

    Ranges are calibrated each day from what was known by then. The books are the accounts in FILEs, as they stand at
    the end. Without FILEs they are long, short and hedged in every column. Margins are shown with and without offsets.

    Example: marginwire backtest --history examples/history.csv --html backtest.html
    """
    from marginwire_streams.calibration.backtesting import named_periods, run_backtest
    from marginwire_streams.calibration.page import as_page
    from marginwire_streams.calibration.sources import read_sources
    from marginwire_streams.calibration.summary import as_document, print_summary
    from marginwire_streams.console.tables import print_json

    settings = _settings(confidence, horizon, lookback, buffer, stress_weight, floor_years, stress, keep_jumps)
    dates, named = (_day("--from", first), _day("--to", last)), named_periods(period or [])
    sources = read_sources(files or [], history or [], only or [], volatility or [], kind, currency, reading)
    findings = run_backtest(sources, settings, *dates, named, with_options=options)
    if as_json:
        print_json(as_document(findings))
    else:
        print_summary(findings)
    if html is not None:
        try:
            Path(html).write_text(as_page(findings), encoding="utf-8", errors="replace")
        except OSError as error:
            raise CannotRun(f"cannot write {html}: {error.strerror}") from None
    raise typer.Exit(sources.exit_code)


def _settings(
    confidence: float,
    horizon: int | None,
    lookback: int,
    buffer: float,
    stress_weight: float,
    floor_years: int,
    stress: list[str] | None,
    keep_jumps: bool,
) -> "Settings":
    from marginwire_models.validation.calibration import Settings

    if not 0.5 < confidence < 1:
        raise CannotRun("--confidence must be a fraction above 0.5 and below 1, such as 0.99")
    for option, value in (("--buffer", buffer), ("--stress-weight", stress_weight)):
        if not 0 <= value <= 1:
            raise CannotRun(f"{option} must be a fraction from 0 to 1, such as 0.25")
    return Settings(
        confidence, horizon, lookback, buffer, stress_weight, floor_years, tuple(periods(stress)), keep_jumps
    )


def _day(option: str, text: str | None) -> date | None:
    try:
        return None if text is None else date.fromisoformat(text)
    except ValueError:
        raise CannotRun(f"{option} must be a date, such as 2005-01-01") from None
