"""Who and what is in the demo's market. All of it is invented."""

import math
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

Event = dict[str, Any]


@dataclass(frozen=True)
class Underlying:
    name: str
    kind: str
    currency: str
    opening_price: float
    price_range: float
    sell_off: float  # the move at full stress, as a share of the price range
    multiplier: int
    volatility: float = 0  # none: no options are listed
    price_scale: float = 1
    terms: Event = field(default_factory=dict)


@dataclass(frozen=True)
class Member:
    name: str
    credit_group: str
    currency: str
    risk_coefficient: float
    house_cushion: float  # collateral above the requirement, as a share of initial margin
    client_cushion: float


BOND = Underlying("STAT10Y", "fixed_income", "NOK", 98.4, 0.03, 0.35, 1_000_000, 0, 0.01, {"open_interest": 6 * 10**10})
# It sits out the sell-off. Otherwise its buyer would win or lose the same sum in every cycle, without bound.
THIN_TRADING = {"listed_shares": 24_000_000, "daily_volume": 5_000}  # so the validator raises its buyer's λ
SMALL_STOCK = Underlying("MYRGLOD", "stock", "NOK", 41.5, 0.25, 0, 100, terms=THIN_TRADING)
# So does this, in a market group where only one account holds anything.
POWER = Underlying("ELPEAK", "commodity", "EUR", 62, 0.20, 0, 250, terms={"market_group": "Power"})
UNDERLYINGS = (
    Underlying("FJELL25", "index", "NOK", 1420, 0.10, -0.80, 100, 0.17),
    Underlying("MALM30", "index", "SEK", 2560, 0.10, -0.75, 100, 0.18),
    Underlying("HAVSKUM", "stock", "NOK", 286, 0.15, -0.85, 100, 0.29, terms={"listed_shares": 900_000_000}),
    Underlying("LAKSVIND", "stock", "NOK", 174, 0.18, -0.80, 100, 0.34, terms={"listed_shares": 520_000_000}),
    Underlying("JERNALV", "stock", "SEK", 212, 0.16, -0.80, 100, 0.31, terms={"listed_shares": 740_000_000}),
    SMALL_STOCK,
    BOND,
    Underlying("ELBASE", "commodity", "EUR", 48.5, 0.20, -0.65, 2200, 0.45),
    POWER,
)
INDICES = [each.name for each in UNDERLYINGS if each.kind == "index"]  # which offset each other

THIN = 0.5  # a cushion below this does not survive the sell-off
MEMBERS = (
    Member("BREMVIK", "BREMVIK", "NOK", 1.0, 1.3, 1.1),
    Member("ULVHOLT", "ULVHOLT", "NOK", 1.1, 0.20, 1.0),
    Member("SKARVDAL", "BREMVIK", "NOK", 1.0, 1.6, 0.26),
    Member("TINDRUM", "TINDRUM", "NOK", 1.0, 1.2, 1.5),
    Member("VARGSUND", "VARGSUND", "SEK", 1.0, 0.32, 1.4),
    Member("ELDMYR", "VARGSUND", "SEK", 1.2, 1.0, 0.22),
    Member("KVELLBY", "KVELLBY", "EUR", 1.0, 1.8, 1.2),
    Member("ISFJARD", "ISFJARD", "EUR", 1.1, 0.28, 1.1),
)
LAMBDAS = {"VARGSUND": 1.1, "ISFJARD": 1.05}
SLOW_PAYER = "ELDMYR"  # waits for the market to come back
LIMIT_BREAKER = "TINDRUM-C1"
CUSTOMER_LIMIT = 0.05  # of listed shares
CONCENTRATED = "KVELLBY-H"
CONCENTRATION_LIMIT = 1_000_000  # euros of initial margin

RATES = {"NOK": 0.04, "SEK": 0.022, "EUR": 0.02}
PER_EURO = {"NOK": 11.65, "SEK": 11.05, "EUR": 1.0}
BOND_HAIRCUT = 0.04
VOLATILITY_RANGE = 0.06
EXPIRY_DAYS = (91, 182)


@dataclass(eq=False)
class Instrument:
    name: str
    kind: str
    underlying: Underlying
    days: int = 0
    right: str = ""
    strike: float = 0
    volatility: float = 0  # as last quoted

    def value(self, spot: float, volatility_shift: float = 0) -> float:
        """A price good enough to trade at and to size collateral by: it ignores early exercise."""
        years = self.days / 365
        growth = math.exp(RATES[self.underlying.currency] * years)
        if self.kind != "option":
            return spot * growth
        sign = 1 if self.right == "call" else -1
        deviation = (self.volatility + volatility_shift) * math.sqrt(years)
        upper = math.log(spot * growth / self.strike) / deviation + deviation / 2
        normal = NormalDist().cdf
        return sign * (spot * normal(sign * upper) - self.strike / growth * normal(sign * (upper - deviation)))


@dataclass
class Account:
    member: Member
    name: str
    kind: str
    usual: dict[Instrument, int] = field(default_factory=dict)  # the positions that its trading stays near
    positions: dict[Instrument, int] = field(default_factory=dict)
    cash_euros: float = 0  # what its contracts were sold for, less what they were bought for


@dataclass
class MarginAccount:
    member: Member
    name: str
    cushion: float
    accounts: list[Account]
    top_up_tick: int = -1
    withdrawal_tick: int = -1
    pledged_bonds: int = 0
