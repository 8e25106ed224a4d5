"""The rules applied to the whole book: cells, totals, collateral, calls and limits."""
