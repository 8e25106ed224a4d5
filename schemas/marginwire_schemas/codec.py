"""Bytes to typed events and back."""

import functools
import operator
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import Any, TypeVar

import msgspec
import orjson

from marginwire_schemas.fields import EARLIEST, LATEST, require_in_range
from marginwire_schemas.inputs import INPUTS, Input
from marginwire_schemas.inputs.amendments import AMENDMENTS
from marginwire_schemas.outputs import OUTPUTS, Output

MAX_EVENT_BYTES = 256 * 1024
MAX_NESTING = 8

Event = TypeVar("Event", bound=Input)
AnyInput: Any = functools.reduce(operator.or_, INPUTS)
INPUT_BY_TYPE = {str(kind.__struct_config__.tag): kind for kind in INPUTS}

_ID_FIELDS = {"member", "account", "margin_account", "credit_group", "instrument", "underlying", "asset", "on"}
_ID_FIELDS |= {"trade_id", "exercise_id", "market_group", "issuer", "group", "request_id", "deposit_id", "scenario"}
_NOT_FINITE = re.compile(rb'"(\w{1,40})"\s{0,9}:\s{0,9}-?(Infinity|NaN|[\d.]{1,20}[eE]\+?\d{3}|\d{309})')
_JSON_START = re.compile(rb'\s*\{\s*["}]')
_VARINT = re.compile(rb"[\x80-\xff]{0,9}[\x00-\x7f]")
_FAILURES = (msgspec.DecodeError, ValueError, RecursionError)
_decode_exact: Callable[[bytes], Input] = msgspec.json.Decoder(AnyInput, strict=False).decode
decode_output: Callable[[bytes], Output] = msgspec.json.Decoder(functools.reduce(operator.or_, OUTPUTS)).decode
encode = msgspec.json.Encoder().encode
encode_lines = msgspec.json.Encoder().encode_lines


class InvalidEvent(ValueError):
    """An event that cannot be applied. The message names the field and the reason."""


def decode(raw: bytes) -> tuple[Input, tuple[str, ...]]:
    """Return the event, and the names of any unknown fields, which are left out of it."""
    if len(raw) > MAX_EVENT_BYTES:
        raise InvalidEvent(f"the record is larger than the limit of {MAX_EVENT_BYTES} bytes; its start is kept here")
    unknown: tuple[str, ...] = ()
    try:
        event = _decode_exact(raw)
    except _FAILURES:
        event, unknown = _decode_leniently(raw)
    if not EARLIEST.year <= event.time.year < LATEST.year:
        try:
            require_in_range("time", event.time)
        except ValueError as error:
            raise InvalidEvent(str(error)) from None
    return event, unknown


def decode_plain(raws: list[bytes]) -> list[Input | None]:
    """Many at once. None stands for each that `decode` would have to look into, and no time's range is checked."""
    if max(map(len, raws), default=0) <= MAX_EVENT_BYTES:
        with suppress(*_FAILURES):
            return list(map(_decode_exact, raws))
    return list(map(_plain_or_none, raws))


def _plain_or_none(raw: bytes) -> Input | None:
    try:
        return _decode_exact(raw) if len(raw) <= MAX_EVENT_BYTES else None
    except _FAILURES:
        return None


def claimed_time(raw: bytes) -> float | None:
    """The time that an invalid event gives, in seconds since 1970, where that much of it can be read."""
    found = re.search(rb'"time"\s{0,9}:\s{0,9}"([-+:.,\w ]{1,40})"', raw[:MAX_EVENT_BYTES])
    try:
        return _instant(found[1].decode()).timestamp() if found else None
    except (ValueError, OverflowError):
        return None


def _decode_leniently(raw: bytes) -> tuple[Input, tuple[str, ...]]:
    """The slower path: takes harmless variations, and explains what is wrong with the rest."""
    fields = _parse_object(_without_framing(raw))
    tag = fields.get("type")
    kind = INPUT_BY_TYPE.get(tag) if isinstance(tag, str) else None
    if kind is None:
        problem = "is missing" if tag is None else f"{str(tag)[:40]!r} is not known"
        raise InvalidEvent(f"`type` {problem}; use one of {', '.join(INPUT_BY_TYPE)}")
    unknown: list[str] = []
    del fields["type"]
    is_amendment = kind in AMENDMENTS and _is_true(fields.pop("amend", None))
    known = _known_fields(fields, kind, unknown)
    if is_amendment:
        known |= {name: None for name in kind.__struct_fields__ if fields.get(name, "") is None and name != "time"}
    if "time" in known:
        known["time"] = _instant(known["time"])
    hint = f" (unknown fields: {', '.join(unknown[:5])})" if unknown else ""
    return convert(known, AMENDMENTS[kind] if is_amendment else kind, hint), tuple(dict.fromkeys(unknown))


def convert(fields: dict[str, Any], kind: type[Event], hint: str = "") -> Event:
    try:
        return msgspec.convert(fields, kind, strict=False)
    except (msgspec.ValidationError, OverflowError) as error:
        raise InvalidEvent(_explain(str(error), kind, fields) + hint) from None


def _is_true(amend: object) -> bool:
    try:
        return amend is not None and msgspec.convert(amend, bool, strict=False)
    except msgspec.ValidationError:
        raise InvalidEvent(f"`amend` is {str(amend)[:40]!r}: expected true or false") from None


