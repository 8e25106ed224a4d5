"""Who hears of what: the routes in the file that `--alerts` names."""

import base64
import os
import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

import msgspec

from marginwire_streams.alerts.alert import SEVERITIES, Alert, Severity
from marginwire_streams.console.errors import CannotRun

# A closed list, because a misspelt kind would silently match nothing. `notice` takes every notice, listed or not.
KINDS = (
    *("margin_call", "limit_breach", "notice", "incomplete", "complete", "missed_close", "input_lost"),
    *("interest_not_accrued", "unknown_field", "missing_fixing", "validation_failed", "late_split", "missing_curve"),
    *("not_novated", "value_too_large", "engine_fault", "clock_held", "input_blocked", "catching_up", "call_extended"),
    *("taken_over", "resharded", "unmatched_correction", "too_late", "check_correction", "exercise_uncovered"),
    *("suspect_price", "payment_overdue", "payment_failed", "parameter_dropped", "unusual_input", "stale_expiry"),
    *("stale_rate", "segregation", "charge_off", "call_reduced", "approval_needed", "action_announced"),
)
SHORTEST_KEY_BYTES = 16
_NAME = re.compile(r"[A-Za-z0-9_.-]{1,64}")


@dataclass(frozen=True)
class Route:
    name: str
    format: Literal["webhook", "slack", "log"]
    url: str = field(default="", repr=False)
    secret: str = field(default="", repr=False)
    kinds: frozenset[str] | None = None
    members: frozenset[str] | None = None
    min_severity: Severity = "info"
    escalations_only: bool = False
    timeout_seconds: float = 10
    max_pending: int = 100_000

    @property
    def secrets(self) -> list[str]:
        """Any URL may hold a token, and Slack's always does."""
        return [each for each in (self.url, self.secret) if each]

    @property
    def signing_key(self) -> bytes:
        if self.secret.startswith("whsec_"):
            return base64.b64decode(self.secret.removeprefix("whsec_"), validate=True)
        return self.secret.encode()

    def takes(self, alert: Alert) -> bool:
        return (
            (self.kinds is None or alert.kind in self.kinds or alert.type in self.kinds)
            and (self.members is None or alert.member in self.members)
            and SEVERITIES.index(alert.severity) >= SEVERITIES.index(self.min_severity)
            and (alert.escalated or not self.escalations_only)
        )


LOG_ROUTE = Route("log", "log")


class _Written(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    format: Literal["webhook", "slack", "log"] = "webhook"
    url: str | None = None
    url_env: str | None = None
    secret: str | None = None
    secret_env: str | None = None
    kinds: Annotated[frozenset[str], msgspec.Meta(min_length=1)] | None = None
    members: Annotated[frozenset[str], msgspec.Meta(min_length=1)] | None = None
    min_severity: Severity = "info"
    escalations_only: bool = False
    timeout_seconds: Annotated[float, msgspec.Meta(gt=0, le=300)] = 10
    max_pending: Annotated[int, msgspec.Meta(ge=1)] = 100_000


def load_routes(path: str) -> tuple[Route, ...]:
    routes: dict[str, Route] = {}
    for number, table in enumerate(_read_tables(path), 1):
        name = table.get("name")
        try:
            route = _route(msgspec.convert(table, _Written))
            if routes.setdefault(route.name, route) is not route:
                raise ValueError("`name` is that of an earlier route")
        except (msgspec.ValidationError, ValueError) as error:
            reason = str(error).replace("`$.", "`").replace("Object ", "").replace(" enum", "")
            raise CannotRun(f"{path}: route {repr(name) if isinstance(name, str) else number}: {reason}") from None
    return tuple(routes.values())


def _read_tables(path: str) -> list[dict[str, Any]]:
    try:
        document = tomllib.loads(Path(path).read_text("utf-8-sig"))
    except OSError as error:
        raise CannotRun(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise CannotRun(f"cannot read {path}: save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise CannotRun(f"{path} is not TOML: {error}") from None
    tables = document.pop("route", None)
    if document:
        raise CannotRun(f"{path}: unknown setting `{next(iter(document))}`; each route begins with [[route]]")
    if not isinstance(tables, list) or not tables or not all(isinstance(each, dict) for each in tables):
        raise CannotRun(f"{path} has no routes; each begins with [[route]]")
    return tables


def _route(written: _Written) -> Route:
    if not _NAME.fullmatch(written.name):
        raise ValueError("`name` must be 1 to 64 letters, digits, dots, hyphens and underscores")
    if unknown := sorted((written.kinds or frozenset()).difference(KINDS)):
        raise ValueError(f"`kinds` has no {unknown[0]!r}; choose from {', '.join(KINDS)}")
    fields = msgspec.structs.asdict(written)
    for name, is_needed in (("url", written.format != "log"), ("secret", written.format == "webhook")):
        value, variable = fields[name], fields.pop(f"{name}_env")
        if not is_needed and (value, variable) != (None, None):
            raise ValueError(f"a {written.format} route takes no `{name}`")
        fields[name] = _given(name, value, variable) if is_needed else ""
    route = Route(**fields)
    if route.format != "log" and not _is_http(route.url):
        raise ValueError("`url` must be an http:// or https:// address")
    if route.format == "webhook":
        _check_secret(route)
    return route


def _given(name: str, value: str | None, variable: str | None) -> str:
    if variable is None and value is not None:
        return value
    if variable is None or value is not None:
        raise ValueError(f"give either `{name}` or `{name}_env`")
    if not re.fullmatch(r"[A-Z_][A-Z0-9_]*", variable):  # not shown: it may be the secret itself
        raise ValueError(f"`{name}_env` must be the name of an environment variable, in capitals")
    if not (found := os.environ.get(variable, "").strip()):
        raise ValueError(f"`{name}_env` names {variable}, which is not set")
    return found


def _is_http(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0 and len(url.split()) == 1
    except ValueError:
        return False


def _check_secret(route: Route) -> None:
    try:
        key = route.signing_key
    except ValueError:
        raise ValueError("`secret` begins with whsec_, so the rest must be base64") from None
    if len(key) < SHORTEST_KEY_BYTES:
        raise ValueError(f"`secret` must be at least {SHORTEST_KEY_BYTES} bytes long")
