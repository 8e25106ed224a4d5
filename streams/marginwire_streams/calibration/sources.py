"""What `calibrate` and `backtest` both start from: the history, and the underlyings to match it to."""

import sys
from dataclasses import dataclass
from datetime import UTC, date, datetime, time

import numpy as np

from marginwire_models.engine.engine import Engine
from marginwire_models.numerics.arrays import Floats
from marginwire_models.queries import directory
from marginwire_models.validation.calibration import Settings, implied_volatility
from marginwire_models.validation.history import History
from marginwire_models.validation.jumps import Prices, suspect_jumps
from marginwire_schemas.codec import InvalidEvent, decode, encode
from marginwire_schemas.inputs import Underlying
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.console.text import printable
from marginwire_streams.formats.histories import is_history, read_history
from marginwire_streams.formats.reading import Reading
from marginwire_streams.replay.files import Replay

MAX_JUMPS_SHOWN = 5  # of each column


@dataclass
class Sources:
    history: History
    engine: Engine | None  # after the files of events, where there are any
    underlyings: dict[str, Underlying]  # those that have a history
    implied: dict[str, Floats]
    exit_code: int
    warnings: list[str]

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        print(printable(message), file=sys.stderr)

    def has_normal_options(self, name: str) -> bool:
        """Their volatility is in price units, which no history here gives."""
        return self.engine is not None and directory.has_normal_options(self.engine, name)

    def prices(self, name: str, settings: Settings) -> Floats:
        """Without the jumps that have proved false."""
        days = self.history.days
        return Prices(days, self.history.columns[name], keep_jumps=settings.keep_jumps).known_on(len(days) - 1)

    def check(self, name: str, *, keep_jumps: bool) -> None:
        prices = self.history.columns[name]
        if unusable := int((prices <= 0).sum()):
            self.warn(
                f"{name}: {unusable} prices at or below zero are left out; set `min_price_move` for such a market"
            )
        jumps = suspect_jumps(self.history.days, prices)
        for jump in jumps[:MAX_JUMPS_SHOWN]:
            fate = "it sets no range, unless you give --keep-jumps" if jump.undone and not keep_jumps else "it is kept"
            self.warn(
                f"{name}: suspect jump on {jump.day}, {jump.before:g} to {jump.after:g} "
                f"({jump.after / jump.before - 1:+.0%}){', undone the next day' if jump.undone else ''}; {fate}"
            )
        if len(jumps) > MAX_JUMPS_SHOWN:
            self.warn(f"{name}: {len(jumps) - MAX_JUMPS_SHOWN} more suspect jumps, treated in the same way")


def read_sources(
    files: list[str],
    histories: list[str],
    only: list[str],
    volatilities: list[str],
    kind: str | None,
    currency: str | None,
    reading: Reading,
    until: date | None = None,
) -> Sources:
    events = [name for name in files if not is_history(name, reading)]  # one may be given in the events' place
    histories = histories + [name for name in files if name not in events]
    if not histories:
        raise CannotRun("give daily prices with --history FILE, such as examples/history.csv")
    if events and (kind or currency):
        raise CannotRun("--kind and --currency are for use without files of events, which give their own")
    history = read_history(histories, reading).until(until or date.max)
    if not len(history.days):
        raise CannotRun(f"the history begins after {until}")
    sources = Sources(history, None, {}, {}, 0, [])
    pairs = [text.rpartition("=")[::2] for text in volatilities]
    for _, column in pairs:
        _require("--volatility", column, list(history.columns), "a column of the history")
    if events:
        run = Replay(events, reading=reading)
        sources.engine, sources.exit_code = run.finish(), run.exit_code
        defined = directory.underlyings(sources.engine)
    else:
        names = [name for name in history.columns if name not in {column for _, column in pairs}]
        defined = {name: _assumed(name, history, kind or "stock", currency or "USD") for name in names}
        if not (kind and currency):
            sources.warn(f"taking each column as {kind or 'stock'} in {currency or 'USD'}; see --kind and --currency")
    for name in only:
        _require("--only", name, list(defined), "an underlying")
    for name in dict.fromkeys(only or defined):
        if (history.columns.get(name, np.zeros(0)) > 0).any():
            sources.underlyings[name] = defined[name]
        else:
            sources.warn(f"{name}: no history, so it is left out")
    if not sources.underlyings:
        raise CannotRun(f"no underlying has a history; its columns are {_some(list(history.columns))}")
    for name, column in sorted(pairs):  # a column for all comes first, and one for a name replaces it
        if name:
            _require("--volatility", name, list(sources.underlyings), "an underlying with a history")
        sources.implied |= dict.fromkeys([name] if name else defined, implied_volatility(history.columns[column]))
    return sources


def _assumed(name: str, history: History, kind: str, currency: str) -> Underlying:
    moment = datetime.combine(history.days[-1].item(), time(), UTC)
    fields = {"underlying": name, "kind": kind, "currency": currency, "price_range": 0}
    try:
        event = decode(encode({"type": "underlying", "time": moment} | fields))[0]
    except InvalidEvent as error:
        raise CannotRun(f"column {name!r} cannot be an underlying: {error}") from None
    assert isinstance(event, Underlying)
    return event


def _require(option: str, name: str, known: list[str], what: str) -> None:
    if name not in known:
        raise CannotRun(f"{option}: {name} is not {what}; there are {_some(known)}")


def _some(names: list[str]) -> str:
    return ", ".join(names[:12]) + (", ..." if len(names) > 12 else "") or "none"
