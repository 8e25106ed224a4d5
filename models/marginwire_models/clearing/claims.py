"""What accounts are owed in one underlying, and what has been published of it.

A *claim* is one kind of cash or delivery that one close owes one account on one value date. Closes go by their numbers,
and dates by their ordinals. A `cost` is what the account pays, in fine units, and a `quantity` the shares that it gets.
"""

import numpy as np

from marginwire_models.market.past import Past
from marginwire_models.numerics.arrays import Slots, Table, as_bytes, record, take_rows
from marginwire_models.numerics.money import MAX_GROSS_COST

_IDENTITY = {"account": "i4", "kind": "i4", "close": "i4", "value_date": "i4"}

# `sold` and `received` are the selling side's part, which margins tell apart. `agreed` is the time of the trade,
# exercise or expiry that a delivery comes from. `paid_parts` counts the payments that have been set against the claim.
CLAIM = record(**_IDENTITY, quantity="f8", cost="i8", sold="f8", received="i8", agreed="f8", paid_parts="i8")

# A part of a claim that the close of `closed_on` has published for `paid_on`, in the shares of that day.
PUBLISHED = record(**_IDENTITY, quantity="f8", cost="i8", settles_at="f8", paid_on="i4", closed_on="i4", corrects="i8")


def identities(table: Table) -> Slots:
    """One number for each claim. The closes that a ledger knows at one time are fewer than 4,096 apart."""
    account, kind, close = (table[name].astype(np.int64) for name in ("account", "kind", "close"))
    identity: Slots = account << 36 | (close & 0xFFF) << 24 | kind << 20 | table["value_date"]
    return identity


def joined(*tables: Table) -> Table:
    whole: Table = np.concatenate([as_bytes(each) for each in tables]).view(tables[0].dtype)
    return whole


def netted(claims: Table, uncounted: set[int] | None = None) -> Table:
    """One row for each claim. One that is too large to count is left out, and its account noted in `uncounted`."""
    if not len(claims):
        return claims
    keys = identities(claims)
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    net, fits = take_rows(claims, order[starts]), np.ones(len(starts), bool)
    for name in ("quantity", "cost", "sold", "received", "paid_parts"):
        net[name] = np.add.reduceat(claims[name][order], starts)
    for name in ("cost", "received"):  # in floats, which do not wrap around
        fits &= np.abs(np.add.reduceat(claims[name][order].astype(float), starts)) <= MAX_GROSS_COST
    fits &= np.abs(net["quantity"]) + np.abs(net["sold"]) <= MAX_GROSS_COST / 1e6
    if uncounted is not None:
        uncounted.update(net["account"][~fits].tolist())
    return take_rows(net, fits)


def less(claims: Table, published: Table, past: Past) -> Table:
    """What is left of each claim. Shares that were delivered before a split count as the new ones that they became."""
    taken = np.zeros(len(published), CLAIM)
    for name in _IDENTITY:
        taken[name] = published[name]
    taken["quantity"], taken["cost"], taken["paid_parts"] = -published["quantity"], -published["cost"], 1
    for split in (each for each in past.splits if not each.is_adjustment):
        taken["quantity"][published["settles_at"] < split.time] *= split.new / split.old
    left = netted(joined(claims, taken))
    # A published quantity is rounded, and a split must not make a correction of that.
    is_rounding = np.abs(left["quantity"]) < 5e-7 * left["paid_parts"] * (100 if past.splits else 1)
    left["quantity"] = np.where(
        is_rounding, 0.0, np.where(np.abs(left["quantity"]) < 1e9, np.round(left["quantity"], 6), left["quantity"])
    )
    return left


def is_open(claims: Table) -> Table:
    result: Table = (claims["quantity"] != 0) | (claims["cost"] != 0)
    return result
