"""SIX x-clear's initial margin (IM), and the total that an account must cover. Amounts are in minor units."""

from typing import NamedTuple

from marginwire_models.numerics.arrays import Number
from marginwire_models.numerics.compiled import rule
from marginwire_models.numerics.money import above_one, rounded


class InitialMargin(NamedTuple):
    """The three parts that a member's report shows (3.1), and their sum."""

    clean: int
    lambda_part: int
    rating_part: int
    total: int


def lambda_excess(lambda_factor: float) -> float:
    """1.0: λ − 1. A λ below 1 would be procyclical, and counts as 1."""
    return above_one(max(lambda_factor, 1))


@rule
def clean_initial_margin(change_value: int, offset_credit: int, fx_margin: int, otc_margin: int) -> int:
    """Ours: clean IM is the risk part of the margin: RIVA's change values − offsets + currency risk + swaps' IM."""
    return change_value - offset_credit + fx_margin + otc_margin


@rule
def scaling(lambda_less_one: Number, rating_less_one: Number) -> Number:
    """1.0: λ × RC, for an estimate of the IM that needs no parts."""
    return (1 + lambda_less_one) * (1 + rating_less_one)


@rule
def initial_margin(clean: int, lambda_less_one: float, rating_less_one: float) -> InitialMargin:
    """1.0: IM = λ × RC × clean IM, where RC is the member's risk rating coefficient.

    λ part = clean IM × (λ − 1)
    rating part = (clean IM + λ part) × (RC − 1)
    """
    lambda_part = rounded(clean * lambda_less_one)
    rating_part = rounded((clean + lambda_part) * rating_less_one)
    return InitialMargin(clean, lambda_part, rating_part, total=clean + lambda_part + rating_part)


@rule
def net_margin(im: int, im_concentration: int, market_value: int, receivables: int, unsettled: int) -> int:
    """Ours: IM + the concentration add-on − market value − receivables − unsettled cash. Only risk is scaled."""
    return im + im_concentration - market_value - receivables - unsettled


@rule
def total(net_margin: int) -> int:
    """Ours: an account's total is its net margin, and never below 0."""
    return max(0, net_margin)
