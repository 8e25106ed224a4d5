"""How one `serve` process is set up. Nothing here changes what a journal gives: such settings are `house` events."""

import logging
import re
from dataclasses import dataclass, replace
from typing import Literal

from marginwire_models.validation.simulation import Simulation
from marginwire_streams.alerts.routes import Route, load_routes
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.web.tokens import Tokens, load_tokens

ROLES = ("sequencer", "shard", "monitor", "validator")


@dataclass(frozen=True)
class ValidationSettings:
    history: list[str]
    simulation: Simulation
    interval_seconds: float


@dataclass(frozen=True)
class Settings:
    cluster: Cluster
    clock: Literal["wall", "event"] = "wall"
    roles: tuple[str, ...] = ROLES
    shards: int | None = None
    replication_factor: int | None = None
    snapshot_seconds: float | None = 30  # None on the embedded broker, which keeps nothing
    http: str | None = None
    log_level: int = logging.INFO
    validation: ValidationSettings | None = None
    tokens: Tokens | None = None
    alerts: tuple[Route, ...] = ()
    hold_seconds: float = 15  # the longest that the clock waits for a producer's open transaction
    share_book: bool = False  # among the monitors
    advertise: str | None = None  # where the others reach this one, if not at its own address

    def __post_init__(self) -> None:
        if self.advertise and not (self.share_book and re.fullmatch(r"https?://[\w.:\[\]-]{1,200}/?", self.advertise)):
            raise CannotRun("--advertise needs --share-book, and an address such as http://risk-2.internal:6066")
        if self.share_book and not self.advertise and (self.http or "").startswith(("0.0.0.0:", "[::]:")):
            raise CannotRun(f"the other monitors cannot reach {self.http}; give this one's address with --advertise")

    def with_files(self, tokens: str | None, alerts: str | None) -> "Settings":
        return replace(self, tokens=load_tokens(tokens), alerts=load_routes(alerts) if alerts else ())

    @property
    def secrets(self) -> list[str]:
        return self.cluster.secrets + [secret for route in self.alerts for secret in route.secrets]


def parse_roles(given: list[str] | None, *, has_history: bool) -> tuple[str, ...]:
    if not given:
        return tuple(role for role in ROLES if has_history or role != "validator")
    names = [name.strip().removesuffix("s") for each in given for name in each.split(",")]
    if unknown := [name for name in names if name not in ROLES]:
        raise CannotRun(f"--roles has no {unknown[0]!r}; choose from {', '.join(ROLES)}")
    if "validator" in names and not has_history:
        raise CannotRun("the validator role needs --history")
    return tuple(dict.fromkeys(names))
