"""What a feed leaves unsaid: from `--set` for a file, and from a record's headers on Kafka."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal

import msgspec

from marginwire_schemas.codec import InvalidEvent
from marginwire_streams.formats.fix.report import Report


class Options(msgspec.Struct, frozen=True):
    member: str | None = None
    account: str | None = None
    fix_instrument: Literal["symbol", "security_id"] = "symbol"
    fix_ids: Literal["unique", "daily", "by_sender"] = "unique"
    fix_leg_sides: Literal["as_traded", "as_defined"] | None = None
    fix_reports: Literal["fills", "captures", "both"] | None = None
    fix_values: Annotated[str, msgspec.Meta(pattern=r"^(\d{1,5}:[^,=]+=[^,=]+(,|$))*$", max_length=2000)] = ""

    def restated(self, report: Report) -> None:
        """Put the standard's values in place of a venue's own."""
        for tag, old, new in re.findall(r"(\d+):([^,=]+)=([^,=]+)", self.fix_values):
            for fields in report.every_fields():
                fields.update({each: new for each, value in fields.items() if (each, value) == (int(tag), old)})


def options_from(given: Mapping[str, str]) -> Options:
    try:
        return msgspec.convert(given, Options)
    except msgspec.ValidationError as error:
        raise InvalidEvent(f"an option is not valid: {str(error)[-200:]}") from None
