"""A profile: the reading options of one kind of file, saved so that tomorrow's needs one flag."""

import json
import sys
from pathlib import Path
from typing import Any, Literal

import msgspec

from marginwire_streams.console.errors import CannotRun

MOST_BYTES = 1 << 20
_ARGUMENTS = {"map": "read_map", "set": "read_set", "type": "read_type"}


class Profile(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    """Each field is as its option is typed. --as-of and lines' numbers belong to one day's file, so none is kept."""

    version: Literal[1]
    map: list[str] = []
    set: list[str] = []
    type: list[str] = []
    value: list[str] = []
    skip_row: list[str] = []
    accept: list[str] = []
    rate_unit: list[str] = []
    sheet: list[str] = []
    time_zone: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: str | None = None
    encoding: str | None = None


def with_profile(path: str, given: dict[str, Any]) -> dict[str, Any]:
    """What is given beside it goes before it."""
    try:
        with open(path, "rb") as file:
            profile = msgspec.json.decode(file.read(MOST_BYTES).removeprefix(b"\xef\xbb\xbf"), type=Profile)
    except (OSError, msgspec.DecodeError, UnicodeError) as error:
        raise CannotRun(f"cannot read --profile {path}: {getattr(error, 'strerror', None) or error}") from None
    options = dict(given)
    for field in Profile.__struct_fields__[1:]:
        name, saved = _ARGUMENTS.get(field, field), getattr(profile, field)
        options[name] = [*saved, *(given[name] or ())] if isinstance(saved, list) else given[name] or saved
    return options


def save_profile(path: str, options: dict[str, Any]) -> None:
    from marginwire_streams.formats.tables.sections import is_by_line

    fields = {name: options[_ARGUMENTS.get(name, name)] for name in Profile.__struct_fields__[1:]}
    if lines := list(filter(is_by_line, fields["skip_row"] or ())):
        print(f"note: --skip-row {lines[0]} is not saved, since another file's lines differ", file=sys.stderr)
        fields["skip_row"] = [each for each in fields["skip_row"] if each not in lines]
    kept = {name: list(dict.fromkeys(x)) if isinstance(x, list) else x for name, x in fields.items() if x}
    try:
        Path(path).write_text(json.dumps({"version": 1} | kept, indent=2, ensure_ascii=False) + "\n", "utf-8")
    except OSError as error:
        raise CannotRun(f"cannot write --profile {path}: {error.strerror}") from None
    print(f"saved these options; read such files with --profile {path}")
