"""The tokens that the HTTP routes take."""

import hashlib
import ipaddress
import os
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from marginwire_streams.console.errors import CannotRun

SHORTEST_TOKEN = 16
LONGEST_NAME = 60
VARIABLE = "MARGINWIRE_OPERATOR_TOKEN"


class Holder(NamedTuple):
    member: str | None  # None for an operator
    name: str


@dataclass(frozen=True)
class Tokens:
    """By SHA-256, so that none is kept, or compared in a time that depends on it."""

    holders: dict[bytes, Holder]

    def holder(self, token: str) -> Holder | None:
        return self.holders.get(_digest(token))


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _name(member: str | None, person: str | None, token: str) -> str:
    """A token with no name gets one that stays when the file is edited, and is too short to guess the token by."""
    name = person or f"{'token' if member else 'operator'} {_digest(token).hex()[:4]}"
    return f"{name} ({member[:60]})" if member else name


def _document(path: str) -> dict[str, Any]:
    try:
        return tomllib.loads(Path(path).read_text("utf-8-sig"))
    except OSError as error:
        raise CannotRun(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise CannotRun(f"{path} is not TOML in UTF-8: {error}") from None


def load_tokens(path: str | None) -> Tokens | None:
    """From the file, and an operator's from the environment; None with neither."""
    document, from_environment = _document(path) if path else {}, os.environ.get(VARIABLE)
    if not path and not from_environment:
        return None
    members = document.get("members", {})
    if document.keys() - {"operators", "members"} or not isinstance(members, dict):
        raise CannotRun(f"{path} may hold only `operators` and [members]: lists of tokens, or tables of them by name")
    holders: dict[bytes, Holder] = {}
    given: list[tuple[str | None, str | None, Any]] = [(path, None, document.get("operators", []))]
    given += [*((path, *each) for each in members.items()), (VARIABLE, None, from_environment or [])]
    for source, member, tokens in given:
        whose = "an operator" if member is None else f"member {member}"
        for person, own in tokens.items() if isinstance(tokens, dict) else [(None, tokens)]:
            if person is not None and not (0 < len(person) <= LONGEST_NAME and person.isprintable()):
                raise CannotRun(f"{source}: a name of {whose} is not 1 to {LONGEST_NAME} printable characters")
            for token in own if isinstance(own, list) else [own]:
                if not isinstance(token, str) or len(token) < SHORTEST_TOKEN or not token.isascii() or " " in token:
                    raise CannotRun(
                        f"{source}: a token of {whose} is not {SHORTEST_TOKEN} or more ASCII characters with no space"
                    )
                holder = Holder(member, _name(member, person, token))
                held = holders.setdefault(_digest(token), holder)
                if held.member != member or (held != holder and person is not None):
                    raise CannotRun(f"{source}: a token of {whose} is also another's")
    if not holders:
        raise CannotRun(f"{path} holds no token")
    return Tokens(holders)


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False
