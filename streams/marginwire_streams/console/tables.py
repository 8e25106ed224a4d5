"""Rows as a table for a terminal, or as JSON."""

import sys
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import orjson
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from marginwire_streams.console.text import printable

Row = dict[str, Any]


def cell_text(value: Any) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    return "; ".join(map(str, value)) if isinstance(value, list) else "" if value is None else str(value)


def print_json(document: Any) -> None:
    sys.stdout.flush()
    sys.stdout.buffer.write(orjson.dumps(document, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE))


def print_table(
    title: str, rows: Sequence[Row], labels: Sequence[str], amounts: Sequence[str], *, if_any: bool = False
) -> None:
    """Figures are never cut short or wrapped: a table that is too wide for the terminal runs over it."""
    if if_any and not rows:
        return
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for column in [*labels, *amounts]:
        table.add_column(column.replace("_", " "), justify="right" if column in amounts else "left", no_wrap=True)
    for row in rows:
        figures = ["" if row.get(column) is None else f"{Decimal(str(row[column])):,}" for column in amounts]
        table.add_row(*(Text(printable(cell_text(row.get(column)))) for column in labels), *figures)
    console = Console(width=10_000, highlight=False)
    console.width = console.measure(table).maximum
    console.print(Text(printable(title), "bold"), soft_wrap=True)
    console.print(table)


def print_lines(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line))
