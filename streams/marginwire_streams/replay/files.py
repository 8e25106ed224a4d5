"""The engine on files, with no broker."""

import math
from collections.abc import Callable, Iterator, Sequence

from marginwire_models.engine.cursor import Cursor, show_time
from marginwire_models.engine.engine import Engine
from marginwire_models.engine.steps import steps_by_time
from marginwire_models.queries.directory import held_events
from marginwire_schemas.journal import Step
from marginwire_schemas.outputs import Notice, Output, Reject
from marginwire_streams.console.problems import Problems
from marginwire_streams.formats.events import read_events
from marginwire_streams.formats.reading import Reading


class Replay:
    """Iterate to run it."""

    def __init__(self, files: Sequence[str], until: float = math.inf, reading: Reading | None = None) -> None:
        self.engine = Engine()
        self.rejected = 0
        self._cursor = Cursor(self.engine, steps_by_time(read_events(files, reading)))
        self._until = until
        self._problems = Problems()
        self.on_step: Callable[[Step], object] | None = None

    def until(self, time: float) -> Iterator[list[Output]]:
        for step in self._cursor.until(time):
            outputs = self.engine.step(step)
            if self.on_step:
                self.on_step(step)
            for output in outputs:
                if isinstance(output, Reject) and output.status == "rejected":
                    self.rejected += 1
                    self._problems.show(f"{output.source}: rejected: {output.reason}")
                elif isinstance(output, Notice) and output.account is None:
                    self._problems.show(f"{output.source}: {output.message}" if output.source else output.message)
            yield outputs

    def __iter__(self) -> Iterator[list[Output]]:
        yield from self.until(self._until)
        show_time(self.engine, self._until)
        for source, name in held_events(self.engine):
            self._problems.show(f"{source}: not applied: {name} never became known")
        self._problems.finish()

    def finish(self) -> Engine:
        """Run to the end, for the state alone."""
        self.engine.keep_quiet()
        for _ in self:
            pass
        return self.engine

    @property
    def exit_code(self) -> int:
        return 1 if self.rejected else 0
