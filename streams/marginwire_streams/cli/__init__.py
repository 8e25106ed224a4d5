"""The `marginwire` command. Commands import what they need when they run, so that `--help` answers at once."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from marginwire_streams.cli import acting, calibration, desk, first_run, on_files, on_kafka, questions, validation
from marginwire_streams.cli.reading import WithPanel
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.console.text import printable

app = typer.Typer(
    help="Real-time margining for a clearing house. Try `marginwire demo` first.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
COMMANDS = (
    on_kafka.demo,
    on_kafka.serve,
    on_kafka.send,
    on_files.replay,
    on_files.report,
    questions.explain,
    questions.what_if,
    desk.stress,
    desk.check,
    desk.remedy,
    desk.members,
    desk.estimate,
    acting.act,
    acting.actions,
    on_kafka.audit,
    on_kafka.reshard,
    calibration.calibrate,
    calibration.backtest,
    validation.validate,
)
for command in COMMANDS:
    app.command(cls=WithPanel)(command)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"marginwire {version('marginwire')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    first_run.prepare()
    # A book is large and leaves little garbage, so collections only cost time, most of all on the way out.
    gc.set_threshold(100_000, 20, 100)
    atexit.register(gc.freeze)
    try:
        app(prog_name="marginwire")
    except CannotRun as error:
        print(f"marginwire: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(2)
