import shlex
import subprocess
import sys
import tomllib

import pytest
import typer.main

from marginwire_streams.cli import app
from tests.support.service import ROOT, marginwire

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_each_commands_help_has_an_example_that_parses(name):
    command = COMMANDS[name]
    program, called, *arguments = shlex.split(command.help.split("Example: ")[1].splitlines()[0].split(" > ")[0])
    assert (program, called) == ("marginwire", name)
    command.make_context(name, arguments)


def test_help_loads_none_of_the_slow_libraries():
    trace = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "marginwire_streams", "--help"], capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in trace.stderr.splitlines()}
    assert "typer" in loaded
    assert loaded & {"numpy", "numba", "QuantLib", "faust", "aiohttp", "confluent_kafka", "openpyxl"} == set()


def test_version_is_the_distributions():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    run = marginwire("--version")
    assert (run.returncode, run.stdout) == (0, f"marginwire {declared}\n")
