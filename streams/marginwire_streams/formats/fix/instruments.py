"""The instrument that a report names. With any sign of a derivative, that is never the underlying."""

import re
from typing import NamedTuple

from marginwire_schemas.codec import InvalidEvent
from marginwire_streams.formats.derivatives import described_kind, looks_like_derivative
from marginwire_streams.formats.fix.options import Options
from marginwire_streams.formats.fix.report import Fields, Tag
from marginwire_streams.formats.reading import word_list

_OF_LEG = {
    Tag.LegSymbol: Tag.Symbol,
    Tag.LegSymbolSfx: Tag.SymbolSfx,
    Tag.LegSecurityID: Tag.SecurityID,
    Tag.LegCFICode: Tag.CFICode,
    Tag.LegSecurityType: Tag.SecurityType,
    Tag.LegMaturityMonthYear: Tag.MaturityMonthYear,
    Tag.LegMaturityDate: Tag.MaturityDate,
    Tag.LegPutOrCall: Tag.PutOrCall,
    Tag.LegStrikePrice: Tag.StrikePrice,
    Tag.LegPriceType: Tag.PriceType,
}
OPTIONS, FUTURES = ("OPT", "OOF", "OOP"), ("FUT", "FWD", "EQFWD")
# Shares, funds and bonds, which are underlyings themselves. A bond's maturity is no sign of a derivative.
SECURITIES = ("CS", "PS", "DR", "MF", "ETF", "ETN", "ETC", "MMF", "NONE", "?", "MLEG")
BONDS = word_list(
    "UST USTB TB TBILL TBOND TNOTE TIPS TINT TCAL TPRN TFRN SOV EUSOV CAN CTB PROV BRADY EUSUPRA SUPRA CORP EUCORP "
    "CB FRN EUFRN YANK PFAND MTN EUMTN FAC FADN CP EUCP CD EUCD GO REV"
)
_PRICE_TYPES = ("1", "2")  # in percent of par, or per unit


class Named(NamedTuple):
    instrument: str
    listed_as: str | None  # the series' own id, if the house has one of that name
    in_ids: str  # which a leg's report and its spread's agree on, though only one may give the day


def instrument_of(given: Fields, options: Options, *, of_leg: bool = False) -> Named:
    fields = Fields({own: given[tag] for tag, own in _OF_LEG.items() if tag in given}) if of_leg else given
    try:
        return _named(fields, options)
    except InvalidEvent as error:
        message = str(error)
        for tag, own in _OF_LEG.items() if of_leg else ():
            message = message.replace(own.label, tag.label)
        raise InvalidEvent(message) from None


def _named(fields: Fields, options: Options) -> Named:
    by_id = options.fix_instrument == "security_id" or fields.get(Tag.Symbol) == "[N/A]"
    tag = fields.require(Tag.SecurityID) if by_id else fields.require(Tag.Symbol, Tag.SecurityID)
    name = fields[tag] + (f".{fields[Tag.SymbolSfx]}" if tag == Tag.Symbol and Tag.SymbolSfx in fields else "")
    kind, cfi = fields.one_of(Tag.SecurityType, (*OPTIONS, *FUTURES, *SECURITIES, *BONDS)), fields.get(Tag.CFICode, "")
    fields.one_of(Tag.PriceType, _PRICE_TYPES)
    has_strike = Tag.StrikePrice in fields and (fields.number(Tag.StrikePrice) != 0 or kind in OPTIONS)
    is_option = kind in OPTIONS or cfi[:1] in ("O", "H") or has_strike
    is_future = kind in FUTURES or cfi[:1] in ("F", "J", "S")
    if not (is_option or is_future) and (kind in BONDS or cfi[:1] == "D"):
        return Named(name, None, name)
    month, day = _maturity(fields)
    if not (is_option or is_future or day or Tag.PutOrCall in fields):
        is_doubted = kind in (None, "NONE", "?") and not cfi.startswith(("E", "C")) and _has_lesser_sign(fields)
        if is_doubted and not looks_like_derivative(name):
            return Named(f"{name}-DERIVATIVE", name, name)
        return Named(name, None, name)
    if fields.one_of(Tag.QtyType, ("0", "1")) == "0" and fields.get(Tag.ContractMultiplier, "1") not in ("1", "1.0"):
        raise fields.invalid(Tag.QtyType, "1, a number of contracts; the option fix_values=854:0=1 says that it is")
    if looks_like_derivative(name) and not is_option:
        return Named(name, None, name)
    option = _option(fields, cfi, has_strike=has_strike) if is_option or (not is_future and not day) else ""
    monthly, whole = (name + (f"-{each}" if each else "") + option for each in (month, day))
    whole += "-FUT" * (whole == name)
    is_product = name.isalpha() and Tag.MaturityMonthYear in fields
    listed_as = f"{name}-{fields[Tag.MaturityMonthYear]}{option}" if is_product else name
    return Named(whole, None if listed_as == whole else listed_as, name if looks_like_derivative(name) else monthly)


def _has_lesser_sign(fields: Fields) -> bool:
    """These show a derivative, but not its terms."""
    description = fields.get(Tag.SecurityDesc, "")[:200]
    is_described = described_kind(description) != "fixed_income" and looks_like_derivative(description)
    has_multiplier = Tag.ContractMultiplier in fields and fields.number(Tag.ContractMultiplier) not in (0, 1)
    return is_described or has_multiplier or looks_like_derivative(fields.get(Tag.SecurityID, "")[:200])


def _maturity(fields: Fields) -> tuple[str, str]:
    """Its month as the venue writes it, and its day where that is given too."""
    month, day = fields.get(Tag.MaturityMonthYear, ""), fields.get(Tag.MaturityDate, "").replace("-", "")
    if Tag.MaturityDay in fields and re.fullmatch(r"\d{6}", month):
        day = month + fields[Tag.MaturityDay].zfill(2)
    return month or day, day or month


def _option(fields: Fields, cfi: str, *, has_strike: bool) -> str:
    by_cfi = {"OP": "0", "OC": "1"}.get(cfi[:2])
    right = fields.one_of(Tag.PutOrCall, ("0", "1")) or by_cfi
    if by_cfi not in (None, right):
        raise fields.invalid(Tag.CFICode, f"the same right as {Tag.PutOrCall.label}")
    if not has_strike:
        return f"-{'PC'[int(right)]}" if right else "-OPT"
    if right is None:
        fields.require(Tag.PutOrCall)
    return f"-{'PC'[int(right or 0)]}{fields.number(Tag.StrikePrice).normalize():f}"
