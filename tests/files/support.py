import csv
import io
import json
from pathlib import Path

from typer.testing import CliRunner

from marginwire_streams.cli import app
from marginwire_streams.formats.events import read_events
from marginwire_streams.formats.reading import Reading

BOOK = Path(__file__).resolve().parents[2] / "examples" / "book"
NOON = "2026-03-02T12:00:00Z"


def run(*arguments, stdin=None):
    return CliRunner().invoke(app, list(map(str, arguments)), input=stdin, catch_exceptions=False)


def tables():
    return {path.stem: list(csv.reader(io.StringIO(path.read_text()))) for path in sorted(BOOK.iterdir())}


def as_csv(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def events(*paths, **options):
    """Each event as a dict; a refused row as its line and reason."""
    return [
        {"type": "refused", "line": entry.offset, "reason": entry.refusal} if entry.refusal else json.loads(entry.raw)
        for _, entry in read_events(list(map(str, paths)), Reading(quiet=True, **options), is_whole=False)
    ]


def accounts(*arguments):
    result = run("report", "--json", *arguments)
    assert result.exit_code == 0, result.stderr
    return {each["account"]: each for each in json.loads(result.stdout)["accounts"]}
