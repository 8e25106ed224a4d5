"""What a shard knows of whether the cash that it has published was paid."""

from typing import NamedTuple

from msgspec import Struct


class PayDay(NamedTuple):
    """One account's net cash in one currency on one value date, which goes by its ordinal."""

    account: int
    currency: str
    day: int


class Status(NamedTuple):
    is_paid: bool
    time: float
    minor: int  # the net cash that had been published by then


class Payments(Struct):
    statuses: dict[PayDay, Status] = {}  # of the window
    unpaid: dict[PayDay, int] = {}  # what is owed and stays in the margin, in minor units
    debited: dict[PayDay, int] = {}  # the direct debits of the window

    def forget_before(self, day: int) -> None:
        self.statuses = {key: each for key, each in self.statuses.items() if key.day >= day or key in self.unpaid}
        self.debited = {key: each for key, each in self.debited.items() if key.day >= day}