def _without_framing(raw: bytes) -> bytes:
    """Confluent's Schema Registry puts a zero byte and a 4-byte schema id before the payload."""
    advice = "which is not read; send JSON, with or without Schema Registry framing, or FIX"
    if raw.startswith(b"Obj\x01"):
        raise InvalidEvent(f"the record is an Avro container file, {advice}")
    if raw.startswith(b"\xc3\x01"):
        raise InvalidEvent(f"the record is Avro in single-object encoding, {advice}")
    if len(raw) <= 5 or raw[0] != 0 or b"{" in raw[1:2]:  # the last is UTF-16
        return raw
    payload = raw[5:]
    if _JSON_START.match(payload):
        return payload
    # A Protobuf payload starts with the count of its message indexes and those, as zigzag numbers.
    kind = "Protobuf" if payload[0] % 2 == 0 and _is_protobuf(payload[1 + payload[0] // 2 :]) else "Avro"
    raise InvalidEvent(f"the record looks like {kind} with Schema Registry id {int.from_bytes(raw[1:5])}, {advice}")


def _is_protobuf(body: bytes) -> bool:
    """Whether it divides exactly into fields. Only the registry could say for certain."""
    at = 0
    while key := _VARINT.match(body, at):
        at, wire_type = key.end(), key[0][0] & 7
        if key[0][0] < 8 or wire_type not in (0, 1, 2, 5):
            return False
        if wire_type in (1, 5):
            at += 8 if wire_type == 1 else 4
        elif number := _VARINT.match(body, at):
            length = sum((byte & 127) << 7 * place for place, byte in enumerate(number[0])) if wire_type == 2 else 0
            at = number.end() + length
        else:
            return False
        if at >= len(body):
            return at == len(body)
    return False


def _parse_object(raw: bytes) -> dict[str, Any]:
    text = raw.removeprefix(b"\xef\xbb\xbf").strip()
    if not text:
        raise InvalidEvent("the record is empty")
    try:
        fields = orjson.loads(text)
    except orjson.JSONDecodeError as error:
        if found := _NOT_FINITE.search(text):
            raise InvalidEvent(f"`{found[1].decode()}` is not a finite number") from None
        if b"[" * (MAX_NESTING + 1) in text or "depth" in error.msg or "recursion" in error.msg:
            raise InvalidEvent(f"the record is nested deeper than the limit of {MAX_NESTING} levels") from None
        raise InvalidEvent(f"the record is not valid JSON in UTF-8: {error.msg}, at character {error.pos}") from None
    if _deeper_than(fields, MAX_NESTING):
        raise InvalidEvent(f"the record is nested deeper than the limit of {MAX_NESTING} levels")
    if not isinstance(fields, dict):
        raise InvalidEvent("the record is not a JSON object")
    return fields


def _deeper_than(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    children = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_deeper_than(child, levels - 1) for child in children if isinstance(child, dict | list))


@functools.cache
def _field_types(kind: type[msgspec.Struct]) -> dict[str, Any]:
    info: Any = msgspec.inspect.type_info(kind)
    return {field.name: _bare(field.type) for field in info.fields}


def _bare(info: Any) -> Any:
    """A field's type without its description, and without the null that an optional field also takes."""
    if isinstance(info, msgspec.inspect.UnionType):
        return _bare(info.types[0])
    return _bare(info.type) if isinstance(info, msgspec.inspect.Metadata) else info


def _item_struct(info: Any) -> type[msgspec.Struct] | None:
    return getattr(getattr(info, "item_type", None), "cls", None)


def _known_fields(fields: dict[str, Any], kind: type[msgspec.Struct], unknown: list[str]) -> dict[str, Any]:
    known: dict[str, Any] = {}
    for name, value in fields.items():
        if name not in kind.__struct_fields__:
            unknown.append(name[:64])
        elif name in _ID_FIELDS and type(value) is int:
            known[name] = str(value)
        elif isinstance(value, list) and (inner := _item_struct(_field_types(kind)[name])):
            known[name] = [_known_fields(item, inner, unknown) if isinstance(item, dict) else item for item in value]
        elif value is not None:
            known[name] = value
    return known


def _instant(value: Any) -> datetime:
    try:
        moment = datetime.fromisoformat(value)
    except (TypeError, ValueError):
        raise InvalidEvent("`time` must be ISO 8601 with an offset, such as 2026-03-02T09:30:00+01:00") from None
    if moment.tzinfo is None:
        raise InvalidEvent("`time` has no offset; add one, such as +01:00 or Z")
    return moment


def _explain(message: str, kind: type[Input], fields: dict[str, Any]) -> str:
    """Turn msgspec's "Expected ... - at `$.price`" into "`price` is 'NaN': expected ..."."""
    message = re.sub(r"Object missing required field (`\w+`)", r"\1 is required", message)
    problem, _, path = message.rpartition(" - at `$.")
    if not problem:
        return message[:300]
    path = path.removesuffix("`")
    problem = re.sub(r"`float( \| null)?`", "a number", problem[0].lower() + problem[1:300])
    if path not in fields:
        return f"`{path}`: {problem}"
    wanted = _field_types(kind)[path]
    if isinstance(wanted, msgspec.inspect.LiteralType):
        problem = f"expected one of {', '.join(map(str, wanted.values))}"
    elif isinstance(wanted, msgspec.inspect.FloatType):
        lowest = f"from {wanted.ge:g}" if wanted.gt is None else f"above {wanted.gt:g},"
        problem = f"expected a number {lowest} up to {wanted.le:g}"
    return f"`{path}` is {str(fields[path])[:40]!r}: {problem}"
