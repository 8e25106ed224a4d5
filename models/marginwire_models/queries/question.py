"""A question that may span shards. The service, the command line and the Python API all ask in this way."""

from collections.abc import Callable, Iterable
from typing import Any, Protocol, runtime_checkable

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.breakdown import Row
from marginwire_models.queries.directory import UnknownAccount, account_of, account_slots, members


class Prepared(Protocol):
    def answer(self) -> Row:
        """It reads nothing of any engine, so those may have gone on."""


class Question(Prepared, Protocol):
    @property
    def member(self) -> str | None:
        """Whose shard it needs. Without one, it needs all."""

    def take(self, engine: Engine) -> None:
        """Take what it needs of one shard, which stands still meanwhile."""


@runtime_checkable
class InParts(Protocol):
    """A question whose shards may be in several processes, each of which takes its own."""

    def part(self) -> Any:
        """What it has taken, as plain data."""

    def add(self, part: Any) -> None: ...


def ask(question: Question, engines: Iterable[Engine]) -> Row:
    for engine in engines:
        question.take(engine)
    return question.answer()


def _answer_of(prepared: Prepared | Row) -> Row:
    return prepared if isinstance(prepared, dict) else prepared.answer()


class AboutAccount:
    def __init__(self, member: str | None, account: str, prepare: Callable[[Engine, int], Prepared | Row]) -> None:
        self.member, self._account, self._prepare = member, account, prepare
        self._found: dict[str, Prepared | Row] = {}

    def take(self, engine: Engine) -> None:
        for slot in account_slots(engine, self.member, self._account):
            self._found[account_of(engine, slot).member] = self._prepare(engine, slot)

    def answer(self) -> Row:
        if len(self._found) > 1:
            raise UnknownAccount(
                f"members {', '.join([*self._found][:5])} each have an account {self._account}; name the member"
            )
        if not self._found:
            raise UnknownAccount(
                f"there is no account {self._account}" + (f" of member {self.member}" if self.member else "")
            )
        return _answer_of(*self._found.values())


class AboutMember:
    def __init__(self, member: str, prepare: Callable[[Engine, str], Prepared | Row]) -> None:
        self.member, self._prepare = member, prepare
        self._found: Prepared | Row | None = None

    def take(self, engine: Engine) -> None:
        if self.member in members(engine):
            self._found = self._prepare(engine, self.member)

    def answer(self) -> Row:
        if self._found is None:
            raise UnknownAccount(f"member {self.member} has no account")
        return _answer_of(self._found)
