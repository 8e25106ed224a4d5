"""A validation's result, for a terminal."""

import sys

import msgspec

from marginwire_models.numerics.money import decimals_of
from marginwire_models.validation.risk_factors import stress_count
from marginwire_models.validation.scenarios import Scenarios
from marginwire_schemas.inputs import Lambda
from marginwire_streams.console.tables import Row, print_table
from marginwire_streams.console.text import printable

MONEY = ["var", "var_error", "clean_im"]


def _row(event: Lambda) -> Row:
    row: Row = msgspec.to_builtins(event)
    largest = [
        f"{each.underlying} {each.var / (event.var or 1):.0%}"
        + (f" (move ×{each.stretch:g})" if each.stretch > 1 else "")
        for each in event.contributors[:3]
    ]
    amounts = {name: f"{row[name]:.{decimals_of(event.currency or '')}f}" for name in MONEY}
    return row | amounts | {"λ": f"{event.value:.3f}", "largest_contributors": ", ".join(largest)}


def print_lambdas(lambdas: list[Lambda], scenarios: Scenarios, *, only_warnings: bool) -> None:
    if not only_warnings:
        title = f"99% VaR from {scenarios.count:,} scenarios, {stress_count(scenarios.count):,} of them stressed"
        print_table(
            title, list(map(_row, lambdas)), ["credit_group", "currency", "largest_contributors"], [*MONEY, "λ"]
        )
        longest = sorted(sorted(scenarios.stress, key=lambda period: period[0] - period[1])[:5])
        more = f", and {len(scenarios.stress) - 5} shorter ones" if len(scenarios.stress) > 5 else ""
        if longest:
            print(f"Stress periods: {', '.join(f'{first} to {last}' for first, last in longest)}{more}")
    for event in lambdas:
        for warning in event.warnings:
            print(printable(f"warning: {event.credit_group}: {warning}"), file=sys.stderr)
