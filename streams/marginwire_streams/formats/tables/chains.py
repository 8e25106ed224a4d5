"""Cboe's option chains: the underlying and the time in title lines, then a call and a put in each row."""

from datetime import datetime

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Ambiguous, BadCell, Reading
from marginwire_streams.formats.tables.cells import NO_VALUE, Cells
from marginwire_streams.formats.tables.definitions import Fields
from marginwire_streams.formats.tables.grids import Grid, Line
from marginwire_streams.formats.tables.occ import occ_terms
from marginwire_streams.formats.tables.spool import Spool


def chain_header(grid: Grid) -> Line | None:
    for line, row in grid.top:
        if (
            "Calls" in row
            and "Puts" in row
            and all({"Bid", "Ask", "IV"} <= set(row[row.index(side) :]) for side in ("Calls", "Puts"))
        ):
            return line, row
    return None


def _moment(cells: Cells, text: str, reading: Reading) -> datetime:
    try:
        return cells.instant(0, text)
    except (BadCell, Ambiguous):
        if reading.as_of is None:
            raise
        return reading.as_of


def load_chain(grid: Grid, header: Line, reading: Reading, spool: Spool) -> None:
    top, headers = header
    cells = Cells(grid, top, headers, range(len(headers)), [0], reading)
    titles = {
        key: text.strip()
        for line, row in grid.top
        if line < top
        for key, _, text in (cell.partition(":") for cell in row)
    }
    try:
        moment = _moment(cells, titles["Date"], reading) if "Date" in titles else None
        spot = cells.number(0, titles["Last"]) if "Last" in titles else None
    except (BadCell, Ambiguous) as error:
        raise CannotRun(f"{grid.name}: the date or last price in its title {error}; --as-of gives the date") from None
    reading.say(
        f"{grid.name}: a price is the middle of bid and ask, an IV of 0 is missing, and expired series are left out"
    )
    for line, row in grid.below(top):
        for start in map(headers.index, ("Calls", "Puts")):
            at = start
            try:
                row, quote = cells.fitted(row), {}
                if not (terms := occ_terms(row[start])):
                    raise BadCell("is not an OCC symbol")
                for name in ("Bid", "Ask", "IV"):
                    at = headers.index(name, start)
                    quote[name] = (
                        0 if row[at] in NO_VALUE else cells.number(at, row[at]) / (100 if "%" in row[at] else 1)
                    )
                if spot is not None:
                    spool.add(line, moment, {"type": "price", "instrument": terms["underlying"], "price": spot})
                    spot = None
                if moment is None or datetime.fromisoformat(terms["expiry"]) > moment:
                    event: Fields = {"type": "price", "instrument": terms["instrument"]}
                    spool.definitions.describe(event, {}, (grid.name, line))
                    event |= {"price": round((quote["Bid"] + quote["Ask"]) / 2, 8)} if quote["Ask"] else {}
                    event |= {"volatility": quote["IV"]} if quote["IV"] else {}
                    if quote["Ask"] or quote["IV"]:
                        spool.add(line, moment, event)
            except Ambiguous as error:
                raise cells.stop(line, at, row[at], error) from None
            except BadCell as error:
                spool.refuse(line, row, cells.problem(at, row[at], error))
