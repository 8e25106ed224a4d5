"""Running a backtest, and all that its reports say."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np

from marginwire_models.queries.directory import account_of
from marginwire_models.validation import backtest
from marginwire_models.validation.account_books import AccountBooks, holdings, is_complete
from marginwire_models.validation.backtest import Alone, Record
from marginwire_models.validation.books import Books, CannotBacktest
from marginwire_models.validation.built_in_books import GROSS_VALUE, OptionBooks, Reviews, ShareBooks
from marginwire_models.validation.calibration import Settings
from marginwire_models.validation.coverage import Coverage
from marginwire_models.validation.history import Period
from marginwire_models.validation.underlying_history import history_of
from marginwire_streams.calibration.sources import Sources
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.console.progress import progress

WHOLE = "whole period"
CRISES = {"2008": (date(2008, 1, 1), date(2008, 12, 31)), "March 2020": (date(2020, 3, 1), date(2020, 3, 31))}
BUILT_IN = (
    f"Each book holds {GROSS_VALUE:,} gross in equal parts, rebalanced at every close; hedged is long and short in "
    "alternate columns. Offset groups are proposed anew each quarter, from the past. For options, add --options."
)
OPTIONS = (
    "The options are European, on the same value of each underlying. They are held for 30 days until they expire, and "
    "margined with the charges that calibrate proposed at their start. The puts are struck 15% below the price. Their "
    "volatility is a --volatility column, or else the realised one."
)
ACCOUNTS = (
    "Accounts are held as they stand at the end of the files, under each day's ranges and then its relative moves. "
    "Charges and offset groups are those in the files. Options start each day at today's moneyness and time to expiry, "
    "and age or expire over the horizon. Their volatility moves only with a --volatility column. FX rates and curves "
    "stay still."
)
METHOD = (
    "Margin is clean IM, before λ, the risk coefficient and concentration, from ranges known at each day's close. "
    "Plain VaR is the same quantile of the book's own losses over the lookback, with no guards.",
    "Losses over several days overlap, so one shock can count more than once. Kupiec's test (two-sided, at 5%) and the "
    "traffic light count only windows that do not overlap, taking the least favourable set.",
)


@dataclass(frozen=True)
class Findings:
    settings: Settings
    periods: dict[str, Period]
    records: list[Record]
    coverage: dict[str, dict[str, Coverage]]  # by period, then book
    underlyings: list[Alone]
    notes: list[str]
    warnings: list[str]


def named_periods(texts: list[str]) -> dict[str, Period]:
    found: dict[str, Period] = {}
    for text in texts:
        name, _, dates = text.rpartition("=")
        try:
            first, last = map(date.fromisoformat, re.split(r":|\.\.|/", dates))
        except ValueError:
            raise CannotRun(f"--period {text!r} must be like Lehman=2008-09-15:2008-12-31") from None
        if last < first:
            raise CannotRun(f"--period {text!r} ends before it begins")
        if (name or dates) in (WHOLE, *found):
            raise CannotRun(f"--period {text!r} has a name that is taken")
        found[name or dates] = first, last
    return found


def run_backtest(
    sources: Sources,
    settings: Settings,
    first: date | None,
    last: date | None,
    periods: dict[str, Period],
    *,
    with_options: bool,
) -> Findings:
    if with_options and sources.engine:
        raise CannotRun("--options is for use without files of events, whose accounts have their own")
    try:
        records, underlyings, notes = _run(sources, settings, first, last, with_options)
    except CannotBacktest as error:
        raise CannotRun(str(error)) from None
    whole = min(each.days[0] for each in records).item(), max(each.days[-1] for each in records).item()
    shown, coverage = {}, {}
    for name, period in ({WHOLE: whole} | CRISES | periods).items():
        found = {each.book.name: result for each in records if (result := each.coverage(period, settings.confidence))}
        if found:
            shown[name], coverage[name] = (max(period[0], whole[0]), min(period[1], whole[1])), found
        elif name in periods:
            sources.warn(f"--period {name} has no tested day")
    return Findings(settings, shown, records, coverage, underlyings, notes, sources.warnings)


def _run(
    sources: Sources, settings: Settings, first: date | None, last: date | None, with_options: bool
) -> tuple[list[Record], list[Alone], list[str]]:
    held, history, engine = _testable_accounts(sources), sources.history, sources.engine
    names = sorted(set().union(*held.values())) if held else list(sources.underlyings)
    quoted = np.any([history.columns[name] > 0 for name in names], axis=0)
    days, histories = history.days[quoted], []
    horizon = max(settings.horizon_of(sources.underlyings[name].kind) for name in names)
    tested = backtest.days_to_test(days, horizon, settings.lookback, first, last)
    if tested.start < settings.lookback + horizon - 1:
        sources.warn("the first days have less than a lookback of history, so their ranges are the conservative ones")
    for name in names:
        sources.check(name, keep_jumps=settings.keep_jumps)
    with progress("Calibrating") as report:
        for name in names:
            implied = sources.implied[name][quoted] if name in sources.implied else None
            options = (bool(held) or with_options) and not sources.has_normal_options(name)
            prices = history.columns[name][quoted]
            histories.append(history_of(sources.underlyings[name], days, prices, implied, settings, options=options))
            report(len(histories) / len(names))
    reviews, records = Reviews(histories, settings), []
    kinds: list[Books] = [AccountBooks(engine, held, histories, days) if engine else ShareBooks(histories, reviews)]
    for books in kinds + [OptionBooks(histories, reviews, days, settings)] * with_options:
        with progress("Margining each day") as report:
            records += backtest.run(books, days, tested, settings, report)
    for each in records:
        if missing := len(tested) - len(each.days):
            sources.warn(f"{each.book.name}: {missing} days are not tested, for want of an underlying's prices")
    if not any(len(each.days) for each in records):
        raise CannotBacktest("no account has prices for all its underlyings on any of those days")
    underlyings = [result for each in histories if (result := backtest.alone(each, tested))]
    notes = [ACCOUNTS if held else BUILT_IN, *[OPTIONS] * with_options, *METHOD]
    return [each for each in records if len(each.days)], underlyings, notes


def _testable_accounts(sources: Sources) -> dict[int, set[str]]:
    """A holding that has a margin but can show no loss would flatter its account, so that account is left out."""
    if sources.engine is None:
        return {}
    testable = {}
    for slot, names in holdings(sources.engine).items():
        account = account_of(sources.engine, slot)
        label = f"{account.member}/{account.account}"
        if missing := sorted(names - sources.underlyings.keys()):
            sources.warn(f"{label}: not tested, because it holds {', '.join(missing)}, with no history in use")
        elif not is_complete(sources.engine, slot):
            sources.warn(f"{label}: not tested, because its margin is incomplete; `marginwire report` says why")
        else:
            testable[slot] = names
    if not testable:
        raise CannotBacktest("no account has positions that can be tested; leave the files out for built-in books")
    return testable
