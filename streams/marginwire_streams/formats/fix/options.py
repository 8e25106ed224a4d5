"""What a feed leaves unsaid: from `--set` for a file, and from a record's headers on Kafka."""

from collections.abc import Mapping
from typing import Literal

import msgspec

from marginwire_schemas.codec import InvalidEvent


class Options(msgspec.Struct, frozen=True):
    member: str | None = None
    account: str | None = None
    fix_instrument: Literal["symbol", "security_id"] = "symbol"
    fix_ids: Literal["unique", "daily"] = "unique"
    fix_leg_sides: Literal["as_traded", "as_defined"] | None = None


def options_from(given: Mapping[str, str]) -> Options:
    try:
        return msgspec.convert(given, Options)
    except msgspec.ValidationError as error:
        raise InvalidEvent(f"an option is not valid: {str(error)[-200:]}") from None
