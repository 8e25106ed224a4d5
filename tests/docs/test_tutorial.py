"""The commands of the tutorial and of the worked examples, run in a shell as written, print what the pages show."""

import re
import shlex
import subprocess

import pytest

from tests.support.service import COMMAND, ROOT

PAGE = "".join((ROOT / "docs" / name).read_text("utf-8") for name in ("tutorial.md", "charges.md"))
STEPS = [
    step.partition("\n")[::2]
    for block in re.findall(r"^```console\n(.*?)^```$", PAGE, re.MULTILINE | re.DOTALL)
    for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]
]
ASSIGNMENTS = [command for command, _ in STEPS if re.match(r"\w+=", command)]
COMMANDS = [step for step in STEPS if step[0] not in ASSIGNMENTS]


def lines_of(text):
    """Tables are padded with spaces, which the page does not keep."""
    return [line.rstrip() for line in text.rstrip().splitlines()]


def is_note(line):
    return line.startswith("note: ")


NOTES = [line for _, shown in STEPS for line in lines_of(shown) if is_note(line)]


def test_no_command_escapes_the_check():
    assert set(re.findall(r"^```(.*)\n\$ ", PAGE, re.MULTILINE)) == {"console"}
    assert PAGE.count("```") == 2 * PAGE.count("```console\n$ ")
    used = {command.split()[1] for command, _ in COMMANDS if command.startswith("marginwire ")}
    assert used == {"report", "explain", "what-if", "replay"}


@pytest.mark.parametrize(("command", "shown"), COMMANDS, ids=range(1, len(COMMANDS) + 1))
def test_command_prints_what_the_page_shows(command, shown):
    script = ["set -euo pipefail", f'marginwire() {{ {shlex.join(COMMAND)} "$@"; }}', *ASSIGNMENTS, command]
    result = subprocess.run(
        ["bash", "-c", "\n".join(script)], capture_output=True, encoding="utf-8", timeout=300, cwd=ROOT
    )
    assert result.returncode == 0, result.stderr
    assert lines_of(result.stdout) == [line for line in lines_of(shown) if not is_note(line)], command
    # The page shows the reader's note once, and says that every command prints it.
    assert lines_of(result.stderr) == (NOTES if command.startswith("marginwire ") and "${book" in command else [])
