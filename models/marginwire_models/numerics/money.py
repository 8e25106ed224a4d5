"""Money and quantities as whole numbers, so that sums are exact and independent of their order.

Inside the engine money is in *fine* units, ten thousand to the currency's unit. Published money is in the
currency's *minor* unit. Quantities are in millionths.
"""

import math
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from marginwire_models.numerics.arrays import Floats, Slots, Table
from marginwire_models.numerics.compiled import kernel

FINE = 10_000
MICRO = 1_000_000
MAX_VALUE = 1e13  # of one trade, and of one account's holdings in one underlying, in currency
MAX_GROSS_COST = 4 * 10**14 * FINE  # of one holding, in fine units

# ISO 4217's codes, by the decimals of their minor unit. CNH is the market's name for offshore yuan.
_BY_DECIMALS = {
    0: "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX VND VUV XAF XOF XPF",
    2: """AED AFN ALL AMD AOA ARS AUD AWG AZN BAM BBD BDT BGN BMD BND BOB BRL BSD BTN BWP BYN BZD CAD CDF CHF CNH CNY
        COP CRC CUP CVE CZK DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP GMD GTQ GYD HKD HNL HTG HUF IDR ILS
        INR IRR JMD KES KGS KHR KPW KYD KZT LAK LBP LKR LRD LSL MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR
        MZN NAD NGN NIO NOK NPR NZD PAB PEN PGK PHP PKR PLN QAR RON RSD RUB SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD
        SSP STN SVC SYP SZL THB TJS TMT TOP TRY TTD TWD TZS UAH USD UYU UZS VES WST XCD XCG YER ZAR ZMW ZWG""",
    3: "BHD IQD JOD KWD LYD OMR TND",
}
CURRENCIES = {code: decimals for decimals, codes in _BY_DECIMALS.items() for code in codes.split()}


def decimals_of(currency: str) -> int:
    return CURRENCIES.get(currency, 2)


def fine_per_minor(currency: str) -> int:
    return int(FINE // 10 ** decimals_of(currency))


@kernel
def rounded(amount: float) -> int:
    """Half away from zero. A product such as 25 × 0.1 counts as the half that it stands for."""
    size = abs(amount)
    whole = math.floor(size + 0.5 + min(size * 4e-16, 0.25))
    return -whole if amount < 0 else whole


@kernel
def to_minor(fine: int, per_minor: int) -> int:
    whole = (abs(fine) + per_minor // 2) // per_minor
    return -whole if fine < 0 else whole


@kernel
def exceeds(amount: float, limit: float) -> bool:
    """Above a limit that is a product of floats, and may have come out a last bit too low."""
    return amount > limit * (1 + 4e-16)


def money_text(minor: int, decimals: int) -> str:
    if -(10**14) < minor < 10**14:
        return f"{minor / 10**decimals:.{decimals}f}"
    return str(Decimal(minor).scaleb(-decimals))


def money_texts(amounts: Table, per_minor: Table) -> list[str]:
    """The same for a table of amounts, row after row. Each row has its currency's fine units per minor one."""
    return _spelt(amounts, per_minor).tobytes().decode().split()


@kernel
def _spelt(amounts: Table, per_minor: Table) -> Table:
    """ASCII, written from the last digit of the last amount backwards."""
    text = np.empty(amounts.size * 23, np.uint8)
    place = len(text)
    for row in range(len(amounts) - 1, -1, -1):
        for column in range(amounts.shape[1] - 1, -1, -1):
            rest, worth = abs(amounts[row, column]), per_minor[row]
            text[place - 1], place = ord(" "), place - 1
            while rest or worth <= FINE:
                if worth == FINE and per_minor[row] < FINE:
                    text[place - 1], place = ord("."), place - 1
                text[place - 1], place = ord("0") + rest % 10, place - 1
                rest, worth = rest // 10, min(worth * 10, 10 * FINE)
            if amounts[row, column] < 0:
                text[place - 1], place = ord("-"), place - 1
    return text[place:]


def as_written(number: float) -> Decimal:
    """The decimal that the sender wrote, not the float that is nearest to it."""
    return Decimal(repr(number))


def above_one(factor: float) -> float:
    """factor − 1, in decimal: in floats 1.2 − 1 is 0.19999999999999996."""
    return float(as_written(factor) - 1)


def plain_number(value: float) -> int | float:
    return int(value) if value == int(value) and abs(value) < 2**53 else round(value, 6)


def apportion(total: int, parts: Sequence[float]) -> list[int]:
    """Whole numbers that add up to `total`, each as near to its part as that allows."""
    whole = [round(part) for part in parts]
    movable = [index for index, part in enumerate(parts) if part] or list(range(len(parts)))
    if not movable or sum(whole) == total:
        return whole
    direction = 1 if total > sum(whole) else -1
    each, extra = divmod(abs(total - sum(whole)), len(movable))
    for rank, index in enumerate(sorted(movable, key=lambda index: direction * (whole[index] - parts[index]))):
        whole[index] += direction * (each + (rank < extra))
    return whole


def in_proportion(total: int, weights: Sequence[float]) -> list[int]:
    whole = sum(weights)
    return apportion(total, [total * weight / whole if whole else 0.0 for weight in weights])


def whole(amounts: Floats) -> Slots:
    """Rounded half away from zero, and held inside the range that sums are safe in."""
    size = np.minimum(np.abs(amounts), MAX_GROSS_COST)
    return np.copysign(np.floor(size + 0.5 + np.minimum(size * 4e-16, 0.25)), amounts).astype(np.int64)
