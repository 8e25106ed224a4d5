"""Taking an engine through its steps as far as some time, and later further."""

from collections.abc import Iterable, Iterator

from marginwire_models.engine.engine import Engine
from marginwire_schemas.journal import Step


class Cursor:
    def __init__(self, engine: Engine, steps: Iterable[Step]) -> None:
        self._engine, self._steps = engine, iter(steps)
        self._later: Step | None = None

    def until(self, time: float) -> Iterator[Step]:
        """The steps up to `time`, then one for each thing that falls due by then. Apply each before taking the next."""
        while step := self._later or next(self._steps, None):
            self._later = step if step.clock > time else None
            if self._later:
                break
            yield step
        if self._engine.is_inside_step:
            yield Step(0.0, [])
        while time < float("inf") and (due := self._engine.next_due()) <= time:
            yield Step(due, [])


def show_time(engine: Engine, time: float) -> None:
    """Before its first event, a book that is asked about shows the time that was asked for. It takes no more steps."""
    if engine.clock == 0 and time < float("inf"):
        engine.step(Step(time, []))
