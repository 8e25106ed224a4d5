"""A backtest as rows of text, on the terminal and as JSON."""

import textwrap
from dataclasses import asdict
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from marginwire_models.validation.coverage import Coverage
from marginwire_streams.calibration.backtesting import WHOLE, Findings
from marginwire_streams.console.text import printable

Rows = list[list[str]]  # the first is the heading


def percent(share: float | None, decimals: int = 1) -> str:
    return "" if share is None else f"{share:.{decimals}%}"


def amount(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}"


def settings_line(findings: Findings) -> str:
    settings, (first, last) = findings.settings, findings.periods[WHOLE]
    horizons = " and ".join(map(str, sorted({each.book.horizon for each in findings.records})))
    return (
        f"{first} to {last}: {settings.confidence * 100:g}% over {horizons} days, lookback {settings.lookback} days, "
        f"buffer {settings.buffer * 100:g}%, stress weight {settings.stress_weight * 100:g}%, "
        f"floor {settings.floor_years} years"
    )


def coverage_rows(findings: Findings) -> Rows:
    heading = ["period", "book", "days", "exceedances", "coverage", "Kupiec", "light", "worst shortfall", "on"]
    return [heading] + [
        [
            period,
            book,
            f"{each.days:,}",
            str(each.exceedances),
            percent(each.coverage, 2),
            f"{each.kupiec}, p" + ("<0.001" if each.kupiec_p_value < 0.001 else f"={each.kupiec_p_value:.3f}"),
            each.traffic_light,
            amount(each.worst_shortfall),
            str(each.worst_shortfall_day or ""),
        ]
        for period, book, each in _results(findings)
    ]


def margin_rows(findings: Findings) -> Rows:
    currencies = {each.book.name: each.book.currency for each in findings.records}
    heading = ["period", "book", "average margin", "plain VaR", "VaR exceedances", "worst loss / margin"]
    return [[*heading, "5-day rise", "20-day rise"]] + [
        [
            period,
            book,
            f"{amount(each.average_margin)} {currencies[book]}",
            amount(each.average_var),
            amount(each.var_exceedances),
            percent(each.largest_loss_to_margin, 0),
            percent(each.largest_rise_5_days),
            percent(each.largest_rise_20_days),
        ]
        for period, book, each in _results(findings)
    ]


def offset_rows(findings: Findings) -> Rows:
    heading = ["period", "book", "average margin", "coverage", "without offsets: margin", "coverage", "share of it"]
    return [heading] + [
        [
            period,
            book,
            amount(each.average_margin),
            percent(each.coverage, 2),
            amount(separate := each.average_margin_without_offsets),
            percent(each.coverage_without_offsets, 2),
            percent(each.average_margin / separate if separate else None),
        ]
        for period, book, each in _results(findings)
    ]


def underlying_rows(findings: Findings) -> Rows:
    heading = ["underlying", "days", "average range", "exceeded long", "exceeded short", "coverage, worse side"]
    return [heading] + [
        [
            each.underlying,
            f"{each.days:,}",
            percent(each.average_range),
            str(each.long_exceedances),
            str(each.short_exceedances),
            percent(each.coverage, 2),
        ]
        for each in sorted(findings.underlyings, key=lambda each: each.coverage)
    ]


def print_summary(findings: Findings) -> None:
    print(settings_line(findings), end="\n\n")
    _print("Coverage", coverage_rows(findings), labels=2)
    _print("Cost and stability", margin_rows(findings), labels=2)
    _print("With and without offsets", offset_rows(findings), labels=2)
    _print("Underlyings alone, the least covered", underlying_rows(findings)[:6], labels=1)
    print("\n".join(textwrap.fill(note, 110) for note in findings.notes))


def as_document(findings: Findings) -> dict[str, Any]:
    books = [
        asdict(each.book)
        | {
            "periods": {period: result for period, book, result in _results(findings) if book == each.book.name},
            "daily": {
                "day": each.days.tolist(),
                "margin": each.margins.tolist(),
                "margin_without_offsets": each.without_offsets.tolist(),
                "loss": each.losses.tolist(),
                "var": each.var.tolist(),
            },
        }
        for each in findings.records
    ]
    return {
        "settings": findings.settings,
        "periods": findings.periods,
        "notes": findings.notes,
        "warnings": findings.warnings,
        "underlyings": findings.underlyings,
        "books": books,
    }


def _results(findings: Findings) -> list[tuple[str, str, Coverage]]:
    return [(period, book, each) for period, books in findings.coverage.items() for book, each in books.items()]


def _print(title: str, rows: Rows, labels: int) -> None:
    table = Table(title=Text(title, "bold"), title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False, padding=0)
    for number, column in enumerate(rows[0]):
        table.add_column(
            f"{column} " if number < labels else f" {column}", justify="left" if number < labels else "right"
        )
    for row in rows[1:]:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=10_000, highlight=False).print(table)
