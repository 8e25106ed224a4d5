"""The tokens that the HTTP routes take."""

import hashlib
import ipaddress
import os
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from marginwire_streams.console.errors import CannotRun

SHORTEST_TOKEN = 16
VARIABLE = "MARGINWIRE_OPERATOR_TOKEN"


@dataclass(frozen=True)
class Tokens:
    """By SHA-256, so that none is kept, or compared in a time that depends on it. A member of None is an operator."""

    holders: dict[bytes, str | None]

    def holder(self, token: str) -> tuple[bool, str | None]:
        digest = _digest(token)
        return digest in self.holders, self.holders.get(digest)


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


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
        raise CannotRun(f"{path} may hold only `operators`, a list of tokens, and [members], a list for each")
    holders: dict[bytes, str | None] = {}
    given: list[tuple[str | None, str | None, Any]] = [(path, None, document.get("operators", []))]
    given += [*((path, *each) for each in members.items()), (VARIABLE, None, from_environment or [])]
    for source, holder, tokens in given:
        for token in tokens if isinstance(tokens, list) else [tokens]:
            whose = "an operator" if holder is None else f"member {holder}"
            if not isinstance(token, str) or len(token) < SHORTEST_TOKEN or not token.isascii() or " " in token:
                raise CannotRun(
                    f"{source}: a token of {whose} is not {SHORTEST_TOKEN} or more ASCII characters with no space"
                )
            if holders.setdefault(_digest(token), holder) != holder:
                raise CannotRun(f"{source}: a token of {whose} is also another's")
    if not holders:
        raise CannotRun(f"{path} holds no token")
    return Tokens(holders)


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False
