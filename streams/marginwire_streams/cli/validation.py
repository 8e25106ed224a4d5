"""`validate`, and the options that it shares with `serve`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from marginwire_streams.cli.options import At, Files, HistoryFiles, StressPeriods, Volatility, instant, periods
from marginwire_streams.cli.reading import reads_files
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Reading

if TYPE_CHECKING:
    from marginwire_models.validation.simulation import Simulation

Scenarios = Annotated[
    int, typer.Option(min=1000, max=2_000_000, help="How many to simulate; rounded up to a multiple of 4.")
]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]


def simulation_of(scenarios: int, seed: int, stress: list[str] | None, volatility: list[str] | None) -> "Simulation":
    from marginwire_models.validation.simulation import Simulation

    return Simulation(
        scenarios + -scenarios % 4, seed, periods(stress), [each.rpartition("=")[::2] for each in volatility or ()]
    )


@reads_files
def validate(
    files: Files,
    history: HistoryFiles,
    stress: StressPeriods = None,
    scenarios: Scenarios = 100_000,
    seed: Seed = 1,
    volatility: Volatility = None,
    at: At = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one `lambda` event a line, ready to send.")] = False,
    *,
    reading: Reading,
) -> None:
    """Compute each credit group's Monte Carlo VaR, and the λ that follows from it.

    Example: marginwire validate examples/day.jsonl --history examples/history.csv
    """
    from marginwire_models.validation.exposures import Exposures
    from marginwire_models.validation.scenarios import CannotValidate
    from marginwire_models.validation.value_at_risk import Validation
    from marginwire_schemas.codec import encode_lines
    from marginwire_streams.console.progress import progress
    from marginwire_streams.formats.histories import read_history
    from marginwire_streams.replay.files import Replay
    from marginwire_streams.reports.lambdas import print_lambdas

    simulation, past = simulation_of(scenarios, seed, stress, volatility), read_history(history, reading)
    run, exposures = Replay(files, instant("--at", at), reading), Exposures()
    exposures.add(run.finish())
    if not exposures.portfolios:
        raise CannotRun("the files hold no account")
    try:
        with progress("Simulating") as report:
            validation = Validation(exposures, past, simulation, report)
            lambdas = validation.lambdas()
    except CannotValidate as error:
        raise CannotRun(str(error)) from None
    if as_json:
        sys.stdout.buffer.write(encode_lines(lambdas))
    print_lambdas(lambdas, validation.scenarios, only_warnings=as_json)
    raise typer.Exit(run.exit_code)
