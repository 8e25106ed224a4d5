"""The engine on files, with no broker."""

import math
from collections.abc import Callable, Iterator, Sequence

from marginwire_models.engine.cursor import Cursor, show_time
from marginwire_models.engine.engine import Engine
from marginwire_models.engine.losses import lost_by, mark_incomplete, waiting_for_accounts
from marginwire_models.engine.steps import steps_by_time
from marginwire_models.queries.directory import held_events
from marginwire_schemas.journal import Step
from marginwire_schemas.outputs import Notice, Output, Reject
from marginwire_streams.console.problems import Problems
from marginwire_streams.formats.events import Understood, read_events
from marginwire_streams.formats.reading import Reading, Scope


class Replay:
    """Iterate to run it."""

    def __init__(
        self, files: Sequence[str], until: float = math.inf, reading: Reading | None = None, *, as_service: bool = False
    ) -> None:
        """`as_service` leaves it to a `reject` to tell of a JSON event that is lost, as the service does."""
        self.engine, reading = Engine(), reading or Reading()
        self._lost, self._marked, self._as_service = reading.losses, 0, as_service
        self._rejected: dict[Scope, str] = {}
        self.rejected = 0
        self._understood: list[Understood] = []
        self._cursor = Cursor(self.engine, steps_by_time(read_events(files, reading, understood=self._understood)))
        self._until = until
        self._problems = Problems()
        self.on_step: Callable[[Step], object] | None = None

    def until(self, time: float) -> Iterator[list[Output]]:
        for step in self._cursor.until(time):
            if len(self._lost) > self._marked:
                self._mark(self._lost)
            outputs = self.engine.step(step)
            if self.on_step:
                self.on_step(step)
            for output in outputs:
                if isinstance(output, Reject) and output.status == "rejected":
                    self.rejected += 1
                    self._problems.show(f"{output.source}: rejected: {output.reason}")
                    self._note_lost(output)
                elif isinstance(output, Notice) and output.account is None:
                    self._problems.show(f"{output.source}: {output.message}" if output.source else output.message)
            yield outputs

    def _mark(self, losses: dict[Scope, str]) -> None:
        for scope, reason in losses.items():
            mark_incomplete(self.engine, scope, reason)
        self._marked = len(self._lost)

    def _note_lost(self, reject: Reject) -> None:
        """The reader has seen to the rows of tables that it refused."""
        form = next((each.form for each in self._understood if each.name == reject.source.file), "")
        is_refused_row = form not in ("FIX", "FpML", "JSON", "JSON Lines") and not reject.event.startswith("{")
        if not (is_refused_row or (self._as_service and form.startswith("JSON"))) and (
            scope := lost_by(self.engine, reject)
        ):
            self._rejected.setdefault(scope, f"{reject.source} was not counted: {reject.reason}"[:300])

    def __iter__(self) -> Iterator[list[Output]]:
        yield from self.until(self._until)
        if self._lost or self._rejected:  # by now each instrument's underlying is known
            self._mark(self._rejected | self._lost)
            yield self.engine.step(Step(0.0, []))
        self.rejected += waiting_for_accounts(self.engine)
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
