"""Structured logs: one JSON object a line on standard error, with secrets taken out."""

import logging
import sys
from collections.abc import Iterable
from datetime import UTC, datetime

import orjson

HIDDEN = "[secret]"


def redacted(text: str, secrets: Iterable[str]) -> str:
    for secret in secrets:
        text = text.replace(secret, HIDDEN)
    return text


class _JsonLines(logging.Formatter):
    def __init__(self, role: str, secrets: list[str]) -> None:
        super().__init__()
        self._role, self._secrets = role, secrets

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "role": self._role,
            "message": redacted(record.getMessage(), self._secrets),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["exception"] = redacted(self.formatException(record.exc_info), self._secrets)
        return orjson.dumps(line, default=str).decode()


class _NotAgainSoon(logging.Filter):
    """An outage makes clients say the same thing many times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._said: dict[str, float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING or record.name.startswith("marginwire_"):
            return True
        gist = "".join(each for each in record.getMessage()[:160] if not each.isdigit())
        if record.created - self._said.get(gist, 0) < 10:
            return False
        if len(self._said) > 1000:
            self._said.clear()
        self._said[gist] = record.created
        return True


def set_up_logs(role: str, secrets: Iterable[str], level: int = logging.INFO) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonLines(role, list(secrets)))
    handler.addFilter(_NotAgainSoon())
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.getLogger("marginwire_streams").setLevel(level)
