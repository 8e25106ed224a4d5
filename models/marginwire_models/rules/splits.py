"""What a split of `old` shares into `new` ones does to prices and contracts. These rules are ours.

Values and margins do not move. An adjustment by a factor of `old` / `new` is the same, but makes no new shares.
"""

from marginwire_models.numerics.arrays import Number


def price_after(price: Number, new: int, old: int) -> Number:
    """Price × old / new. Strikes, dividends and all else that is per share follow."""
    return price * old / new


def shares_after(shares: Number, new: int, old: int) -> Number:
    """Shares × new / old."""
    return shares * new / old


def entitlement(last_price: float, new: int, old: int) -> float:
    """Last price × (1 − factor): what an adjustment takes from a share, and so what its borrower or deliverer owes."""
    return last_price * (new - old) / new


def multiplies_contracts(new: int, old: int) -> bool:
    """With a whole ratio, each contract becomes that many.

    With any other, the contracts stay and their multiplier changes, so that nobody is left with part of a contract.
    """
    return new % old == 0
