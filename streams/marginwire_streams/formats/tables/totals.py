"""A table's own totals, against the rows that were read above them."""

import math
from contextlib import suppress

from marginwire_streams.formats.reading import Ambiguous, BadCell
from marginwire_streams.formats.tables.cells import Cells
from marginwire_streams.formats.tables.headers import Layout

MOST_TOTALS = 1000


def wrong_totals(layout: Layout, cells: Cells, totals: set[int], columns: list[int]) -> dict[int, str]:
    """By line. A total may be of the rows since any earlier total, with their signs or without."""
    wrong, last = {}, max(totals)
    for at in columns:
        sums, starts, count = [0.0, 0.0, 0.0], [(0.0, 0.0, 0.0)], 0
        for line, row in layout.grid.below(layout.line):
            if line > last:
                break
            with suppress(BadCell, Ambiguous, IndexError):
                value = cells.number(at, row[at])
                if line not in totals:
                    is_sale = "side" in layout.columns and row[layout.columns["side"]][:1] in "SsVv"
                    sums = [sums[0] + value, sums[1] + abs(value), sums[2] + (-abs(value) if is_sale else value)]
                    count += 1
                    continue
                meant = [abs(now - then) for start in starts for now, then in zip(sums, start, strict=True)]
                slack = 0.51 * (count + 1) * 10.0 ** -_decimals(row[at]) * (at != layout.columns.get("quantity"))
                if count and not any(math.isclose(abs(value), each, abs_tol=slack + 1e-6) for each in meant):
                    wrong[line] = (
                        f"column {layout.headers[at]!r}: the total is {value:.12g}, but the rows add up to "
                        f"{sums[0]:.12g}; if no row is missing, give --skip-row {row[0][:40]!r}"
                    )
            if line in totals:
                starts.append((sums[0], sums[1], sums[2]))
    return wrong


def _decimals(text: str) -> int:
    return 2 if any(mark in text[-4:-1] for mark in ".,") else 0
