"""Field types that events share. Every number is bounded, which also keeps NaN and infinity out."""

from datetime import UTC, date, datetime
from typing import Annotated

from msgspec import Meta

MAX_QUANTITY = 1e12
MAX_PRICE = 1e12
MAX_MONEY = 1e14
EARLIEST = datetime(1980, 1, 1, tzinfo=UTC)
LATEST = datetime(2190, 1, 1, tzinfo=UTC)
# Any instant between these has a year in range, whatever its offset.
SURELY_AFTER, SURELY_BEFORE = EARLIEST.timestamp() + 86_400, LATEST.timestamp() - 86_400

Id = Annotated[str, Meta(min_length=1, max_length=128)]
Currency = Annotated[str, Meta(pattern=r"^[A-Z]{3}$", max_length=3, description="ISO 4217 code")]
Instant = Annotated[datetime, Meta(tz=True)]
TimeOfDay = Annotated[str, Meta(pattern=r"^([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d)?$", description="HH:MM")]
Quantity = Annotated[float, Meta(ge=-MAX_QUANTITY, le=MAX_QUANTITY, description="Signed, long positive")]
Quote = Annotated[float, Meta(ge=-MAX_PRICE, le=MAX_PRICE)]
Size = Annotated[float, Meta(ge=0, le=MAX_PRICE)]
Positive = Annotated[float, Meta(ge=1e-9, le=1e9)]
Amount = Annotated[float, Meta(ge=0, le=MAX_MONEY)]
Estimate = Annotated[float, Meta(ge=0, le=1e30)]
Count = Annotated[float, Meta(gt=0, le=MAX_MONEY)]
Fraction = Annotated[float, Meta(ge=0, le=1, description="A fraction: 0.15 is 15%")]
Revision = Annotated[int, Meta(ge=0, le=2**53)]
Rate = Annotated[float, Meta(ge=-1, le=1, description="A fraction: 0.045 is 4.5%")]
Move = Annotated[float, Meta(ge=-1, le=10, description="Of a price, as a fraction: -0.1 is a fall of 10%")]
VolatilityShift = Annotated[float, Meta(ge=-5, le=5, description="Added to each option's volatility")]
RateShift = Annotated[float, Meta(ge=-0.5, le=0.5, description="Added to every curve")]
FieldNames = Annotated[
    tuple[Id, ...], Meta(max_length=50, description="If one is in force, only these of its fields change")
]
Remark = Annotated[str, Meta(min_length=1, max_length=500)]
Money = Annotated[str, Meta(pattern=r"^-?\d+(\.\d+)?$", description="A decimal in the currency's minor unit")]


def require_in_range(name: str, moment: date) -> None:
    if not EARLIEST.year <= moment.year < LATEST.year:
        raise ValueError(f"`{name}` must lie in the years {EARLIEST.year} to {LATEST.year - 1}")


def date_or_instant(name: str, text: str) -> date | datetime:
    try:
        moment = date.fromisoformat(text) if len(text) <= len("yyyy-mm-dd") else datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"`{name}` must be an ISO 8601 date, or a time with an offset") from None
    if isinstance(moment, datetime) and moment.tzinfo is None:
        raise ValueError(f"`{name}` has a time of day but no offset")
    require_in_range(name, moment)
    return moment


def time_text(instant: float) -> str:
    """Seconds since 1970, as outputs spell them."""
    return datetime.fromtimestamp(instant, UTC).isoformat()
