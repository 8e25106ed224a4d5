"""One shard: a pure function from its journal's steps to outputs, which a bug costs an event and not its life."""

from collections.abc import Callable
from functools import partial

from marginwire_models.engine.containment import Containment, is_a_bug
from marginwire_models.engine.core import Core
from marginwire_models.engine.publisher import Publisher
from marginwire_models.engine.stored import Stored
from marginwire_models.otc.state import State
from marginwire_schemas.journal import Step
from marginwire_schemas.outputs import Output

# A round is what can be taken back and done again: a step with all its parts, or this many entries of a longer one.
ROUND_ENTRIES = 100_000
# To take a round back, an engine keeps a snapshot and the steps since: this many entries, and more for a large book.
KEPT_ENTRIES = 50_000
SNAPSHOT_BYTES_PER_KEPT_ENTRY = 500
ENTRIES_PER_STEP = 4  # that an empty step counts as


class Engine:
    def __init__(self, shard: int = 0, *, quiet: bool = False, contains_faults: bool = True) -> None:
        """A quiet engine counts its `requirement` and `cover` events, but does not make them."""
        self.core = Core(shard, quiet=quiet)
        self.sequence = 0  # of the last output that `step` has returned
        self._contains_faults = contains_faults
        self._round: list[Step] = []
        self._round_entries = 0
        self.rest_on(partial(Engine, shard))

    @property
    def state(self) -> State:
        return self.core.state

    @property
    def publisher(self) -> Publisher:
        return self.core.publisher

    @property
    def clock(self) -> float:
        return self.state.clock

    @property
    def is_inside_step(self) -> bool:
        return self.core.is_inside_step

    @property
    def numbered(self) -> int:
        """The sequence of its last output, which `step` may not have returned yet."""
        return self.state.outbox.sequence

    @property
    def has_unseen_calls(self) -> bool:
        return any(call.unseen_sequence for call in self.state.calls.open.values())

    def next_due(self) -> float:
        return self.core.next_due()

    def keep_quiet(self) -> None:
        self.publisher.quiet = True

    def snapshot(self) -> bytes:
        return b"".join(self.snapshot_parts())

    def snapshot_parts(self) -> list[memoryview]:
        assert not self._round, "a snapshot is taken between rounds"
        return self.core.snapshot_parts()

    @classmethod
    def restore(cls, data: bytes | list[memoryview]) -> "Engine":
        return cls._around(Core.restore(data, quiet=False), data)

    @classmethod
    def load(cls, stored: Stored) -> "Engine":
        """In less memory than `restore`: it rests on a snapshot of its own, which shares the large tables with it."""
        core = Core.loaded(stored, quiet=False)
        parts = core.snapshot_parts()
        return cls._around(core.margined(parts), parts)

    @classmethod
    def _around(cls, core: Core, data: bytes | list[memoryview]) -> "Engine":
        engine = cls()
        engine.core = core
        engine.sequence = engine.state.outbox.sequence - len(engine.state.outbox.undrained)
        engine._rest_on_snapshot(data)
        return engine

    def rest_on(self, rebuild: Callable[[], "Engine"], kept_entries: int = KEPT_ENTRIES) -> None:
        """Say how to get this engine back as it stands, should a bug strike. That spares it snapshots of its own."""
        if not self._round:
            self._rebuild, self._since, self._room = rebuild, list[Step](), kept_entries

    def _rest_on_snapshot(self, data: bytes | list[memoryview]) -> None:
        size = len(data) if isinstance(data, bytes) else sum(map(len, data))
        self.rest_on(partial(Engine.restore, data), KEPT_ENTRIES + size // SNAPSHOT_BYTES_PER_KEPT_ENTRY)

    def step(self, step: Step) -> list[Output]:
        """The outputs of a step's parts come together, at the end of their round."""
        self._round.append(step)
        self._round_entries += len(step.entries)
        try:
            self.core.run(step)
        except Exception as error:
            if not self._contains_faults or not is_a_bug(error):
                raise
            self._contain()
            return self.end_round()
        return [] if step.partial and self._round_entries < ROUND_ENTRIES else self.end_round()

    def end_round(self) -> list[Output]:
        outputs, self.sequence = self.state.outbox.drain(), self.state.outbox.sequence
        self._since += self._round
        self._room -= self._round_entries + ENTRIES_PER_STEP * len(self._round)
        self._round, self._round_entries = [], 0
        if self._room < 0 and self._contains_faults:
            self._rest_on_snapshot(self.snapshot_parts())
        return outputs

    def _contain(self) -> None:
        earlier = self._rebuild()
        earlier.publisher.quiet = self.publisher.quiet
        for step in self._since:
            earlier.core.run(step)
            earlier.state.outbox.drain()
        self.core = Containment(earlier.core, self._round).redo()
        self._room = -1  # these steps cannot be run again as they are
