"""The book that a command asks about: from files, or from a running service's journal."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from marginwire_streams.cli.options import instant
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Reading

if TYPE_CHECKING:
    from marginwire_models.engine.engine import Engine
    from marginwire_models.queries.question import Question

BookFiles = Annotated[
    list[str] | None, typer.Argument(metavar="[FILE...]", help="The book's events; or give --brokers.")
]
BookBrokers = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Read the book from the service's journal.")]
PrintJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


class Book:
    def __init__(
        self,
        files: list[str] | None,
        brokers: str | None,
        prefix: str,
        config: str | None,
        at: str | None,
        reading: Reading,
    ) -> None:
        if bool(files) == bool(brokers):
            raise CannotRun("give either files or --brokers")
        from marginwire_streams.replay.files import Replay

        self.until, self.cluster = instant("--at", at), None
        self.run = Replay(files or [], self.until, reading)
        self._engine: Engine | None = None
        if brokers:
            from marginwire_streams.kafka.cluster import Cluster

            self.cluster = Cluster.configured(brokers, prefix, config)

    def engines(self, member: str | None) -> Iterable["Engine"]:
        """The member's shard, or each in turn."""
        if self.cluster:
            from marginwire_streams.replay.journal import engines_at

            return engines_at(self.cluster, member, self.until)
        self._engine = self._engine or self.run.finish()
        return [self._engine]

    def ask(self, question: "Question") -> dict[str, Any]:
        from marginwire_models.queries.question import ask
        from marginwire_streams.replay.explain import as_one_line

        with as_one_line():
            return ask(question, self.engines(question.member))

    def finish(self, answer: Any, as_json: bool, show: Callable[[Any], None], *, has_failed: bool = False) -> NoReturn:
        from marginwire_streams.console.tables import print_json

        (print_json if as_json else show)(answer)
        raise typer.Exit(self.run.exit_code or int(has_failed))
